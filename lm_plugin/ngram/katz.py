"""Katz's back-off with Good-Turing discounts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise
from lm_plugin.base.errors import warn
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.estimator import Estimator, counts_of_counts, interpolated
from lm_plugin.ngram.ngram_set import Level

#: Counts above this are trusted as they are (Katz's k).
_RELIABLE_ABOVE = 5
_FALLBACK = (0.0, 0.5)
_NO_MASS = 1e-9


class Katz(Estimator):
    def __init__(self, counts: Counts) -> None:
        count_histograms = (
            counts_of_counts(counts.predicted(depth), _RELIABLE_ABOVE + 1)
            for depth in range(counts.order)
        )
        fitted = [good_turing_ratios(histogram) for histogram in count_histograms]
        self.ratios = [np.array([*(ratios or _FALLBACK), 1.0]) for ratios in fitted]
        if failed := [str(order) for order, ratios in enumerate(fitted, 1) if not ratios]:
            warn(
                f"Good-Turing discounts cannot be estimated for order {', '.join(failed)}, as is "
                "usual for tiny texts and small vocabularies; falling back to halving singletons"
            )

    def discounted_probs(self, counts: Counts, depth: int) -> Array:
        """d_c · c / C(h). A context that would leave nothing over counts one more event."""
        level = counts.ngram_set.levels[depth]
        events, totals = self.events(counts, depth)
        discounted = blockwise(lambda c: c * self.ratios[depth].take(c, mode="clip"), events)
        scales = blockwise(
            lambda kept, total: 1 / (total + (kept > total - _NO_MASS)),
            level.sum_by_context(discounted),
            totals,
        )
        return level.times_context(discounted, scales)

    def combine(self, level: Level, discounted: Array, lower: Array) -> tuple[Array, Array]:
        """P(w | h) = discounted(hw), and the rest goes to the unseen words alone.

        A context that has seen every word has none to give it to, so it interpolates.
        """
        left = level.left_by_context(discounted)
        below = level.left_by_context(blockwise(lower.take, level.suffixes))
        weights = blockwise(lambda own, other: own * (other < _NO_MASS), left, below)
        backoffs = blockwise(lambda own, q: own / np.where(q < _NO_MASS, 1, q), left, below)
        return interpolated(level, discounted, weights, lower), backoffs


def good_turing_ratios(n: Sequence[int]) -> list[float] | None:
    """d_r = (r*/r − A) / (1 − A), where r* = (r + 1) n_{r+1} / n_r and A = (k + 1) n_{k+1} / n_1.

    k is the largest, up to ``len(n) - 2``, for which each d_r is a discount.
    """
    for k in range(len(n) - 2, 1, -1):
        if all(n[1 : k + 2]) and (a := (k + 1) * n[k + 1] / n[1]) < 1:
            ratios = [((r + 1) * n[r + 1] / n[r] / r - a) / (1 - a) for r in range(1, k + 1)]
            if all(0 < ratio <= 1 for ratio in ratios):
                return [0.0, *ratios]
    return None
