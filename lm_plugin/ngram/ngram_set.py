"""The unpacked form of a set of n-grams, which counting, smoothing and pruning work on.

A *level* is the n-grams of one order, and its *depth* is its index: 0 for unigrams. An n-gram's
*context* is all its words but the last, and its *suffix* all but the first. A set is *closed* if it
has the context and the suffix of each of its n-grams. In equations, h is a context, h' is h without
its first word, and C(h) is how often h occurs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lm_plugin.base.arrays import Array, index_type
from lm_plugin.base.blocks import blockwise, running_totals, selected, sum_by
from lm_plugin.jit.compiled import kernel
from lm_plugin.text.vocabulary import Vocabulary

MAX_ORDER = 64
ABSENT = -1


@dataclass(frozen=True)
class Level:
    """The n-grams of one order, sorted by context and then by word."""

    #: [n-grams]: the index of each one's context in the level below; 0 for unigrams.
    contexts: Array
    #: int32 [n-grams]: each one's last word.
    words: Array
    #: [n-grams]: the index of each one's suffix in the level below; 0 for unigrams.
    suffixes: Array
    #: The length of the level below; 1 for unigrams, whose only context is the empty one.
    context_count: int

    def __len__(self) -> int:
        return len(self.words)

    @cached_property
    def offsets(self) -> Array:
        """Context ``h``'s n-grams are those from ``offsets[h]`` up to ``offsets[h + 1]``."""
        return running_totals(sum_by(self.contexts, None, self.context_count))

    @property
    def fanouts(self) -> Array:
        """How many n-grams each context has."""
        return blockwise(np.subtract, self.offsets[1:], self.offsets[:-1])

    def sum_by_context(self, values: Array) -> Array:
        return sum_by(self.contexts, values, self.context_count)

    def sum_by_suffix(self, values: Array) -> Array:
        return sum_by(self.suffixes, values, self.context_count)

    def left_by_context(self, probs: Array) -> Array:
        """For each context, one minus the sum of its n-grams' ``probs``."""
        return blockwise(lambda seen: 1 - seen, self.sum_by_context(probs))

    def times_context(self, values: Array, factors: Array) -> Array:
        """Each n-gram's value times its context's factor."""
        return blockwise(lambda block, h: block * factors[h], values, self.contexts)

    def find(self, contexts: Array, words: Array) -> Array:
        """The index of each (context, word), or ``ABSENT``. A context may itself be absent."""
        offsets = self.offsets

        def find_block(contexts: Array, words: Array) -> Array:
            found = np.empty(len(words), dtype=index_type(len(self)))
            _find(offsets, self.words, contexts, words, found)
            return found

        return blockwise(find_block, contexts, words)


class NgramSet:
    """A closed set of n-grams of orders 1 to N. ``levels[0]`` has every word."""

    def __init__(self, vocabulary: Vocabulary, levels: Sequence[Level] = ()) -> None:
        size = len(vocabulary)
        zeros = np.zeros(size, dtype=np.int32)
        self.vocabulary = vocabulary
        self.levels = list(levels) or [Level(zeros, np.arange(size, dtype=np.int32), zeros, 1)]

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def ngram_count(self) -> int:
        """The number of n-grams above the first order."""
        return sum(map(len, self.levels[1:]))

    def extended(self, contexts: Array, words: Array) -> NgramSet:
        """This set with one more order: sorted, distinct n-grams whose suffixes it has."""
        below = self.levels[-1]
        contexts = contexts.astype(index_type(len(below)), copy=False)
        words = words.astype(np.int32, copy=False)
        suffixes = words
        if self.order > 1:
            suffixes = below.find(blockwise(below.suffixes.take, contexts), words)
        if len(suffixes) and suffixes.min() == ABSENT:
            raise ValueError("an n-gram's suffix is not in the set")
        level = Level(contexts, words, suffixes, len(below))
        return NgramSet(self.vocabulary, [*self.levels, level])

    def subset(self, keep: Sequence[Array]) -> NgramSet:
        """The n-grams that ``keep``, a mask for each level, marks. They must be a closed set."""
        levels = [self.levels[0]]
        renumbered = self.levels[0].words
        for level, mask in zip(self.levels[1:], keep[1:]):
            contexts = blockwise(renumbered.take, selected(level.contexts, mask))
            suffixes = blockwise(renumbered.take, selected(level.suffixes, mask))
            levels.append(Level(contexts, selected(level.words, mask), suffixes, len(levels[-1])))
            if len(levels) < self.order:
                renumbered = running_totals(mask, index_type(len(level)))
        return NgramSet(self.vocabulary, levels)

    def ngrams(self, order: int, indices: Array | slice = slice(None)) -> Array:
        """The word ids of some n-grams of one order, as ``[n-grams, order]``."""
        columns = []
        for level in reversed(self.levels[:order]):
            columns.append(level.words[indices])
            indices = level.contexts[indices]
        return np.stack(columns[::-1], axis=1)

    def find(self, ngrams: Array) -> Array:
        """The inverse of :meth:`ngrams`: each row's index in its level, or ``ABSENT``."""
        found = np.ascontiguousarray(ngrams[:, 0], dtype=np.int32)
        for level, words in zip(self.levels[1:], ngrams.T[1:]):
            found = level.find(found, np.ascontiguousarray(words, dtype=np.int32))
        return found


@kernel
def _find(offsets: Array, sorted_words: Array, contexts: Array, words: Array, found: Array) -> None:
    for query in range(len(words)):
        found[query] = ABSENT
        context, word = contexts[query], words[query]
        if context == ABSENT:
            continue
        low = offsets[context]
        length = offsets[context + 1] - low
        while length > 1:
            # A binary search with no branch to mispredict.
            half = length >> 1
            low += half * (sorted_words[low + half] <= word)
            length -= half
        if length and sorted_words[low] == word:
            found[query] = low
