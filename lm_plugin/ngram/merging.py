"""Adding counts together, and moving them to another vocabulary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import thread_map
from lm_plugin.ngram.counts import Counts, SlabLevel, distinct_pairs, join_slabs, slab_edges
from lm_plugin.ngram.tree import Level
from lm_plugin.text.vocabulary import Vocabulary


def merge_counts(
    parts: Sequence[Counts], size: int | None = None, words: Iterable[str] | None = None
) -> Counts:
    """What counting the parts' texts together would give, up to their lowest order.

    ``size`` and ``words`` limit the vocabulary as :meth:`Corpus.limited` does.
    """
    union = Vocabulary(word for part in parts for word in part.vocabulary)
    totals = np.zeros(len(union), dtype=np.int64)
    for part in parts:
        totals[union.ids(part.vocabulary)] += part.counts[0]
    vocabulary = union.limited(totals, size, words)
    word_counts = np.zeros(len(vocabulary), dtype=np.int64)
    np.add.at(word_counts, vocabulary.ids(union), totals)

    order = min(part.order for part in parts)
    new_ids = [vocabulary.ids(part.vocabulary) for part in parts]
    edges = slab_edges(offsets_of(word_counts // 2))

    def merge_slab(bounds: tuple[int, int]) -> list[SlabLevel]:
        first, last = bounds
        nodes = [np.flatnonzero((ids >= first) & (ids < last)) for ids in new_ids]
        merged = [ids[chosen].astype(np.int64) - first for ids, chosen in zip(new_ids, nodes)]
        levels = []
        for depth in range(1, order):
            keys, weights = [], []
            for index, part in enumerate(parts):
                level = part.tree.levels[depth]
                nodes[index], parents = _children(level, nodes[index])
                keys.append(
                    merged[index][parents] << 32 | new_ids[index][level.words[nodes[index]]]
                )
                weights.append(part.counts[depth][nodes[index]])
            slab_level, merged = _add_up(keys, weights)
            levels.append(slab_level)
        return levels

    slabs = thread_map(merge_slab, zip(edges, edges[1:]))
    merged_slabs = list(progress("Merging counts", slabs, total=len(edges) - 1))
    return join_slabs(vocabulary, word_counts, edges, merged_slabs)


def _children(level: Level, contexts: Array) -> tuple[Array, Array]:
    """The n-grams of some contexts, and which of those contexts each one has."""
    begins = level.offsets[contexts]
    lengths = level.offsets[contexts + 1] - begins
    parents = np.arange(len(contexts)).repeat(lengths)
    return np.arange(len(parents)) + (begins - offsets_of(lengths)[:-1])[parents], parents


def _add_up(keys: list[Array], weights: list[Array]) -> tuple[SlabLevel, list[Array]]:
    """The level of all the parts' keys, and where each part's keys went in it."""
    joined = np.concatenate(keys)
    ranking = joined.argsort()
    level, ranks = distinct_pairs(joined[ranking], np.concatenate(weights)[ranking])
    joined[ranking] = ranks
    return level, np.split(joined, offsets_of(list(map(len, keys)))[1:-1])
