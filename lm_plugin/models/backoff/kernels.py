"""Scoring from the packed trie.

A state holds the trie node of each of the history's suffixes, shortest first: ``state[d]`` is
the node, at depth ``d``, of the last ``d + 1`` words, or ``NOT_FOUND``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.byte_states import as_words, new_bytes
from lm_plugin.jit.compiled import brief_kernel, inlined, kernel
from lm_plugin.ngram.ngram_set import MAX_ORDER
from lm_plugin.store.floats import float_at, prefetch_float, prefetch_float_block
from lm_plugin.store.lists import NOT_FOUND, narrow, next_key, ranks_to_keys, reach, scan
from lm_plugin.store.sequence import prefetch_block, prefetch_sample, seek, sequence_at
from lm_plugin.store.trie import FIRST_VALUE, KEYS, SPANS, children_of, find_child, ranked_among
from lm_plugin.text.vocabulary import BEGIN, END

VALUES = ("probabilities", "back-offs")
PROBS, BACKOFFS = FIRST_VALUE, FIRST_VALUE + 1


class Successors(NamedTuple):
    """The words stored after a context h, with log P(w | h) and log P(w | h'), where h' is h
    without its oldest word. :func:`successors` fills the start of each array.
    """

    #: int32 [vocabulary]: the words' ids, in increasing order.
    words: Array
    #: float32 [vocabulary]: log P(w | h).
    log_probs: Array
    #: float32 [vocabulary]: log P(w | h').
    lower_log_probs: Array

    @staticmethod
    def scratch(vocabulary_size: int) -> Successors:
        """Empty arrays that can hold the successors of any context."""
        words = np.empty(vocabulary_size, dtype=np.int32)
        return Successors(words, *np.empty((2, vocabulary_size), dtype=np.float32))


def start_state(width: int, sentence_start: bool) -> Array:
    return np.array([BEGIN if sentence_start else NOT_FOUND] + [NOT_FOUND] * (width - 1), np.int64)


@inlined
def write_start(state: Array, word: int) -> None:
    """Make ``state`` that of a history of one word."""
    for depth in range(len(state)):
        state[depth] = NOT_FOUND if depth else word


@inlined
def context_length(trie: Array, state: Array) -> int:
    """How many of the history's last words the trie knows together."""
    length = 0
    # The upper bound keeps another model's state from reading outside the file.
    while length < len(trie) - 1 and 0 <= state[length] < sequence_at(trie[length, SPANS]).length:
        length += 1
    return length


@inlined
def context_key(state: Array, length: int) -> int:
    """A cache's key for the context of ``length`` words: its node in the trie, and that length."""
    return state[length - 1] * MAX_ORDER + length


@inlined
def write_following(trie: Array, state: Array, word: int, following: Array) -> None:
    """Write the state after a word other than ``</s>``, without scoring it."""
    write_start(following, word)
    key = word
    for depth in range(min(context_length(trie, state), len(following) - 1)):
        if key != NOT_FOUND:
            following[depth + 1], key = find_child(trie, depth, state[depth], key)


@inlined
def log_backoff(trie: Array, state: Array, length: int) -> float:
    """The back-off weight of the last ``length`` words, from 1 to :func:`context_length`."""
    return float_at(trie[length - 1, BACKOFFS], state[length - 1])


@brief_kernel
def step(trie: Array, state_bytes: bytes, word: int) -> tuple[float, bytes]:
    """log P(word | state) and the next state.

    The time goes on cache misses. So while one depth is searched, the next one's list is fetched,
    and so is what the following step will read.
    """
    state = as_words(state_bytes)
    following_bytes, following = new_bytes(len(state))
    write_start(following, word)
    length = context_length(trie, state)
    depth, node, key = 0, word, word
    begin, end = _open_list(trie, state, 0) if length else (0, 0)
    while depth < length:
        later = _open_list(trie, state, depth + 1) if depth + 1 < length else (0, 0)
        keys, end = sequence_at(trie[depth + 1, KEYS]), reach(begin, end, key)
        start = narrow(keys, begin, end, key)
        _prefetch_near(trie, depth + 1, start)
        if depth + 1 < length:
            prefetch_block(sequence_at(trie[depth + 2, KEYS]), later[0])
        child = scan(keys, start, end, key)
        if child == NOT_FOUND:
            break
        depth, node, key = depth + 1, child, child - begin
        begin, end = later
        if depth < len(following):
            following[depth] = node
            prefetch_block(sequence_at(trie[depth, SPANS]), node)
            prefetch_float_block(trie[depth, BACKOFFS], node)
    log_prob = 0.0 + float_at(trie[depth, PROBS], node)
    for unmatched in range(depth + 1, length + 1):
        log_prob += log_backoff(trie, state, unmatched)
    if word == END:
        write_start(following, BEGIN)
    return log_prob, following_bytes


@inlined
def _open_list(trie: Array, state: Array, depth: int) -> tuple[int, int]:
    """A context's children, fetching the first of them: most lists are short."""
    begin, end = children_of(trie, depth, state[depth])
    prefetch_sample(sequence_at(trie[depth + 1, KEYS]), begin)
    prefetch_float(trie[depth + 1, PROBS], begin)
    return begin, end


@inlined
def _prefetch_near(trie: Array, depth: int, node: int) -> None:
    """Fetch all that is kept about the n-grams of this one's block."""
    prefetch_float(trie[depth, PROBS], node)
    if depth + 1 < len(trie):
        prefetch_sample(sequence_at(trie[depth, SPANS]), node)
        prefetch_float(trie[depth, BACKOFFS], node)
    prefetch_sample(sequence_at(trie[depth, KEYS]), node)
    prefetch_block(sequence_at(trie[depth, KEYS]), node)


@kernel
def successors(trie: Array, state: Array, length: int, out: Successors) -> int:
    """Fill ``out`` for the last ``length`` words, and say how many successors they have."""
    begin, end = children_of(trie, length - 1, state[length - 1])
    keys = sequence_at(trie[length, KEYS])
    key, position = -1, seek(keys, begin)
    for index in range(end - begin):
        key, position = next_key(keys, begin + index, position, key)
        out.words[index] = key
        out.log_probs[index] = float_at(trie[length, PROBS], begin + index)
    # A key is a rank among the next shorter context's successors, and so on down to a word.
    count = end - begin
    for depth in range(length - 1, -1, -1):
        first = 0
        if depth:
            first, count = ranked_among(trie, depth - 1, state[depth - 1], out.words[:count])
        if depth == length - 1:
            for index in range(count):
                out.lower_log_probs[index] = float_at(trie[depth, PROBS], first + out.words[index])
        if depth:
            ranks_to_keys(sequence_at(trie[depth, KEYS]), first, out.words[:count])
    return count


@kernel
def fill_rows(
    trie: Array, states: Array, unigrams: Array, scratch: Successors, rows: Array
) -> None:
    for index in range(len(states)):
        state, row = states[index], rows[index]
        longest = context_length(trie, state)
        backoff = 0.0
        for length in range(1, longest + 1):
            backoff += log_backoff(trie, state, length)
        for word in range(len(row)):
            row[word] = unigrams[word] + backoff
        for length in range(1, longest + 1):
            backoff -= log_backoff(trie, state, length)
            for seen in range(successors(trie, state, length, scratch)):
                row[scratch.words[seen]] = scratch.log_probs[seen] + backoff
