"""A trained variable-length code for integers, close to their entropy and quick to decode.

The integers are cut into at most 16 consecutive classes whose sizes are powers of two. A value
is its class, in a fixed number of bits, and its offset in the class, in that class's width.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import sum_by
from lm_plugin.store.bits import bits_for

MAX_CLASS_BITS = 4


class ClassCode(NamedTuple):
    class_bits: int
    #: The least value of the first class.
    smallest: int
    #: int64 [2 ** class_bits]: the bits of an offset in each class.
    widths: Array
    #: The size of the values that the code was fitted to, classes and offsets together.
    total_bits: int

    @property
    def bases(self) -> Array:
        """The smallest value of each class."""
        return self.smallest + np.cumsum(1 << self.widths) - (1 << self.widths)


def fit_class_code(values: Array) -> ClassCode:
    """The code that makes these non-negative values shortest, as far as local search finds."""
    distinct, counts = _histogram(values)
    below = np.concatenate([[0], np.cumsum(counts)])
    codes = [_fit_widths(distinct, below, bits) for bits in range(MAX_CLASS_BITS + 1)]
    return min(codes, key=lambda code: code.total_bits)


def _histogram(values: Array) -> tuple[Array, Array]:
    largest = int(values.max(initial=0))
    if largest > max(len(values), 1 << 16):
        return np.unique(values, return_counts=True)
    counts = sum_by(values, None, largest + 1)
    distinct = np.flatnonzero(counts) if largest else np.zeros(1, dtype=np.int64)
    return distinct, counts[distinct]


def _fit_widths(distinct: Array, below: Array, class_bits: int) -> ClassCode:
    """Start from classes that hold equally many values, and take the best move until none helps.

    ``below[i]`` is the number of values less than ``distinct[i]``. The last class is made as wide
    as it must be to reach the largest value.
    """
    smallest = int(distinct[0])
    distinct = distinct - smallest
    size, largest, total = 1 << class_bits, int(distinct[-1]), int(below[-1])
    widths: list[int] = []
    base = 0
    for remaining in range(size, 1, -1):
        done = below[np.searchsorted(distinct, base)]
        top = distinct[max(np.searchsorted(below, done + (total - done) / remaining) - 1, 0)]
        widths.append(round(float(np.log2(max(int(top) - base + 1, 1)))))
        base += 1 << widths[-1]
    best = np.array(widths, dtype=np.int64)
    while True:
        tried = np.clip(best + _moves(size - 1), 0, bits_for(largest))
        edges = np.cumsum(np.pad(1 << tried, ((0, 0), (1, 0))), axis=1)
        last = np.frexp(np.maximum(largest - edges[:, -1:], 0))[1]
        masses = np.diff(below[np.searchsorted(distinct, edges)], append=total)
        costs = (masses * np.hstack([tried, last])).sum(axis=1)
        choice = int(costs.argmin())
        if choice == 0:
            total_bits = int(costs[0]) + total * class_bits
            return ClassCode(class_bits, smallest, np.append(best, last[0]), total_bits)
        best = tried[choice]


@functools.cache
def _moves(count: int) -> Array:
    """Changes to ``count`` widths: first none, then one bit more or less in each run of them."""
    index = np.arange(count)
    runs = [(index >= first) & (index <= last) for last in index for first in range(last + 1)]
    moves = [0 * index, *(sign * run for run in runs for sign in (1, -1))]
    return np.array(moves, dtype=np.int64)
