"""What every smoothing method shares: turning discounted counts into a back-off table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.ngram.tree import Level
from lm_plugin.text.vocabulary import BEGIN


class Events(NamedTuple):
    """The counts that one level is estimated from, and each context's total of them."""

    counts: Array
    totals: Array


class Estimator(ABC):
    """A smoothing method whose parameters have been fitted to a whole text's counts.

    It can then estimate any subset of those n-grams, and gives what is left out to the back-off.
    """

    def events(self, counts: Counts, depth: int) -> Events:
        return Events(counts.predicted(depth), counts.context_totals(depth))

    @abstractmethod
    def shares(self, counts: Counts, depth: int) -> Array:
        """The probability that each n-gram keeps for itself: its discounted relative frequency."""

    def combine(self, level: Level, shares: Array, lower: Array) -> tuple[Array, Array]:
        """Each n-gram's probability and each context's back-off, given each P(w | h').

        P(w | h) = share(hw) + backoff(h) · P(w | h'), where backoff(h) = 1 − Σ share(hw).
        """
        backoffs = 1 - level.sum_by_context(shares)
        return shares + backoffs[level.contexts] * lower, backoffs

    def estimate(self, counts: Counts, keep: Sequence[Array] | None = None) -> BackoffTable:
        """The model of the counts. ``keep`` drops n-grams without changing the lower orders."""
        tree = counts.tree if keep is None else counts.tree.subset(keep)
        table = BackoffTable(tree, [], [])
        probs = np.full(1, 1 / (len(tree.vocabulary) - 1))
        for depth, level in enumerate(tree.levels):
            shares = self.shares(counts, depth)
            shares = shares if keep is None else shares[keep[depth]]
            # Unigrams always interpolate, so that words with no count are possible.
            combine = type(self).combine if depth else Estimator.combine
            probs, backoffs = combine(self, level, shares, probs[level.suffixes])
            table.log_probs.append(_log(probs))
            if depth:
                table.log_backoffs.append(_log(backoffs))
        table.log_probs[0][BEGIN] = LOG_ZERO
        return table


def counts_of_counts(counts: Array, largest: int) -> list[int]:
    """n_r, the number of n-grams seen r times, for r from 0 to ``largest``."""
    return [int(np.count_nonzero(counts == r)) for r in range(largest + 1)]


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.exp(LOG_ZERO))).astype(np.float32)
