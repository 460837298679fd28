"""Sums over the words that have both a bigram after v and a skip bigram after u.

These two kinds of feature are not nested, so theirs is the one sum that every history u v needs
for itself, and most of the cost of training. Each history walks the shorter of its two lists,
while the longer is copied into a dense array, once for all the histories that have it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.threads import thread_map
from lm_plugin.jit.compiled import inlined, vector_kernel
from lm_plugin.ngram.ngram_set import Level

_HISTORIES_FOR_THREADS = 10_000


class _Lists(NamedTuple):
    #: int64 [vocabulary + 1]: where each earlier word's list begins.
    offsets: Array
    #: uint32 [pairs]: the predicted words.
    words: Array


class _Side(NamedTuple):
    """The histories whose longer list is of one kind, grouped by the word that owns it."""

    #: int64 [vocabulary + 1]: where the histories of each owner of a long list begin.
    starts: Array
    #: int64 [histories]: their numbers.
    histories: Array
    #: int32 [histories]: each one's other word, which owns the short list.
    partners: Array
    long: _Lists
    short: _Lists


class Overlaps:
    """Values come and go as a pair of arrays: one for the bigrams, one for the skip bigrams."""

    def __init__(self, bigrams: Level, skips: Level, u: Array, v: Array) -> None:
        self._history_count, self._word_count = len(u), bigrams.context_count
        self._threads = None if len(u) > _HISTORIES_FOR_THREADS else 1
        lists = [_Lists(kind.offsets, kind.words.astype(np.uint32)) for kind in (bigrams, skips)]
        after_v, after_u = np.diff(bigrams.offsets)[v], np.diff(skips.offsets)[u]
        self._sides = [
            _side((after_v >= after_u) & (after_u > 0), v, u, lists[0], lists[1]),
            _side((after_u > after_v) & (after_v > 0), u, v, lists[1], lists[0]),
        ]

    def dots(self, values: tuple[Array, Array]) -> Array:
        """Σ_w b(v, w) · s(u, w) for each history."""
        sums = np.zeros(self._history_count)

        def run(long: int) -> None:
            dense = np.zeros(self._word_count)
            _dots(self._sides[long], values[long], values[1 - long], dense, sums)

        list(thread_map(run, range(2), self._threads))
        return sums

    def spread(self, masses: Array, values: tuple[Array, Array]) -> tuple[Array, Array]:
        """Σ_u m(u, v) · s(u, w) for each bigram, and Σ_v m(u, v) · b(v, w) for each skip bigram."""

        def run(long: int) -> tuple[Array, Array]:
            ordered = values[long], values[1 - long]
            sums = np.zeros(len(ordered[0])), np.zeros(len(ordered[1]))
            _spread(self._sides[long], masses, ordered, np.zeros((self._word_count, 2)), sums)
            return sums

        by_v, by_u = thread_map(run, range(2), self._threads)
        return by_v[0] + by_u[1], by_v[1] + by_u[0]


def _side(chosen: Array, owners: Array, partners: Array, long: _Lists, short: _Lists) -> _Side:
    histories = np.flatnonzero(chosen)
    histories = histories[np.argsort(owners[histories], kind="stable")]
    starts = offsets_of(np.bincount(owners[histories], minlength=len(long.offsets) - 1))
    return _Side(starts, histories, partners[histories].astype(np.int32), long, short)


@inlined
def _span(lists: _Lists, owner: int) -> slice:
    return slice(lists.offsets[owner], lists.offsets[owner + 1])


@vector_kernel
def _dots(side: _Side, long_values: Array, short_values: Array, dense: Array, sums: Array) -> None:
    long, short = side.long, side.short
    for owner in range(len(side.starts) - 1):
        for index in range(long.offsets[owner], long.offsets[owner + 1]):
            dense[long.words[index]] = long_values[index]
        for place in range(side.starts[owner], side.starts[owner + 1]):
            span = _span(short, side.partners[place])
            words, values, total = short.words[span], short_values[span], 0.0
            for index in range(len(words)):
                total += dense[words[index]] * values[index]
            sums[side.histories[place]] = total
        for word in long.words[_span(long, owner)]:
            dense[word] = 0


@vector_kernel
def _spread(
    side: _Side, masses: Array, values: tuple[Array, Array], dense: Array, sums: tuple[Array, Array]
) -> None:
    """``dense`` has a value and a sum for each word, side by side in the processor's cache."""
    long, short = side.long, side.short
    for owner in range(len(side.starts) - 1):
        for index in range(long.offsets[owner], long.offsets[owner + 1]):
            dense[long.words[index], 0], dense[long.words[index], 1] = values[0][index], 0
        for place in range(side.starts[owner], side.starts[owner + 1]):
            mass, span = masses[side.histories[place]], _span(short, side.partners[place])
            words, own, own_sums = short.words[span], values[1][span], sums[1][span]
            for index in range(len(words)):
                own_sums[index] += mass * dense[words[index], 0]
                dense[words[index], 1] += mass * own[index]
        for index in range(long.offsets[owner], long.offsets[owner + 1]):
            sums[0][index] = dense[long.words[index], 1]
            dense[long.words[index], 0] = 0
