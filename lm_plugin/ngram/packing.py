"""Converting between a set of n-grams and the arrays of a packed trie."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lm_plugin.base.arrays import Array, index_type
from lm_plugin.base.blocks import blockwise, computed, owners
from lm_plugin.base.threads import thread_map
from lm_plugin.ngram.ngram_set import Level, NgramSet
from lm_plugin.store.lists import pack_keys, pack_spans, unpack_keys, unpack_spans
from lm_plugin.store.trie import array_name
from lm_plugin.text.vocabulary import Vocabulary

# A packed sequence can be entered at every 2 ** shift values. Every look-up reads a unigram's range
# of children, and unigrams are few, so those get more entry points.
_UNIGRAM_SHIFT, _SPAN_SHIFT = 3, 5


def pack_ngrams(ngram_set: NgramSet) -> dict[str, Array]:
    def pack_level(depth: int) -> dict[str, Array]:
        level, below = ngram_set.levels[depth], ngram_set.levels[depth - 1]
        keys = blockwise(_ranks(below).take, level.suffixes)
        shift = _UNIGRAM_SHIFT if depth == 1 else _SPAN_SHIFT
        return {
            array_name("spans", depth - 1): pack_spans(level.offsets, shift),
            array_name("keys", depth): pack_keys(keys, level.offsets),
        }

    levels = thread_map(pack_level, range(1, ngram_set.order))
    return {name: array for arrays in levels for name, array in arrays.items()}


def unpack_ngrams(vocabulary: Vocabulary, arrays: Mapping[str, Array], order: int) -> NgramSet:
    levels = NgramSet(vocabulary).levels
    for depth in range(1, order):
        offsets = unpack_spans(arrays[array_name("spans", depth - 1)])
        keys = unpack_keys(arrays[array_name("keys", depth)], offsets)
        levels.append(_level_of(keys, offsets, levels[-1]))
    return NgramSet(vocabulary, levels)


def _ranks(level: Level) -> Array:
    """Each n-gram's rank among those of its context, by which the trie keys the level above."""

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
