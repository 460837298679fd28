"""Making a back-off table of n-grams that come in any order, with repeats and with gaps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, index_type, offsets_of, run_starts
from lm_plugin.base.threads import thread_map
from lm_plugin.jit.compiled import kernel
from lm_plugin.ngram.ngram_set import ABSENT, Level, NgramSet
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.text.vocabulary import Vocabulary

# Few enough to be sorted within the CPU's cache.
_SLAB_NGRAMS = 1 << 18


class Entries(NamedTuple):
    """N-grams of one order, in any sequence."""

    #: int32 [order, n-grams]: their word ids.
    words: Array
    #: float32 [n-grams]: natural logs.
    log_probs: Array
    #: float32 [n-grams]: natural logs.
    log_backoffs: Array

    @staticmethod
    def of(words: Array, log_probs: Array | float = 0.0) -> Entries:
        """Entries that back off at no cost."""
        zeros = np.zeros(words.shape[1], dtype=np.float32)
        return Entries(
            words.astype(np.int32, order="C"), (zeros + log_probs).astype(np.float32), zeros
        )

    @staticmethod
    def joined(pieces: Sequence[Entries]) -> Entries:
        return Entries(*map(np.hstack, zip(*pieces)))


class Assembler:
    """Builds a table an order at a time, from the log-probability and back-off of every word.

    Of an n-gram's repeats the last one counts. A missing prefix or suffix is added with the
    probability that backing off gave it, so no score changes.
    """

    def __init__(self, vocabulary: Vocabulary, log_probs: Array, log_backoffs: Array) -> None:
        self._vocabulary = vocabulary
        self._levels = NgramSet(vocabulary).levels
        self._log_probs = [log_probs]
        self._log_backoffs = [log_backoffs]

    def table(self) -> BackoffTable:
        ngram_set = NgramSet(self._vocabulary, self._levels)
        return BackoffTable(ngram_set, self._log_probs.copy(), self._log_backoffs[:-1])

    def add_order(self, entries: Entries) -> int:
        """Add the next order, and return how many distinct n-grams it has."""
        # Toolkits sort by first word or by last. Looking suffixes up before the n-grams move, and
        # contexts after, keeps most of either kind of file's look-ups within the CPU's cache.
        suffixes = self._find(list(entries.words[1:]))
        values = [suffixes, entries.log_probs, entries.log_backoffs]
        bounds, (*words, suffixes, log_probs, log_backoffs) = _in_slabs([*entries.words, *values])
        contexts = self._find(words[:-1])
        gaps = np.hstack([_absent(words[:-1], contexts), _absent(words[1:], suffixes)])
        if gaps.size:
            self._fill(gaps)
            contexts, suffixes = self._find(words[:-1]), self._find(words[1:])
        columns = [contexts, words[-1], suffixes, log_probs, log_backoffs]
        slabs = ([column[i:j] for column in columns] for i, j in zip(bounds, bounds[1:]) if i < j)
        list(thread_map(_sort_slab, slabs))
        is_new = run_starts(columns[0]) | run_starts(columns[1])
        if not is_new.all():
            # The last of each run of repeats is the one before the next new n-gram.
            columns = [column[np.roll(is_new, -1)] for column in columns]
        contexts, last_words, suffixes, log_probs, log_backoffs = columns
        self._levels.append(Level(contexts, last_words, suffixes, len(self._levels[-1])))
        self._log_probs.append(log_probs)
        self._log_backoffs.append(log_backoffs)
        return len(contexts)

    def _find(self, words: Sequence[Array]) -> Array:
        found = words[0]
        for level, column in zip(self._levels[1:], words[1:]):
            found = level.find(found, column)
        return found

    def _fill(self, gaps: Array) -> None:
        """Build the top order again with these n-grams too, which may fill the one below it."""
        table = self.table()
        filled = Entries.of(gaps, table.score(gaps.T))
        self._levels.pop()
        top = np.ascontiguousarray(table.ngram_set.ngrams(table.order).T)
        present = Entries(top, self._log_probs.pop(), self._log_backoffs.pop())
        self.add_order(Entries.joined([filled, present]))


def _absent(words: Sequence[Array], found: Array) -> Array:
    rows = np.flatnonzero(found == ABSENT)
    return np.stack([column[rows] for column in words])


def _in_slabs(columns: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Copies of the columns, grouped by ranges of the first, and where each group begins."""
    counts = np.bincount(columns[0])
    slab_of_word = (offsets_of(counts)[:-1] // _SLAB_NGRAMS).astype(np.int32)
    bounds = offsets_of(np.bincount(slab_of_word, counts))
    slabs = slab_of_word[columns[0]]
    return bounds, list(thread_map(lambda column: _grouped(column, slabs, bounds), columns))


def _sort_slab(columns: Sequence[Array]) -> None:
    """Sort in place by the first column and then the second, keeping ties in their order."""
    ranked = np.arange(len(columns[0]), dtype=index_type(len(columns[0])))
    for keys in (columns[1], columns[0] - columns[0].min()):
        ranked = _grouped(ranked, keys[ranked], offsets_of(np.bincount(keys)))
    ranked = ranked.astype(np.intp)
    for column in columns:
        column[:] = column.take(ranked)


def _grouped(values: Array, keys: Array, offsets: Array) -> Array:
    """``values`` in the order of their keys: a stable counting sort."""
    # Floats are moved as integers of their width, so that the kernel is compiled less often.
    bits = values.view(f"i{values.itemsize}")
    grouped = np.empty_like(bits)
    scatter(bits, keys, offsets.copy(), grouped)
    return grouped.view(values.dtype)


@kernel
def scatter(values: Array, keys: Array, cursors: Array, grouped: Array) -> None:
    """The second half of a counting sort. ``cursors`` has the first place of each key."""
    for position in range(len(keys)):
        grouped[cursors[keys[position]]] = values[position]
        cursors[keys[position]] += 1
