"""Counting the n-grams of a piece of text, and adding the counts of several pieces.

Both sort n-grams a *slab* at a time: a range of contexts whose n-grams fit in the processor's
cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array, index_type, offsets_of, run_starts
from lm_plugin.base.blocks import joined, running_totals, sum_by
from lm_plugin.base.threads import thread_map
from lm_plugin.jit.compiled import kernel
from lm_plugin.text.vocabulary import END

_SLAB_NGRAMS = 1 << 18


class CountedOrder(NamedTuple):
    """The n-grams of one order, sorted by context and then by word."""

    #: int64 [contexts + 1]: context ``h`` has the n-grams from ``offsets[h]`` up to the next.
    offsets: Array
    #: int32 [n-grams]: each one's last word.
    words: Array
    #: Integers [n-grams].
    counts: Array


class Tally(NamedTuple):
    """The counts of a text, in a form that is compact to send and to merge."""

    #: int64 [vocabulary].
    word_counts: Array
    #: The bigrams, the trigrams and so on.
    orders: list[CountedOrder]

    def spilled(self) -> Tally:
        """A copy that obeys the memory bound, of a tally that was made elsewhere."""
        return Tally(
            self.word_counts,
            [CountedOrder(*(joined([a]) for a in counted)) for counted in self.orders],
        )


class Slab(NamedTuple):
    """The n-grams of a range of contexts, sorted by context and then by word."""

    #: [contexts]: how many n-grams each context has.
    fanouts: Array
    #: int32 [n-grams]: each one's last word.
    words: Array
    #: int64 [n-grams].
    counts: Array


class _OrderCollector:
    def __init__(self, word_counts: Array) -> None:
        count_type = index_type(int(word_counts.max()))
        self._columns = [scratch.Collector(dtype) for dtype in (np.int32, np.int32, count_type)]

    def __len__(self) -> int:
        return self._columns[1].length

    def append(self, slab: Slab) -> None:
        for column, piece in zip(self._columns, slab):
            column.append(piece)

    def finish(self) -> CountedOrder:
        fanouts, words, counts = (column.finish() for column in self._columns)
        return CountedOrder(running_totals(fanouts), words, counts)


def tally_text(ids: Array, vocabulary_size: int, order: int) -> Tally:
    """Count whole sentences, by grouping their positions by word and then by each next word."""
    word_counts = sum_by(ids, None, vocabulary_size)
    starts = offsets_of(word_counts)
    positions = scratch.zeros(len(ids), index_type(len(ids)))
    _group_positions(np.require(ids, requirements="W"), starts.copy(), positions)

    def count_slab(bounds: tuple[int, int]) -> list[Slab]:
        first, last = bounds
        ends = positions[starts[first] : starts[last]]
        contexts = np.arange(last - first).repeat(word_counts[first:last])
        last_words = contexts + first
        slabs: list[Slab] = []
        for length in range(2, order + 1):
            goes_on = last_words != END
            ends = ends[goes_on] + 1
            # With the context above the word in one integer, one sort orders by both.
            keys = (contexts[goes_on] << 32) | ids[ends]
            if length < order:
                ranking = keys.argsort()
                keys, ends = keys[ranking], ends[ranking]
            else:
                keys.sort()
            slab, contexts = distinct_pairs(keys, len(slabs[-1].words) if slabs else last - first)
            last_words = keys.astype(np.int32)
            slabs.append(slab)
        return slabs

    collectors = [_OrderCollector(word_counts) for _ in range(order - 1)]
    for slabs in thread_map(count_slab, _slab_bounds(starts)):
        for collector, slab in zip(collectors, slabs):
            collector.append(slab)
    return Tally(word_counts, [collector.finish() for collector in collectors])


class _Places(NamedTuple):
    """Where one part's n-grams of some order are among the merged ones."""

    #: [the part's n-grams]: their indices in the part, sorted by their merged indices.
    nodes: Array
    #: [the part's n-grams]: those merged indices.
    merged: Array


