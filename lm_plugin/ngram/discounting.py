"""Kneser-Ney, absolute discounting and Witten-Bell, which are all

    discounted(hw) = (c(hw) − D(c)) / (C(h) + k · fanout(h))

where fanout(h) is the number of different words seen after h. They differ in the discounts D, in k,
and in what the lower orders count.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise
from lm_plugin.base.errors import warn
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.estimator import Estimator, Events, counts_of_counts

#: Discounts are given for the counts 0, 1, 2, and 3 or more.
Discounts = Sequence[float]


class Discounting(Estimator):
    NAME: ClassVar[str]
    #: What the lower orders count; the count store has a column of this name.
    LOWER_COUNTS: ClassVar[str] = "counts"
    #: k in the equation above.
    FANOUT_WEIGHT: ClassVar[float] = 0.0
    #: The discounts for an order whose own cannot be estimated.
    FALLBACK: ClassVar[Discounts] = (0.0, 0.5, 0.5, 0.5)

    def __init__(self, count_histograms: Sequence[Sequence[int]]) -> None:
        """Fit the discounts to each level's counts of counts."""
        fitted = [self.fit_discounts(histogram) for histogram in count_histograms]
        self.discounts = np.array([discounts or self.FALLBACK for discounts in fitted])
        if failed := [str(order) for order, discounts in enumerate(fitted, 1) if not discounts]:
            fixed = ", ".join(f"{value:g}" for value in dict.fromkeys(self.FALLBACK[1:]))
            warn(
                f"{self.NAME} discounts cannot be estimated for order {', '.join(failed)}, as is "
                f"usual for tiny texts and small vocabularies; falling back to {fixed}"
            )

    @property
    def uses_fanouts(self) -> bool:
        return bool(self.FANOUT_WEIGHT)

    @classmethod
    def fit(cls, counts: Counts) -> Discounting:
        return cls(cls.count_histograms(counts))

    @classmethod
    def count_histograms(cls, counts: Counts) -> list[list[int]]:
        """For each level, how many n-grams have the count 0, 1, 2, 3 and 4."""
        return [counts_of_counts(cls.adjusted(counts, d), 4) for d in range(counts.order)]

    @staticmethod
    def fit_discounts(n: Sequence[int]) -> Discounts | None:
        """D = n1 / (n1 + 2 n2), the leaving-one-out estimate (Ney, Essen and Kneser)."""
        return (0.0, *[n[1] / (n[1] + 2 * n[2])] * 3) if n[1] and n[2] else None

    @staticmethod
    def withheld(counts: Array) -> Array:
        """The part of each n-gram's count that is not counted again for its suffix."""
        return 0 * counts

    @classmethod
    def adjusted(cls, counts: Counts, depth: int) -> Array:
        """The counts that a level is estimated from: c(g) − Σ_x withheld(xg).

        The sum is over the longer n-grams xg that are in the set. For Kneser-Ney, each of those
        leaves 1, which gives the usual continuation counts. One that has been pruned leaves its
        whole count to g: that is Siivola's revised Kneser pruning. An n-gram that starts with
        ``<s>`` has no xg, and keeps its count.
        """
        raw = counts.predicted(depth)
        if depth + 1 == counts.order or cls.LOWER_COUNTS == "counts":
            return raw
        withheld = blockwise(cls.withheld, counts.counts[depth + 1])
        return blockwise(
            np.subtract, raw, counts.ngram_set.levels[depth + 1].sum_by_suffix(withheld)
        )

    def events(self, counts: Counts, depth: int) -> Events:
        raw, adjusted = counts.predicted(depth), self.adjusted(counts, depth)
        totals = counts.context_totals(depth)
        if adjusted is not raw:
            lost = counts.ngram_set.levels[depth].sum_by_context(
                blockwise(np.subtract, raw, adjusted)
            )
            totals = blockwise(np.subtract, totals, lost)
        return Events(adjusted, totals)

    def discounted_probs(self, counts: Counts, depth: int) -> Array:
        events, totals = self.events(counts, depth)
        if self.uses_fanouts:
            totals = blockwise(
                lambda n, t: n + self.FANOUT_WEIGHT * t, totals, counts.fanouts(depth)
            )
        discounts = self.discounts[depth]
        return blockwise(
            lambda c, h: (c - discounts.take(c, mode="clip")) / np.maximum(totals[h], 1),
            events,
            counts.ngram_set.levels[depth].contexts,
        )


class Absolute(Discounting):
    """Wessel et al.'s equation 2, with the standard back-off distribution."""

    NAME = "absolute"


class AbsoluteSingleton(Discounting):
    """Wessel et al.'s equation 2, where a lower order counts the singletons that end in it."""

    NAME = "absolute-singleton"
    LOWER_COUNTS = "singletons"

    @staticmethod
    def withheld(counts: Array) -> Array:
        return counts * (counts > 1)


class KneserNey(Discounting):
    """Interpolated modified Kneser-Ney (Chen and Goodman), as lmplz computes it."""

    NAME = "kneser-ney"
    LOWER_COUNTS = "continuations"
    FALLBACK = (0.0, 0.5, 1.0, 1.5)

    @staticmethod
    def withheld(counts: Array) -> Array:
        return counts - 1

    @staticmethod
    def fit_discounts(n: Sequence[int]) -> Discounts | None:
        """D(r) = r − (r + 1) Y n_{r+1} / n_r, where Y = n1 / (n1 + 2 n2)."""
        if not all(n[1:4]):
            return None
        y = n[1] / (n[1] + 2 * n[2])
        discounts = [r - (r + 1) * y * n[r + 1] / n[r] for r in (1, 2, 3)]
        return (0.0, *discounts) if min(discounts) > 0 else None


class WittenBell(Discounting):
    """Interpolated Witten-Bell: a context sees a new word as often as it has done so far."""

    NAME = "witten-bell"
    FANOUT_WEIGHT = 1.0

    @staticmethod
    def fit_discounts(n: Sequence[int]) -> Discounts:
        return (0.0, 0.0, 0.0, 0.0)


DISCOUNTINGS = {kind.NAME: kind for kind in (KneserNey, WittenBell, Absolute, AbsoluteSingleton)}
