"""Small kernels for keeping the best few of many scores."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined

# How many scores one vector comparison rules out.
_RUN = 16


class Ranking(NamedTuple):
    """The best items so far, best first. Of items that have the same key, only the best is kept."""

    #: float64 ``[size]``.
    scores: Array
    #: int64 ``[size]``: what was ranked, such as a token or a slot.
    items: Array
    #: int64 ``[size]``.
    keys: Array

    @staticmethod
    def empty(size: int) -> Ranking:
        return Ranking(np.empty(size), *np.empty((2, size), dtype=np.int64))


@inlined
def rank(ranking: Ranking, count: int, score: float, item: int, key: int) -> int:
    """Enter an item among the ``count`` ranked, and return the new count. Ties go to the first."""
    size = len(ranking.scores)
    if count == size and score <= ranking.scores[size - 1]:
        return count
    place = 0
    while place < count and ranking.keys[place] != key:
        place += 1
    if place < count and score <= ranking.scores[place]:
        return count
    count = min(max(count, place + 1), size)
    place = min(place, size - 1)
    while place > 0 and ranking.scores[place - 1] < score:
        ranking.scores[place] = ranking.scores[place - 1]
        ranking.items[place] = ranking.items[place - 1]
        ranking.keys[place] = ranking.keys[place - 1]
        place -= 1
    ranking.scores[place], ranking.items[place], ranking.keys[place] = score, item, key
    return count


@inlined
def next_above(scores: Array, row: int, first: int, floor: float) -> int:
    """The row's first column from ``first`` on that is above ``floor``, or else the row's length.

    Nearly all scores are below the floor, so runs of them are ruled out by vector instructions.
    """
    width, bound = scores.shape[1], np.float32(floor)
    while first + _RUN <= width:
        above = 0
        for column in range(_RUN):
            # An unsigned index spares Numba's check for a negative one, which stops vectorising.
            above |= scores[row, np.uint64(first + column)] > bound
        if above:
            break
        first += _RUN
    while first < width and not scores[row, first] > bound:
        first += 1
    return first


@inlined
def log_add(first: float, second: float) -> float:
    """log(exp(first) + exp(second))"""
    high, low = max(first, second), min(first, second)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))
