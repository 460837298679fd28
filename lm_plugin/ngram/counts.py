"""Counting the n-grams of a corpus."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array, index_type
from lm_plugin.base.blocks import blockwise, owners, selected
from lm_plugin.base.cluster import Workers
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.ngram.ngram_set import MAX_ORDER, NgramSet
from lm_plugin.ngram.tallies import CountedOrder, Tally, merge_tallies, tally_text
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, Vocabulary

DEFAULT_ORDER = 3
# A piece of text is counted with random reads all over it, so it has to fit in memory.
_BYTES_PER_WORD = 64
_REMOTE_PIECES, _MOST_WORDS_SENT = 8, 1 << 24
# Each spilled array holds a file open, so pieces are merged this many at a time.
_MERGED_AT_ONCE = 16


@dataclass(frozen=True)
class Counts:
    """How often each n-gram of a set occurs in a text.

    The set may be only a :meth:`subset` of the text's n-grams. A context's own count then still
    says how many words were seen after it in all.
    """

    ngram_set: NgramSet
    #: For each level, integers [n-grams].
    counts: list[Array]
    #: For each level but the top, integers [n-grams]: how many different words followed each in the
    #: text. ``None`` where the set has all of those.
    text_fanouts: list[Array] | None = None

    @staticmethod
    def of(vocabulary: Vocabulary, tally: Tally) -> Counts:
        ngram_set = NgramSet(vocabulary)
        for counted in tally.orders:
            ngram_set = ngram_set.extended(
                owners(counted.offsets, index_type(len(counted.offsets))), counted.words
            )
        return Counts(ngram_set, [tally.word_counts, *(counted.counts for counted in tally.orders)])

    @property
    def tally(self) -> Tally:
        levels = zip(self.ngram_set.levels[1:], self.counts[1:])
        return Tally(
            self.counts[0], [CountedOrder(lv.offsets, lv.words, counts) for lv, counts in levels]
        )

    @property
    def vocabulary(self) -> Vocabulary:
        return self.ngram_set.vocabulary

    @property
    def order(self) -> int:
        return self.ngram_set.order

    def predicted(self, depth: int) -> Array:
        """A level's counts, with 0 for ``<s>``, which is never predicted."""
        if depth:
            return self.counts[depth]
        return np.where(np.arange(len(self.vocabulary)) == BEGIN, 0, self.counts[0])

    def context_totals(self, depth: int) -> Array:
        """C(h) for each context of a level."""
        return self.counts[depth - 1] if depth else self.predicted(0).sum(keepdims=True)

    def fanouts(self, depth: int) -> Array:
        """How many different words follow each context of a level."""
        if not depth:
            return np.array([np.count_nonzero(self.predicted(0))])
        if self.text_fanouts is not None:
            return self.text_fanouts[depth - 1]
        return self.ngram_set.levels[depth].fanouts

    def subset(self, keep: Sequence[Array]) -> Counts:
        """The n-grams that ``keep``, a mask for each level, marks. They must be a closed set."""
        counts = [selected(values, mask) for values, mask in zip(self.counts, keep)]
        fanouts = [selected(self.fanouts(d), keep[d - 1]) for d in range(1, self.order)]
        return Counts(self.ngram_set.subset(keep), counts, fanouts)

    def above(self, cutoffs: Sequence[int]) -> list[Array]:
        """Masks of the n-grams seen more often than their order's cutoff, as lmplz's --prune.

        The last cutoff serves any further orders.
        """
        rising = all(a <= b for a, b in zip(cutoffs, cutoffs[1:]))
        if not cutoffs or cutoffs[0] != 0 or not rising or len(cutoffs) > self.order:
            raise LmPluginError(
                f"cutoffs {list(cutoffs)} must start with 0 for the unigrams and never fall, with "
                f"at most one for each of the {self.order} orders, like 0,1,1"
            )
        limits = [*cutoffs, *[cutoffs[-1]] * self.order]
        keep = [blockwise(np.int64(n).__lt__, counts) for n, counts in zip(limits, self.counts)]
        keep[0][:] = True
        return keep

    def truncated(self, order: int) -> Counts:
        check_order(order)
        if order > self.order:
            raise LmPluginError(f"the counts go up to order {self.order}; count again for {order}")
        return Counts(NgramSet(self.vocabulary, self.ngram_set.levels[:order]), self.counts[:order])


def check_order(order: int) -> None:
    if not 1 <= order <= MAX_ORDER:
        raise LmPluginError(f"the order must be from 1 to {MAX_ORDER}, not {order}")


def count_ngrams(corpus: Corpus, order: int, workers: Workers | None = None) -> Counts:
    """Count every n-gram up to ``order`` that lies within a sentence.

    Under a memory bound, or on remote workers, pieces of the text are counted and then merged.
    """
    check_order(order)
    workers, size = workers or Workers(), len(corpus.vocabulary)
    length = len(corpus.ids)
    if workers.is_remote:
        length = min(length // _REMOTE_PIECES + 1, _MOST_WORDS_SENT)
    if bound := scratch.memory_bound():
        length = min(length, bound // _BYTES_PER_WORD)
    calls = [(piece, size, order) for piece in _pieces(corpus.ids, length)]
    tallies = workers.map(tally_text, calls)

    def merge(parts: list[Tally]) -> Tally:
        return merge_tallies(parts, [np.arange(size)] * len(parts), size) if parts[1:] else parts[0]

    merged: list[Tally] = []
    recent: list[Tally] = []
    for tally in progress("Counting n-grams", tallies, total=len(calls), unit="piece"):
        recent.append(tally.spilled() if workers.is_remote else tally)
        if len(recent) == _MERGED_AT_ONCE:
            merged, recent = [*merged, merge(recent)], []
    tally = merge(merged + recent)
    del merged, recent
    return Counts.of(corpus.vocabulary, tally)


def _pieces(ids: Array, length: int) -> Iterator[Array]:
    """Whole sentences, about ``length`` words at a time."""
    while len(ids) > length:
        end = length
        while end < len(ids) and ids[end] != BEGIN:
            end += 1
        yield ids[:end]
        ids = ids[end:]
    yield ids
