"""Σ_w r(w) · q(w, h), visiting only the features that are on.

With r = 1 this is the model's own normaliser. With the ratios of topics, it is the topics'
normaliser times the model's. It is computed as the sum over unigrams plus a few *parts*. Each part
turns more features on, and is Σ_w r(w) · g₁(w) · excess(w) over the words of those features. It
is cached under the words of the history that it depends on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel, vector_kernel
from lm_plugin.models.backoff.kernels import context_length
from lm_plugin.models.maxent.kernels import FACTORS, Tries, pair_factor, pairs_after, product
from lm_plugin.models.ratios import Ratios, add_ratios, prefetch_ratios
from lm_plugin.models.row_cache import RowCache, fetch, store
from lm_plugin.ngram.ngram_set import MAX_ORDER
from lm_plugin.store.floats import float_at
from lm_plugin.store.lists import NOT_FOUND, narrow, next_key, ranks_to_keys
from lm_plugin.store.sequence import block_anchor, seek, sequence_at
from lm_plugin.store.trie import KEYS, children_of, ranked_among

# Each slot of a state has a part, and so has the overlap of u's and v's lists.
_OVERLAP = -1


class _Terms(NamedTuple):
    #: int32 [vocabulary]: scratch space for the words of one part.
    words: Array
    #: float64 [vocabulary]: excess(w) for each of those.
    excesses: Array


class Normalisers:
    def __init__(self, tries: Tries, unigrams: Array, ratios: Ratios, cache: RowCache) -> None:
        self._arguments = tries, unigrams, ratios, cache, ratios.weighted_sum(unigrams)
        self._word_count, self._topic_count = len(unigrams), ratios.topic_count

    def after(self, contexts: Array) -> Array:
        """The sum for each context, as float64 ``[contexts, topics]``."""
        terms = _Terms(np.empty(self._word_count, dtype=np.int32), np.empty(self._word_count))
        scratch = (np.empty(self._topic_count), np.empty(self._topic_count, dtype=np.float32))
        sums = np.empty((len(contexts), self._topic_count))
        _fill(*self._arguments, terms, scratch, contexts, sums)
        return sums


@inlined
def _child_terms(trie: Array, depth: int, node: int, terms: _Terms) -> int:
    """The keys of a node's children, each with its factor less one."""
    begin, end = children_of(trie, depth, node)
    keys = sequence_at(trie[depth + 1, KEYS])
    key, position = -1, seek(keys, begin)
    for child in range(begin, end):
        key, position = next_key(keys, child, position, key)
        terms.words[child - begin] = key
        terms.excesses[child - begin] = float_at(trie[depth + 1, FACTORS], child) - 1.0
    return end - begin


@kernel
def _overlap_terms(tries: Tries, u: int, v: int, terms: _Terms) -> int:
    """The words with both a bigram and a skip bigram, with (g₄(v, w) − 1) · (g₃(u, w) − 1).

    The shorter list is read whole, and the longer only in the blocks where its words may be.
    """
    short, long = tries.ngrams, tries.skips
    (begin, end), (cursor, stop) = pairs_after(short, v), pairs_after(long, u)
    if end - begin > stop - cursor:
        short, long, begin, end, cursor, stop = long, short, cursor, stop, begin, end
    keys, others = sequence_at(short[1, KEYS]), sequence_at(long[1, KEYS])
    count, word, position = 0, -1, seek(keys, begin)
    other, other_position = -1, 0
    for pair in range(begin, end):
        word, position = next_key(keys, pair, position, word)
        # Keys are packed in blocks of 2 ** shift. Jump if the word is in a later one than now.
        block = (cursor >> others.shift) + 1
        if other < 0 or ((block << others.shift) < stop and block_anchor(others, block) <= word):
            cursor = narrow(others, cursor, stop, word)
            other, other_position = next_key(others, cursor, seek(others, cursor), -1)
        while other < word and cursor + 1 < stop:
            cursor += 1
            other, other_position = next_key(others, cursor, other_position, other)
        if other == word:
            terms.words[count] = word
            terms.excesses[count] = float_at(short[1, FACTORS], pair) - 1.0
            terms.excesses[count] *= float_at(long[1, FACTORS], cursor) - 1.0
            count += 1
    return count


