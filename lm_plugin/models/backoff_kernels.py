"""Scoring from the packed trie.

A state holds the trie node of each of the history's suffixes, shortest first: ``state[d]`` is
the node, at depth ``d``, of the last ``d + 1`` words, or ``NOT_FOUND``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.compiled import inlined, kernel
from lm_plugin.store.bits import as_words
from lm_plugin.store.floats import float_at, prefetch_float, prefetch_float_block
from lm_plugin.store.lists import NOT_FOUND, next_key, ranks_to_keys
from lm_plugin.store.sequence import prefetch_block, prefetch_sample, seek, sequence_at
from lm_plugin.store.trie import FIRST_VALUE, KEYS, SPANS, children_of, find_child
from lm_plugin.text.vocabulary import BEGIN, END

VALUES = ("probabilities", "back-offs")
PROBS, BACKOFFS = FIRST_VALUE, FIRST_VALUE + 1


class Successors(NamedTuple):
    """The words stored after a context h, with log P(w | h) and log P(w | h').

    Each array has room for the whole vocabulary: int32, float32 and float32.
    """

    words: Array
    log_probs: Array
    lower_log_probs: Array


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
def log_backoff(trie: Array, state: Array, length: int) -> float:
    """The back-off weight of the last ``length`` words, from 1 to :func:`context_length`."""
    return float_at(trie[length - 1, BACKOFFS], state[length - 1])


@kernel
def step(trie: Array, state_bytes: bytes, word: int, following_bytes: bytearray) -> float:
    """log P(word | state) and the next state, on bytes so that Python has no arrays to make."""
    state, following = as_words(state_bytes), as_words(following_bytes)
    length = context_length(trie, state)
    for depth in range(1, length):
        prefetch_block(sequence_at(trie[depth, SPANS]), state[depth])
        prefetch_float_block(trie[depth, BACKOFFS], state[depth])
    write_start(following, word)
    depth, node, key = 0, word, word
    while depth < length:
        child, key = find_child(trie, depth, state[depth], key)
        if child == NOT_FOUND:
            break
        depth, node = depth + 1, child
        prefetch_float(trie[depth, PROBS], node)
        if depth < len(following):
            following[depth] = node
            # These arrive while Python prepares the next call.
            prefetch_sample(sequence_at(trie[depth, SPANS]), node)
            prefetch_float(trie[depth, BACKOFFS], node)
    log_prob = 0.0 + float_at(trie[depth, PROBS], node)
    for unmatched in range(depth + 1, length + 1):
        log_prob += log_backoff(trie, state, unmatched)
    if word == END:
        write_start(following, BEGIN)
    return log_prob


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
    for depth in range(length - 1, -1, -1):
        first = children_of(trie, depth - 1, state[depth - 1])[0] if depth else 0
        if depth == length - 1:
            for index in range(end - begin):
                out.lower_log_probs[index] = float_at(trie[depth, PROBS], first + out.words[index])
        if depth:
            ranks_to_keys(sequence_at(trie[depth, KEYS]), first, out.words[: end - begin])
    return end - begin


@kernel
def fill_rows(trie: Array, states: Array, unigrams: Array, room: Successors, rows: Array) -> None:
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
            for seen in range(successors(trie, state, length, room)):
                row[room.words[seen]] = room.log_probs[seen] + backoff
