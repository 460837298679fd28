"""Counting the n-grams of a corpus."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, index_type, offsets_of, run_starts
from lm_plugin.base.compiled import kernel
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import thread_map
from lm_plugin.ngram.tree import MAX_ORDER, NgramTree
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, END, Vocabulary

DEFAULT_ORDER = 3
# Positions are sorted in slabs of about this many, which fit the processor's cache.
_SLAB = 1 << 18


@dataclass(frozen=True)
class Counts:
    """How often each n-gram of a tree occurs, an array a level.

    The tree may be a :meth:`subset` of the text's n-grams. A context's own count still says how
    much was seen after it, and ``kept_fanouts`` how many different words.
    """

    tree: NgramTree
    counts: list[Array]
    kept_fanouts: list[Array] | None = None

    @property
    def vocabulary(self) -> Vocabulary:
        return self.tree.vocabulary

    @property
    def order(self) -> int:
        return self.tree.order

    def predicted(self, depth: int) -> Array:
        """A level's counts as events to predict, which ``<s>`` never is."""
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
        if self.kept_fanouts is not None:
            return self.kept_fanouts[depth - 1]
        return np.diff(self.tree.levels[depth].offsets)

    def subset(self, keep: Sequence[Array]) -> Counts:
        """The n-grams under a closed set of masks, a mask a level."""
        counts = [values[mask] for values, mask in zip(self.counts, keep)]
        fanouts = [self.fanouts(depth)[keep[depth - 1]] for depth in range(1, self.order)]
        return Counts(self.tree.subset(keep), counts, fanouts)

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
        keep = [c > cutoffs[min(depth, len(cutoffs) - 1)] for depth, c in enumerate(self.counts)]
        keep[0][:] = True
        return keep

    def truncated(self, order: int) -> Counts:
        check_order(order)
        if order > self.order:
            raise LmPluginError(f"the counts go up to order {self.order}; count again for {order}")
        return Counts(NgramTree(self.vocabulary, self.tree.levels[:order]), self.counts[:order])


class SlabLevel(NamedTuple):
    """One order of the n-grams that start with a range of words. Contexts count from its first."""

    contexts: Array
    words: Array
    counts: Array


def check_order(order: int) -> None:
    if not 1 <= order <= MAX_ORDER:
        raise LmPluginError(f"the order must be from 1 to {MAX_ORDER}, not {order}")


def count_ngrams(corpus: Corpus, order: int) -> Counts:
    """Count every n-gram up to ``order`` that lies within a sentence."""
    check_order(order)
    word_counts = corpus.word_counts()
    starts = offsets_of(word_counts)
    positions = np.empty(len(corpus.ids), dtype=index_type(len(corpus.ids)))
    _group_positions(corpus.ids, starts.copy(), positions)
    edges = slab_edges(starts)

    def count_slab(bounds: tuple[int, int]) -> list[SlabLevel]:
        first, last = bounds
        contexts = np.arange(last - first).repeat(word_counts[first:last])
        return _count_slab(corpus.ids, positions[starts[first] : starts[last]], contexts, order)

    slabs = thread_map(count_slab, zip(edges, edges[1:]))
    counted = list(progress("Counting n-grams", slabs, total=len(edges) - 1))
    return join_slabs(corpus.vocabulary, word_counts, edges, counted)


def slab_edges(starts: Array) -> list[int]:
    """Word ids that cut items, grouped by first word from ``starts``, into slabs."""
    cuts = np.searchsorted(starts, np.arange(0, starts[-1], _SLAB), side="right") - 1
    return sorted({0, *cuts.tolist(), len(starts) - 1})


def join_slabs(
    vocabulary: Vocabulary, word_counts: Array, edges: Sequence[int], slabs: list[list[SlabLevel]]
) -> Counts:
    """Put slabs end to end. They are emptied on the way, to free their memory."""
    tree, counts = NgramTree(vocabulary), [word_counts]
    count_type = index_type(int(word_counts.max()))
    firsts = np.array(edges)
    while slabs[0]:
        levels = [slab.pop(0) for slab in slabs]
        context_type = index_type(len(tree.levels[-1]))
        shifts = firsts.astype(context_type)
        contexts = np.concatenate([lv.contexts + shifts[i : i + 1] for i, lv in enumerate(levels)])
        words = np.concatenate([level.words for level in levels])
        counts.append(np.concatenate([level.counts for level in levels], dtype=count_type))
        firsts = offsets_of([len(level.words) for level in levels])
        levels.clear()
        tree = tree.extended(contexts, words)
    return Counts(tree, counts)


def distinct_pairs(sorted_keys: Array, weights: Array | None = None) -> tuple[SlabLevel, Array]:
    """The level that sorted ``context << 32 | word`` keys make, and each key's index in it."""
    is_new = run_starts(sorted_keys)
    firsts = np.flatnonzero(is_new)
    keys = sorted_keys[firsts]
    if weights is None or not len(keys):
        counts = np.diff(firsts, append=len(sorted_keys))
    else:
        counts = np.add.reduceat(weights, firsts, dtype=np.int64)
    counts = counts.astype(index_type(int(counts.max(initial=0))))
    level = SlabLevel((keys >> 32).astype(np.int32), keys.astype(np.int32), counts)
    return level, np.cumsum(is_new) - 1


def _count_slab(ids: Array, positions: Array, contexts: Array, order: int) -> list[SlabLevel]:
    """Lengthen the n-grams that end at ``positions`` by a word at a time, and sort them again."""
    levels = []
    last_words = ids[positions]
    for length in range(2, order + 1):
        goes_on = last_words != END
        positions = positions[goes_on] + 1
        keys = contexts[goes_on] << 32 | ids[positions]
        if length < order:
            ranking = keys.argsort()
            keys, positions = keys[ranking], positions[ranking]
        else:
            keys.sort()
        level, contexts = distinct_pairs(keys)
        levels.append(level)
        last_words = keys.astype(np.int32)
    return levels


@kernel
def _group_positions(ids: Array, next_free: Array, positions: Array) -> None:
    for position in range(len(ids)):
        positions[next_free[ids[position]]] = position
        next_free[ids[position]] += 1
