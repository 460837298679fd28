"""Making a back-off table of n-grams that come in any order, with repeats and with gaps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, index_type, offsets_of, run_starts
from lm_plugin.base.compiled import kernel
from lm_plugin.base.threads import thread_map
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.ngram.tree import ABSENT, Level, NgramTree
from lm_plugin.text.vocabulary import Vocabulary


class Entries(NamedTuple):
    """N-grams of one order, with natural logs in float32. ``words`` is ``[order, n-grams]``."""

    words: Array
    log_probs: Array
    log_backoffs: Array

    @staticmethod
    def of(words: Array, log_probs: Array | float = 0.0) -> Entries:
        """Entries that back off at no cost."""
        zeros = np.zeros(words.shape[1], dtype=np.float32)
        return Entries(words.astype(np.int32), (zeros + log_probs).astype(np.float32), zeros)

    @staticmethod
    def joined(pieces: Sequence[Entries]) -> Entries:
        return Entries(*(np.concatenate(arrays, axis=-1) for arrays in zip(*pieces)))


class Assembler:
    """Builds a table an order at a time, from the log-probability and back-off of every word.

    Of an n-gram's repeats the last one counts. A missing prefix or suffix is added with the
    probability that backing off gave it, so no score changes.
    """

    def __init__(self, vocabulary: Vocabulary, log_probs: Array, log_backoffs: Array) -> None:
        self._vocabulary = vocabulary
        self._levels = NgramTree(vocabulary).levels
        self._log_probs = [log_probs]
        self._log_backoffs = [log_backoffs]

    def table(self) -> BackoffTable:
        return BackoffTable(self._tree(), self._log_probs.copy(), self._log_backoffs[:-1])

    def add_order(self, entries: Entries) -> int:
        """Add the next order, and return how many distinct n-grams it has."""
        words = entries.words
        contexts, suffixes = self._find_parts(words)
        gaps = np.hstack([words[:-1, contexts == ABSENT], words[1:, suffixes == ABSENT]])
        if gaps.size:
            self._fill(gaps)
            contexts, suffixes = self._find_parts(words)
        context_count = len(self._levels[-1])
        ranked = np.arange(len(contexts), dtype=index_type(len(contexts)))
        ranked = _sorted_by(words[-1], len(self._vocabulary), ranked)
        ranked = _sorted_by(contexts, context_count, ranked)
        columns = [contexts, words[-1], suffixes, entries.log_probs, entries.log_backoffs]
        columns = list(thread_map(lambda column: column[ranked], columns))
        is_new = run_starts(columns[0]) | run_starts(columns[1])
        if not is_new.all():
            columns = [column[np.roll(is_new, -1)] for column in columns]
        contexts, last_words, suffixes, log_probs, log_backoffs = columns
        self._levels.append(Level(contexts, last_words, suffixes, context_count))
        self._log_probs.append(log_probs)
        self._log_backoffs.append(log_backoffs)
        return len(contexts)

    def _tree(self) -> NgramTree:
        return NgramTree(self._vocabulary, self._levels)

    def _find_parts(self, words: Array) -> tuple[Array, Array]:
        tree = self._tree()
        return tree.find(words[:-1].T), tree.find(words[1:].T)

    def _fill(self, gaps: Array) -> None:
        """Build the top order again with these n-grams too, which may fill the one below it."""
        table = self.table()
        filled = Entries.of(gaps, table.score(gaps.T))
        self._levels.pop()
        top = table.tree.ngrams(table.order).T
        present = Entries(top, self._log_probs.pop(), self._log_backoffs.pop())
        self.add_order(Entries.joined([filled, present]))


def _sorted_by(keys: Array, key_count: int, indices: Array) -> Array:
    """``indices`` in the order of their keys: a stable counting sort."""
    ranked = np.empty_like(indices)
    keys = keys[indices]
    _scatter(keys, indices, offsets_of(np.bincount(keys, minlength=key_count)), ranked)
    return ranked


@kernel
def _scatter(keys: Array, indices: Array, cursors: Array, ranked: Array) -> None:
    for position in range(len(keys)):
        ranked[cursors[keys[position]]] = indices[position]
        cursors[keys[position]] += 1
