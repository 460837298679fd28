"""What all smoothing methods have in common: turning discounted counts into a back-off table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blocks, blockwise, selected
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.ngram_set import Level
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.text.vocabulary import BEGIN


class Events(NamedTuple):
    """The counts that one level is estimated from, which for Kneser-Ney are not the raw ones."""

    #: Integers [n-grams]: c(hw).
    counts: Array
    #: Integers [contexts]: C(h), the sum of c(hw) over all words, pruned or not.
    totals: Array


class Estimator(ABC):
    """A smoothing method whose parameters have been fitted to a whole text's counts.

    It can then estimate any subset of those n-grams, and gives what is left out to the back-off.
    """

    @property
    def uses_fanouts(self) -> bool:
        """Whether it needs to know how many different words follow each context."""
        return False

    def events(self, counts: Counts, depth: int) -> Events:
        return Events(counts.predicted(depth), counts.context_totals(depth))

    @abstractmethod
    def discounted_probs(self, counts: Counts, depth: int) -> Array:
        """discounted(hw): each n-gram's relative frequency, less what smoothing takes from it."""

    def combine(self, level: Level, discounted: Array, lower: Array) -> tuple[Array, Array]:
        """Each n-gram's probability and each context's back-off, given the level below.

        P(w | h) = discounted(hw) + backoff(h) · P(w | h'), where backoff(h) = 1 − Σ discounted(hw).
        """
        backoffs = level.left_by_context(discounted)
        return interpolated(level, discounted, backoffs, lower), backoffs

    def estimate(self, counts: Counts, keep: Sequence[Array] | None = None) -> BackoffTable:
        """The model of the counts. ``keep`` drops n-grams without changing the lower orders."""
        kept = counts if keep is None else counts.subset(keep)
        ngram_set = kept.ngram_set
        table = BackoffTable(ngram_set, [], [], kept.counts)
        probs = np.full(1, 1 / (len(ngram_set.vocabulary) - 1))
        for depth, level in enumerate(ngram_set.levels):
            discounted = self.discounted_probs(counts, depth)
            discounted = discounted if keep is None else selected(discounted, keep[depth])
            # Unigrams always interpolate, so that words with no count are possible.
            combine = type(self).combine if depth else Estimator.combine
            probs, backoffs = combine(self, level, discounted, probs)
            table.log_probs.append(_log(probs))
            if depth:
                table.log_backoffs.append(_log(backoffs))
        table.log_probs[0][BEGIN] = LOG_ZERO
        return table


def interpolated(level: Level, discounted: Array, weights: Array, lower: Array) -> Array:
    """discounted(hw) + weight(h) · P(w | h')."""
    return blockwise(
        lambda own, h, suffix: own + weights[h] * lower[suffix],
        discounted,
        level.contexts,
        level.suffixes,
    )


def counts_of_counts(counts: Array, largest: int) -> list[int]:
    """n_r, the number of n-grams seen r times, for r from 0 to ``largest``."""
    parts = [counts[part] for part in blocks(len(counts))]
    return [sum(int(np.count_nonzero(part == r)) for part in parts) for r in range(largest + 1)]


def _log(values: Array) -> Array:
    least = np.exp(LOG_ZERO)
    return blockwise(lambda block: np.log(np.maximum(block, least)).astype(np.float32), values)