def merge_tallies(parts: Sequence[Tally], new_ids: Sequence[Array], vocabulary_size: int) -> Tally:
    """Add tallies up, an order at a time. ``new_ids`` maps each part's words to the result's."""
    word_counts = sum(sum_by(ids, p.word_counts, vocabulary_size) for p, ids in zip(parts, new_ids))
    tally = Tally(np.asarray(word_counts), [])
    places = [_Places(np.argsort(ids, kind="stable"), np.sort(ids)) for ids in new_ids]
    depths = min(len(part.orders) for part in parts)
    for depth in range(depths):
        orders = [part.orders[depth] for part in parts]
        counted, places = _merge_order(orders, new_ids, places, tally, is_last=depth + 1 == depths)
        tally.orders.append(counted)
    return tally


def _merge_order(
    orders: list[CountedOrder],
    new_ids: Sequence[Array],
    places: list[_Places],
    below: Tally,
    is_last: bool,
) -> tuple[CountedOrder, list[_Places]]:
    """Merge one order, given the merged orders ``below`` and the ``places`` of its contexts.

    Returns it with the places of its own n-grams, which the last order has no use for.
    """

    def merge_slab(bounds: tuple[int, int]) -> tuple[Slab, Array, Array, Array]:
        nodes, keys, counts = [], [], []
        for counted, ids, place in zip(orders, new_ids, places):
            within = slice(*np.searchsorted(place.merged, np.array(bounds, place.merged.dtype)))
            children, parents = _children(counted.offsets, place.nodes[within])
            contexts = place.merged[within].astype(np.int64) - bounds[0]
            nodes.append(children)
            keys.append((contexts[parents] << 32) | ids[counted.words[children]])
            counts.append(counted.counts[children])
        all_keys = np.concatenate(keys)
        ranking = all_keys.argsort()
        weights = np.concatenate(counts)[ranking]
        slab, merged = distinct_pairs(all_keys[ranking], bounds[1] - bounds[0], weights)
        sources = np.arange(len(orders), dtype=np.int32).repeat(list(map(len, keys)))
        return slab, sources[ranking], np.concatenate(nodes)[ranking], merged

    collector = _OrderCollector(below.word_counts)
    node_type = index_type(sum(len(counted.words) for counted in orders))
    columns = [] if is_last else [[scratch.Collector(node_type) for _ in range(2)] for _ in orders]
    loads = running_totals(below.orders[-1].counts if below.orders else below.word_counts)
    for slab, sources, nodes, merged in thread_map(merge_slab, _slab_bounds(loads)):
        for source, (node_column, merged_column) in enumerate(columns):
            node_column.append(nodes[sources == source])
            merged_column.append(merged[sources == source] + len(collector))
        collector.append(slab)
    return collector.finish(), [_Places(*(c.finish() for c in pair)) for pair in columns]


def _slab_bounds(starts: Array) -> Iterable[tuple[int, int]]:
    """Ranges of contexts with about a slab of occurrences each, given their running totals."""
    cuts = np.searchsorted(starts, np.arange(0, starts[-1], _SLAB_NGRAMS), side="right") - 1
    edges = sorted({0, *cuts.tolist(), len(starts) - 1})
    return zip(edges, edges[1:])


def _children(offsets: Array, contexts: Array) -> tuple[Array, Array]:
    """The n-grams of some contexts, and which of those contexts each one has."""
    begins = offsets[contexts]
    lengths = offsets[contexts + 1] - begins
    parents = np.arange(len(contexts)).repeat(lengths)
    return np.arange(len(parents)) + (begins - offsets_of(lengths)[:-1])[parents], parents


def distinct_pairs(
    keys: Array, context_count: int, weights: Array | None = None
) -> tuple[Slab, Array]:
    """The slab that sorted ``(context << 32) | word`` keys make, and each key's index in it."""
    is_new = run_starts(keys)
    edges = np.append(np.flatnonzero(is_new), len(keys))
    distinct = keys[edges[:-1]]
    counts = np.diff(edges if weights is None else offsets_of(weights)[edges])
    fanouts = np.bincount(distinct >> 32, minlength=context_count)
    return Slab(fanouts, distinct.astype(np.int32), counts), np.cumsum(is_new) - 1


@kernel
def _group_positions(ids: Array, next_free: Array, positions: Array) -> None:
    for position in range(len(ids)):
        positions[next_free[ids[position]]] = position
        next_free[ids[position]] += 1
