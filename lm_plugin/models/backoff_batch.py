"""Scoring many words at once from the packed trie.

A look-up is a chain of cache misses, but the chains of different words are independent once the
depth below is done. So all the words go one depth at a time, and within a depth, a window of
them goes one miss at a time, each step fetching ahead what the next will read.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.compiled import inlined, kernel
from lm_plugin.models.backoff_kernels import BACKOFFS, PROBS, context_length, write_start
from lm_plugin.models.protocol import Trace
from lm_plugin.store.floats import float_at, prefetch_float
from lm_plugin.store.lists import NOT_FOUND, narrow, scan, span_of
from lm_plugin.store.sequence import prefetch_block, prefetch_sample, sequence_at
from lm_plugin.store.trie import KEYS, SPANS
from lm_plugin.text.vocabulary import BEGIN, END

_WINDOW = 64
_MEMO_SLOTS = 1 << 12
_NOWHERE = -1
# The columns of the scratch table, which has a row a word.
_NEXT_STATE, _KEY, _BEGIN, _END, _NODE, _SAME_AS, _QUEUE, _MEMO = range(8)


class _Batch(NamedTuple):
    words: Array
    log_probs: Array
    #: Each word's context, and then each run's last state.
    states: Array
    scratch: Array


def trace_runs(trie: Array, starts: Array, words: Array, offsets: Array) -> Trace:
    count = len(words)
    states = np.empty((count + len(starts), starts.shape[1]), dtype=np.int64)
    log_probs = np.empty(count)
    _trace(trie, starts, offsets, words, log_probs, states, np.empty((8, count), dtype=np.int64))
    return Trace(log_probs, states[count:], states[:count])


@kernel
def _trace(
    trie: Array,
    starts: Array,
    offsets: Array,
    words: Array,
    log_probs: Array,
    states: Array,
    scratch: Array,
) -> None:
    """Takes its arrays one by one, as Numba is slow to unbox a tuple and batches may be small."""
    batch = _Batch(words, log_probs, states, scratch)
    _begin(trie, starts, offsets, batch)
    for depth in range(len(trie) - 1):
        distinct = _queue_distinct(batch, depth)
        for first in range(0, distinct, _WINDOW):
            _look_up(trie, batch, depth, scratch[_QUEUE, first : min(first + _WINDOW, distinct)])
        _hand_on(batch, depth)


@inlined
def _begin(trie: Array, starts: Array, offsets: Array, batch: _Batch) -> None:
    """Give each word the context of the one word before it."""
    words, log_probs, states, scratch = batch
    for run in range(len(starts)):
        begin, end, last_state = offsets[run], offsets[run + 1], len(words) + run
        known = context_length(trie, starts[run])
        for depth in range(states.shape[1]):
            node = starts[run, depth] if depth < known else NOT_FOUND
            states[begin if begin < end else last_state, depth] = node
        for index in range(begin, end):
            word, following = words[index], index + 1 if index + 1 < end else last_state
            write_start(states[following], BEGIN if word == END else word)
            scratch[_NEXT_STATE, index] = _NOWHERE if word == END else following
            scratch[_KEY, index] = word
            if states[index, 0] == NOT_FOUND or len(trie) == 1:
                log_probs[index] = float_at(trie[0, PROBS], word)


@inlined
def _queue_distinct(batch: _Batch, depth: int) -> int:
    """Queue the words that have a context at this depth, except repeats of earlier ones."""
    words, _, states, scratch = batch
    slots = min(len(words), _MEMO_SLOTS)
    for slot in range(slots):
        scratch[_MEMO, slot] = _NOWHERE
    queued = 0
    for index in range(len(words)):
        context, word = states[index, depth], words[index]
        scratch[_SAME_AS, index] = _NOWHERE
        if context != NOT_FOUND:
            slot = ((context * 0x9E3779B1 + word * 0x85EBCA6B) & 0xFFFFFFFF) * slots >> 32
            other = scratch[_MEMO, slot]
            if other == _NOWHERE or states[other, depth] != context or words[other] != word:
                other = scratch[_MEMO, slot] = scratch[_QUEUE, queued] = index
                queued += 1
            scratch[_SAME_AS, index] = other
    return queued


@inlined
def _look_up(trie: Array, batch: _Batch, depth: int, window: Array) -> None:
    """Lengthen the context of some words by one: P(hw) if it is stored, or else back off."""
    words, log_probs, states, scratch = batch
    spans, keys = sequence_at(trie[depth, SPANS]), sequence_at(trie[depth + 1, KEYS])
    backoffs, probs = trie[depth, BACKOFFS], trie[depth + 1, PROBS]
    for index in window:
        prefetch_sample(spans, states[index, depth])
        prefetch_float(backoffs, states[index, depth])
    for index in window:
        prefetch_block(spans, states[index, depth])
    for index in window:
        begin = end = 0
        if scratch[_KEY, index] != NOT_FOUND:
            begin, end = span_of(spans, states[index, depth])
            prefetch_sample(keys, (begin + end) >> 1)
        scratch[_BEGIN, index], scratch[_END, index] = begin, end
    for index in window:
        begin, end = scratch[_BEGIN, index], scratch[_END, index]
        scratch[_NODE, index] = NOT_FOUND
        if begin < end:
            start = scratch[_NODE, index] = narrow(keys, begin, end, scratch[_KEY, index])
            prefetch_sample(keys, start)
            prefetch_block(keys, start)
    for index in window:
        node = scratch[_NODE, index]
        if node != NOT_FOUND:
            node = scan(keys, node, scratch[_END, index], scratch[_KEY, index])
        scratch[_NODE, index] = node
        if node == NOT_FOUND:
            scratch[_KEY, index] = NOT_FOUND
            if depth == 0:
                # Most words are found in a bigram, so the unigram is read only now.
                log_probs[index] = float_at(trie[0, PROBS], words[index])
            log_probs[index] += float_at(backoffs, states[index, depth])
        else:
            scratch[_KEY, index] = node - scratch[_BEGIN, index]
            prefetch_float(probs, node)
    for index in window:
        if scratch[_NODE, index] != NOT_FOUND:
            log_probs[index] = float_at(probs, scratch[_NODE, index])


@inlined
def _hand_on(batch: _Batch, depth: int) -> None:
    """Give repeats their results, and the next words their longer contexts."""
    _, log_probs, states, scratch = batch
    for index in range(len(log_probs)):
        source, following = scratch[_SAME_AS, index], scratch[_NEXT_STATE, index]
        if source != _NOWHERE:
            log_probs[index], scratch[_KEY, index] = log_probs[source], scratch[_KEY, source]
            if following != _NOWHERE and depth + 1 < states.shape[1]:
                states[following, depth + 1] = scratch[_NODE, source]
