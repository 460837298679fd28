"""From text to a maximum-entropy model of a chosen size."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.models.backoff.budget import largest_that_fits, too_small
from lm_plugin.models.family_parts import price_of_entry, with_affordable_words
from lm_plugin.models.maxent.expectations import Expectations
from lm_plugin.models.maxent.features import Features
from lm_plugin.models.maxent.fitting import Objective, fit
from lm_plugin.models.maxent.model import MaxentModel
from lm_plugin.models.maxent.packing import pack
from lm_plugin.models.maxent.selection import ranking
from lm_plugin.models.maxent.triggers import choose_triggers
from lm_plugin.models.target import Target
from lm_plugin.ngram.counts import DEFAULT_ORDER, count_ngrams
from lm_plugin.text.corpus import Corpus

_BITS_FOR_A_SIZE = 5
# The features of equation 27 span three words. A lower order leaves the longer kinds empty.
_SPAN = 3


def train_family(
    corpus: Corpus,
    target: Target,
    *,
    order: int = DEFAULT_ORDER,
    cutoffs: Sequence[int] | None = None,
    triggers: int = 0,
    regularisation: float = 1.0,
) -> MaxentModel:
    """Choose the features and fit their weights.

    ``cutoffs`` are the paper's thresholds M, L and K, each less one: the counts that words, bigrams
    and trigrams must exceed. ``regularisation`` scales the penalty on the weights.
    """
    bounds = _bounds([0] if cutoffs is None else cutoffs, order)
    if triggers < 0 or not 0 <= regularisation < np.inf:
        raise LmPluginError("neither the number of triggers nor the regularisation can be below 0")
    corpus = with_affordable_words(corpus, target)
    counts = count_ngrams(corpus, len(bounds))
    candidates = Features.seen_in(counts)
    if triggers:
        candidates = candidates.with_triggers(*choose_triggers(corpus, triggers))
    candidates = candidates.subset(candidates.above(bounds))
    bits = target.bits_or(_BITS_FOR_A_SIZE)

    def trained(features: Features) -> MaxentModel:
        rare = counts.counts[0] <= bounds[0]
        objective = Objective(Expectations(corpus, counts, features), rare, regularisation)
        return pack(features, fit(objective), order, bits)

    if not target.prunes:
        return trained(candidates)
    ranked = _RankedFeatures(candidates, price_of_entry(corpus, target))
    if target.size is None:
        return trained(ranked.best(target.ngrams or 0))

    def untrained(features: Features) -> MaxentModel:
        """A model with random weights, which is as large as a trained one and quick to make."""
        return pack(features, np.random.default_rng(0).random(len(features.counts)), order, bits)

    budget = target.size
    while (model := trained(ranked.fitting(untrained, budget))).nbytes > target.size:
        # Only in a tiny model, where codes of variable width can cost more than they save.
        budget -= model.nbytes - target.size
    return model


def _bounds(cutoffs: Sequence[int], order: int) -> list[float]:
    """The count that each order's features must exceed. The last cutoff serves further orders."""
    rising = all(a <= b for a, b in zip(cutoffs[1:], cutoffs[2:]))
    if not 1 <= len(cutoffs) <= order or min(cutoffs) < 0 or not rising:
        raise LmPluginError(
            f"cutoffs {list(cutoffs)} must be 0 or more, at most one for each of the {order} "
            "orders, and never fall after the second, like 0,1,1"
        )
    given = [*cutoffs, *[cutoffs[-1]] * (order - len(cutoffs))]
    return [*given, *[np.inf] * (_SPAN - order)]


class _RankedFeatures:
    """Features in order of merit. Unigrams and triggers are always kept."""

    def __init__(self, candidates: Features, price: float) -> None:
        self._candidates = candidates
        self._ranking: Array = ranking(candidates, price)
        self._fixed = len(candidates.levels[0]) + len(candidates.levels[-1])

    def best(self, count: int) -> Features:
        keep = np.zeros(len(self._ranking), dtype=bool)
        keep[self._ranking[: self._fixed + count]] = True
        return self._candidates.subset(keep)

    def fitting(self, build: Callable[[Features], MaxentModel], budget: int) -> Features:
        """The most features whose model fits in ``budget`` bytes."""
        counts: dict[int, int] = {}

        def sized(count: int) -> MaxentModel:
            bar.update()
            model = build(self.best(count))
            counts[model.nbytes] = count
            return model

        with progress("Fitting the size", unit="model") as bar:
            if (model := sized(0)).nbytes > budget:
                raise too_small(budget, model.nbytes)
            low, everything = 0, len(self._ranking) - self._fixed
            while low < everything:
                high = min(max(budget, 2 * low), everything)
                if (large := sized(high)).nbytes > budget:
                    model = largest_that_fits(sized, budget, (low, model), (high, large))
                    break
                low, model = high, large
        return self.best(counts[model.nbytes])