@kernel
def _slot_terms(tries: Tries, state: Array, slot: int, terms: _Terms) -> int:
    """The words of the features that one slot of the state turns on, with q · (g − 1) / g₁.

    For v and u, q is g₁. For a longer context it has the shorter ones' and the skip bigram's
    factors, and for a trigger those of all the slots before.
    """
    trie, u_slot = tries.ngrams, len(tries.ngrams) - 1
    own = trie if slot < u_slot else tries.skips if slot == u_slot else tries.triggers
    count = _child_terms(own, slot if slot < u_slot else 0, state[slot], terms)
    # A key is a rank among the next shorter context's successors, and so on down to a word.
    for depth in range(slot if slot < u_slot else 0, 0, -1):
        first, count = ranked_among(trie, depth - 1, state[depth - 1], terms.words[:count])
        for index in range(count):
            terms.excesses[index] *= float_at(trie[depth, FACTORS], first + terms.words[index])
        ranks_to_keys(sequence_at(trie[depth, KEYS]), first, terms.words[:count])
    if slot == 0 or slot == u_slot:
        return count
    for index in range(count):
        word = terms.words[index] + 0
        if slot < u_slot:
            terms.excesses[index] *= pair_factor(tries.skips, state[u_slot], word)
        else:
            terms.excesses[index] *= product(tries, state[:slot], word)
    return count


@inlined
def _part_id(tries: Tries, state: Array, slot: int, word_count: int) -> int:
    """The words that a part depends on, as one number, or ``NOT_FOUND`` if the part is empty."""
    u_slot = len(tries.ngrams) - 1
    if slot == _OVERLAP:
        u, v = state[u_slot], state[0]
        return NOT_FOUND if u < 0 or v < 0 else u * word_count + v
    if slot < u_slot:
        return state[slot] if slot < context_length(tries.ngrams, state) else NOT_FOUND
    return state[slot] if state[slot] < word_count else NOT_FOUND


@vector_kernel
def _fill(
    tries: Tries,
    unigrams: Array,
    ratios: Ratios,
    cache: RowCache,
    unigram_sum: Array,
    terms: _Terms,
    scratch: tuple[Array, Array],
    contexts: Array,
    sums: Array,
) -> None:
    (total, part), u_slot = scratch, len(tries.ngrams) - 1
    for index in range(len(contexts)):
        state, whole = contexts[index], sums[index]
        for topic in range(len(whole)):
            whole[topic] = unigram_sum[topic]
        for slot in range(_OVERLAP, len(state)):
            number = _part_id(tries, state, slot, len(unigrams))
            if number < 0:
                continue
            # A context's node says what u is, but a trigger's part depends on all before it.
            key, is_cached = number * (MAX_ORDER + 1) + slot - _OVERLAP, slot <= u_slot
            if not (is_cached and fetch(cache, key, part)):
                if slot == _OVERLAP:
                    count = _overlap_terms(tries, state[u_slot], state[0], terms)
                else:
                    count = _slot_terms(tries, state, slot, terms)
                for topic in range(len(total)):
                    total[topic] = 0
                words = terms.words[:count]
                for term, word in enumerate(words):
                    if len(total) > 1:
                        prefetch_ratios(ratios, words, term)
                    add_ratios(ratios, word, unigrams[word] * terms.excesses[term], total)
                for topic in range(len(total)):
                    part[topic] = total[topic]
                if is_cached:
                    store(cache, key, part, count)
            for topic in range(len(whole)):
                whole[topic] += part[topic]
