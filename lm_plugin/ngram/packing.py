"""Between a tree of n-grams and the arrays of a packed trie."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lm_plugin.base.arrays import Array, index_type
from lm_plugin.base.blocks import blockwise, computed, owners
from lm_plugin.base.threads import thread_map
from lm_plugin.ngram.tree import Level, NgramTree
from lm_plugin.store.lists import pack_keys, pack_spans, unpack_keys, unpack_spans
from lm_plugin.store.trie import array_name
from lm_plugin.text.vocabulary import Vocabulary

# Every look-up reads a word's span, and words are few, so theirs are sampled more densely.
_UNIGRAM_SHIFT, _SPAN_SHIFT = 3, 5


def pack_tree(tree: NgramTree) -> dict[str, Array]:
    def pack_level(depth: int) -> dict[str, Array]:
        level, below = tree.levels[depth], tree.levels[depth - 1]
        keys = blockwise(_ranks(below).take, level.suffixes)
        shift = _UNIGRAM_SHIFT if depth == 1 else _SPAN_SHIFT
        return {
            array_name("spans", depth - 1): pack_spans(level.offsets, shift),
            array_name("keys", depth): pack_keys(keys, level.offsets),
        }

    levels = thread_map(pack_level, range(1, tree.order))
    return {name: array for arrays in levels for name, array in arrays.items()}


def unpack_tree(vocabulary: Vocabulary, arrays: Mapping[str, Array], order: int) -> NgramTree:
    levels = NgramTree(vocabulary).levels
    for depth in range(1, order):
        offsets = unpack_spans(arrays[array_name("spans", depth - 1)])
        keys = unpack_keys(arrays[array_name("keys", depth)], offsets)
        levels.append(_level_of(keys, offsets, levels[-1]))
    return NgramTree(vocabulary, levels)


def _ranks(level: Level) -> Array:
    """Each n-gram's place among its context's."""

    def block_at(part: slice) -> Array:
        firsts = level.offsets[level.contexts[part]]
        return (np.arange(part.start, part.stop) - firsts).astype(np.int32)

    return computed(len(level), block_at)


def _level_of(keys: Array, offsets: Array, below: Level) -> Level:
    dtype = index_type(len(below))
    contexts = owners(offsets, dtype)
    suffixes = blockwise(
        lambda h, key: (below.offsets[below.suffixes[h]] + key).astype(dtype), contexts, keys
    )
    return Level(contexts, blockwise(below.words.take, suffixes), suffixes, len(below))
