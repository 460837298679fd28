"""Growing a Kneser-Ney model an order at a time, by description length (Siivola and Pellom)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.progress import progress
from lm_plugin.models.varigram.discounts import TunedKneserNey
from lm_plugin.models.varigram.occurrences import Occurrences
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.estimator import Events
from lm_plugin.ngram.merging import merge_counts
from lm_plugin.ngram.ngram_set import Level
from lm_plugin.ngram.pruning import CountPruner, Pruner, raise_to_dependants
from lm_plugin.text.corpus import Corpus

#: The least that an n-gram must save on the training text, in nats.
LEAST_PRICE = 0.5
# A back-off weight costs this fraction of what an n-gram does, as it needs no word.
_BACKOFF_COST = 0.3
# An n-gram that saves nothing itself may be the context or suffix of one that does. Until the
# end of growing, it is taken to save at least this much for each repeat.
_NATS_PER_REPEAT = 0.2
# Every order widens the state, so it must save this many nats a word.
_LEAST_ORDER_GAIN = 2e-4


class TunedPruner(CountPruner):
    """Fits the discounts again after every change, and drops orders that have become empty."""

    estimator: TunedKneserNey

    def __init__(self, counts: Counts, estimator: TunedKneserNey, held_out: Corpus) -> None:
        counts = counts.truncated(sum(len(level) > 0 for level in counts.ngram_set.levels))
        self.held_out = held_out
        super().__init__(counts, estimator.tuned(counts, held_out))

    @cached_property
    def losses(self) -> Array:
        """The losses by Siivola's criterion, in which a pruned count passes to the suffix.

        The entropy criterion overrates an n-gram that is nearly all of its suffix's occurrences,
        and among morphs most are.
        """
        counts = self.counts
        events = [self.estimator.events(counts, depth) for depth in range(counts.order)]
        losses = [self._savings(depth, events) for depth in range(1, counts.order)]
        raise_to_dependants(counts.ngram_set.levels[1:], losses)
        return (np.concatenate([[], *losses]) / counts.context_totals(0)).astype(np.float32)

    def _savings(self, depth: int, events: list[Events]) -> Array:
        """(C(hw) − D) · log(P(w | h) / P'(w | h)), where P' has handed hw's count to h'w:

        P'(w | h) = (backoff(h) + discounted(hw)) · (P(w | h') C(h') + c − 1) / (C(h') + c − 1)

        The second factor is held to the suffix's own relative frequency. Otherwise two n-grams
        with one suffix context would each count on the other staying, and both would go.
        """
        table, (below, level) = self.table, self.counts.ngram_set.levels[depth - 1 : depth + 1]
        probs = np.exp(table.log_probs[depth])
        lower = np.exp(table.log_probs[depth - 1])[level.suffixes]
        backoffs = np.exp(table.log_backoffs[depth - 1])[level.contexts]
        totals = events[depth - 1].totals.astype(np.float32)[below.contexts][level.suffixes]
        passed_down = np.maximum(events[depth].counts.astype(np.float32) - 1, 0)
        raw_totals = self.counts.context_totals(depth - 1)[below.contexts]
        frequencies = (self.counts.counts[depth - 1] / raw_totals).astype(np.float32)
        most = np.maximum(frequencies[level.suffixes], lower)
        raised = np.minimum((lower * totals + passed_down) / (totals + passed_down), most)
        without = (backoffs + probs - backoffs * lower) * raised
        # The discounted count is what new text would have; the raw one overrates rare n-grams.
        seen = self.counts.counts[depth]
        expected = seen - self.estimator.discounts[depth].take(seen, mode="clip")
        return expected * np.log(probs / without)

    def with_counts(self, counts: Counts) -> TunedPruner:
        return TunedPruner(counts, self.estimator, self.held_out)

    def subset(self, keep: Sequence[Array]) -> Pruner:
        return self.with_counts(self.counts.subset(keep))

    def with_words(self, size: int) -> Pruner:
        return self.with_counts(merge_counts([self.counts], size))

    def shortlist(self, count: int, words: int | None = None) -> Pruner:
        """Growing has made the shortlist already."""
        return Pruner.shortlist(self, count, words)


def grow(corpus: Corpus, held_out: Corpus, max_order: int, most_ngrams: int | None) -> TunedPruner:
    """Add one order after another, for as long as they improve the model.

    An n-gram is added if it saves more nats of training text than the *price*, which rises so that
    at most ``most_ngrams`` are held. Beside those, only one order's candidates are in memory.
    """
    occurrences, counts = Occurrences.of_words(corpus)
    pruner = TunedPruner(counts, TunedKneserNey(), held_out)
    price, least_gain = LEAST_PRICE, _LEAST_ORDER_GAIN * len(corpus.ids)
    # An order that saves too little itself is kept only if a longer one turns out useful.
    last_useful = counts
    for order in progress("Growing", iter(range(2, max_order + 1)), unit="order"):
        occurrences, longer = occurrences.lengthened(counts, counts.counts[-1] > 1)
        if not len(longer.counts[-1]):
            break
        pruner = pruner.with_counts(longer)
        savings = pruner.losses * longer.context_totals(0).astype(np.float32)
        worth = np.maximum(savings, _NATS_PER_REPEAT * (np.concatenate(longer.counts[1:]) - 1))
        if most_ngrams is not None and len(worth) > most_ngrams:
            price = max(price, np.partition(worth, -most_ngrams - 1)[-most_ngrams - 1])
        surpluses = np.split(worth - price, offsets_of(list(map(len, longer.counts[1:])))[1:-1])
        keep = [np.ones(len(corpus.vocabulary), dtype=bool), *(each > 0 for each in surpluses)]
        keep[-1] &= _worthwhile_contexts(longer.ngram_set.levels[-1], surpluses[-1], price)
        added = len(worth) - len(keep[-1]) + np.flatnonzero(keep[-1])
        if order > 2 and worth[added].sum() < least_gain:
            break
        occurrences, counts = occurrences.subset(keep[-1]), longer.subset(keep)
        if order == 2 or savings[added].clip(0).sum() >= least_gain:
            last_useful = counts
    return pruner.with_counts(last_useful)


def _worthwhile_contexts(level: Level, surpluses: Array, price: float) -> Array:
    """For each n-gram, whether adding its context h shortens the description of model and text:

    Σ_w max(saving(hw) − price, 0) > the price of backoff(h)
    """
    return (level.sum_by_context(np.maximum(surpluses, 0)) > _BACKOFF_COST * price)[level.contexts]
