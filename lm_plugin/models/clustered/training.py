"""Setting the weight of the prior so that a model of clustered histories has the size asked for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.models.backoff.budget import FEWEST_WORDS, too_small
from lm_plugin.models.clustered.estimation import Estimate
from lm_plugin.models.clustered.growing import grow
from lm_plugin.models.clustered.model import ClusteredModel
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.ngram_set import MAX_ORDER
from lm_plugin.text.corpus import Corpus

# Prices are the nats that one parameter must save on the training text.
_USUAL_PRICE, _LEAST_PRICE = 1.0, 0.1
# With N words of text and P parameters wanted, the first price to try is this × N / P.
_FIRST_PRICE = 0.04
_BYTES_PER_PARAMETER = 2.3
_BITS_FOR_A_SIZE = 5
# Where the size decides the vocabulary, a word is kept for each so many bytes.
_BYTES_PER_WORD_KEPT = 50
# Within this factor of the limit, the rest is taken from the clusters' words alone.
_NEARLY = 1.04
_BISECTIONS = 7


class _Limit(NamedTuple):
    target: Target
    bits: int | None

    def fullness(self, model: ClusteredModel) -> float:
        """The model's size over the target's: above one, it is too large."""
        if self.target.size is not None:
            return model.nbytes / self.target.size
        return (model.parameter_count + 1) / ((self.target.ngrams or 0) + 1)

    def pack(self, estimate: Estimate) -> ClusteredModel:
        return ClusteredModel.pack(estimate.table, self.bits)


def train_family(corpus: Corpus, target: Target, *, order: int = MAX_ORDER) -> StaticModel:
    """Histories have up to ``order - 1`` words. ``target.ngrams`` bounds the parameters."""
    if order < 2:
        raise LmPluginError("a model of order 1 has no histories to cluster; raise --order")
    if not target.prunes:
        return ClusteredModel.pack(_grown(corpus, order, _USUAL_PRICE).table, target.bits)
    limit, wanted = _Limit(target, target.bits_or(_BITS_FOR_A_SIZE)), float(target.ngrams or 1)
    if target.size is not None:
        wanted = target.size / _BYTES_PER_PARAMETER
        if target.choose_words:
            corpus = corpus.limited(max(target.size // _BYTES_PER_WORD_KEPT, FEWEST_WORDS))

    price = max(_FIRST_PRICE * len(corpus.ids) / wanted, _LEAST_PRICE)
    while True:
        estimate = _grown(corpus, order, price)
        fullness = limit.fullness(model := limit.pack(estimate))
        if fullness > 1:
            return _shrunk(estimate, price, fullness, limit)
        if price <= _LEAST_PRICE:
            return model
        price = max(price * 0.7 * fullness, _LEAST_PRICE)


def _grown(corpus: Corpus, order: int, price: float) -> Estimate:
    estimate = Estimate.pooled(*grow(corpus, order, price)).improved()
    # Pruning one entry makes others more useful, so the price is raised in steps.
    for fraction in progress("Estimating", (0.1, 0.3, 0.6, 0.8, 1.0), unit="round"):
        estimate = _pruned_and_refitted(estimate, fraction * price)
    return estimate


def _pruned_and_refitted(estimate: Estimate, price: float) -> Estimate:
    return estimate.pruned(price).improved().improved()


def _shrunk(estimate: Estimate, price: float, fullness: float, limit: _Limit) -> ClusteredModel:
    """Raise the price in small steps, to the last model that is still too large, and trim that."""
    with progress("Fitting the size", unit="model") as bar:
        while fullness > _NEARLY and estimate.table.discounted.any():
            price *= min(fullness**0.6, 1.3)
            smaller = _pruned_and_refitted(estimate, price)
            if (fullness := limit.fullness(limit.pack(smaller))) > 1:
                estimate = smaller
            bar.update()
    return _trimmed(estimate, limit)


def _trimmed(estimate: Estimate, limit: _Limit) -> ClusteredModel:
    """The model with the most of the best entries that fits."""
    ranking = np.argsort(-estimate.gains, kind="stable")

    def pack(count: int) -> ClusteredModel:
        table = estimate.table.with_entries(np.sort(ranking[:count]))
        return ClusteredModel.pack(table, limit.bits)

    high, step = len(ranking), len(ranking) // 10 + 1
    while limit.fullness(best := pack(low := max(high - step, 0))) > 1:
        if not low:
            raise too_small(limit.target.size or 0, best.nbytes)
        high, step = low, 2 * step
    for _ in range(_BISECTIONS):
        if limit.fullness(model := pack(middle := (low + high) // 2)) <= 1:
            low, best = middle, model
        else:
            high = middle
    return best
