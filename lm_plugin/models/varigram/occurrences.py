"""Counting a text one order at a time, and only after the contexts that were asked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lm_plugin.base.arrays import Array, index_type, offsets_of, run_starts
from lm_plugin.ngram.assembly import scatter
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.ngram_set import ABSENT, Level, NgramSet
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import END


@dataclass(frozen=True)
class Occurrences:
    """Where in a text the n-grams of one order occur, sorted by n-gram."""

    text_length: int
    #: [occurrences]: the position of each one's last word in the text.
    ends: Array
    #: [occurrences]: the index of each one's n-gram in its level.
    ngrams: Array

    @staticmethod
    def of_words(corpus: Corpus) -> tuple[Occurrences, Counts]:
        size = len(corpus.ids)
        ends, words = _grouped(np.arange(size, dtype=index_type(size)), corpus.ids)
        counts = Counts(NgramSet(corpus.vocabulary), [corpus.word_counts()])
        return Occurrences(size, ends, words), counts

    def subset(self, keep: Array) -> Occurrences:
        """Those of the n-grams under a mask, numbered as in the subset of the n-grams."""
        kept = keep[self.ngrams]
        renumbered = np.cumsum(keep, dtype=self.ngrams.dtype) - 1
        return Occurrences(self.text_length, self.ends[kept], renumbered[self.ngrams[kept]])

    def lengthened(self, counts: Counts, is_context: Array) -> tuple[Occurrences, Counts]:
        """Count one more order: the n-grams after the masked contexts whose suffixes are counted.

        The ends are already in the order of those suffixes, so grouping by context sorts them.
        """
        below = counts.ngram_set.levels[-1]
        is_context = is_context & (below.words != END)
        numbers = np.where(is_context, np.arange(len(below)), ABSENT).astype(self.ngrams.dtype)
        context_before = np.full(self.text_length + 1, ABSENT, dtype=self.ngrams.dtype)
        context_before[1:][self.ends] = numbers[self.ngrams]
        contexts = context_before[self.ends]
        follow = np.flatnonzero(contexts != ABSENT).astype(self.ends.dtype)
        follow, contexts = _grouped(follow, contexts[follow])
        suffixes = self.ngrams[follow]

        is_new = run_starts(contexts) | run_starts(suffixes)
        firsts = np.flatnonzero(is_new)
        level = Level(contexts[firsts], below.words[suffixes[firsts]], suffixes[firsts], len(below))
        seen = np.diff(firsts, append=len(is_new)).astype(self.ends.dtype)
        ngram_set = NgramSet(counts.vocabulary, [*counts.ngram_set.levels, level])
        ngrams = np.cumsum(is_new, dtype=self.ends.dtype) - 1
        longer = Occurrences(self.text_length, self.ends[follow], ngrams)
        return longer, Counts(ngram_set, [*counts.counts, seen])


def _grouped(items: Array, groups: Array) -> tuple[Array, Array]:
    """Both arrays after a stable counting sort by group."""
    sizes = np.bincount(groups)
    ordered = np.empty_like(items)
    scatter(items, groups, offsets_of(sizes), ordered)
    return ordered, np.arange(len(sizes), dtype=groups.dtype).repeat(sizes)
