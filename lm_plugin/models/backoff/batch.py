"""Scoring many words at once from the packed trie.

A look-up is a chain of cache misses, but the chains of different words are independent once the
depth below is done. So the batch is searched one depth at a time, in windows of 128 words. Each
step of the look-up is taken for the whole window, and prefetches what the next step will read.
Words that need different work are sorted into lists first, as a branch on each word would often
be mispredicted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.memory import choose
from lm_plugin.models.backoff.kernels import BACKOFFS, PROBS, context_length
from lm_plugin.models.protocol import Trace
from lm_plugin.store.floats import float_at, prefetch_float, prefetch_float_block
from lm_plugin.store.lists import NOT_FOUND, narrow, reach, scan, span_of
from lm_plugin.store.sequence import prefetch_block, prefetch_sample, sequence_at
from lm_plugin.store.trie import KEYS, SPANS
from lm_plugin.text.vocabulary import BEGIN, END

_WINDOW = 128
_MEMO_SLOTS = 1 << 12
# Numba tests a signed index for being negative, and an unsigned one not.
unsigned = np.uint64


class _Batch(NamedTuple):
    #: int32 [words]
    words: Array
    #: float64 [words]: the score so far, by the longest n-gram found and the back-offs after it.
    log_probs: Array
    #: int64 [words + runs + 1, state_width]: each word's context, then each run's last state, then
    #: a spare row that takes the writes for which there is no other.
    states: Array
    #: int64 [words]: the row of ``states`` that follows the word.
    following: Array
    #: int64 [words]: the word's n-gram at the depth last searched, or NOT_FOUND.
    nodes: Array
    #: int64 [words]: the word's key at the next depth, or NOT_FOUND.
    keys: Array
    #: int64 [words]: the word's own index, or that of an earlier one with the same look-up.
    sources: Array


class _Lists(NamedTuple):
    """Scratch for the words of a window that are being searched for. Each is int64 [words]."""

    #: Their indices in the batch.
    words: Array
    #: Where each one's list of keys begins, where its scan starts, and where it may stop.
    begins: Array
    starts: Array
    ends: Array


def trace_runs(trie: Array, starts: Array, words: Array, offsets: Array) -> Trace:
    count = len(words)
    states = np.empty((count + len(starts) + 1, starts.shape[1]), dtype=np.int64)
    log_probs = np.empty(count)
    _trace(trie, starts, offsets, words, log_probs, states, np.empty((10, count), dtype=np.int64))
    return Trace(log_probs, states[count:-1], states[:count])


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
    batch = _Batch(words, log_probs, states, scratch[0], scratch[1], scratch[2], scratch[3])
    lists, queue, memo = (
        _Lists(scratch[4], scratch[5], scratch[6], scratch[7]),
        scratch[8],
        scratch[9, :_MEMO_SLOTS],
    )
    _begin(trie, starts, offsets, batch)
    for depth in range(len(trie) - 1):
        distinct = _queue_distinct(batch, depth, memo, queue)
        for first in range(0, distinct, _WINDOW):
            window = queue[first : min(first + _WINDOW, distinct)]
            _search(trie, batch, depth, window, lists)
            _score_found(trie, batch, depth, window, lists.words)
            _back_off(trie, batch, depth, window, lists.words)
        _propagate(batch, depth)


@inlined
def _begin(trie: Array, starts: Array, offsets: Array, batch: _Batch) -> None:
    """Give each word the context of the one word before it."""
    words, log_probs, states = batch[:3]
    for depth in range(1, states.shape[1]):
        for row in range(len(states)):
            states[row, depth] = NOT_FOUND
    for run in range(len(starts)):
        begin, end, last_state = offsets[run], offsets[run + 1], len(words) + run
        known = context_length(trie, starts[run])
        for depth in range(states.shape[1]):
            node = starts[run, depth] if depth < known else NOT_FOUND
            states[begin if begin < end else last_state, depth] = node
        for index in range(begin, end):
            word, following = words[index], index + 1 if index + 1 < end else last_state
            states[following, 0] = BEGIN if word == END else word
            batch.following[index] = len(states) - 1 if word == END else following
            batch.keys[index] = word
            if (index == begin and not known) or len(trie) == 1:
                log_probs[index] = float_at(trie[0, PROBS], word)


@inlined
def _queue_distinct(batch: _Batch, depth: int, memo: Array, queue: Array) -> int:
    """Queue the words that have a context at this depth, except repeats of earlier ones."""
    words, _, states = batch[:3]
    for slot in range(len(memo)):
        memo[slot] = 0
    queued = 0
    for index in range(len(words)):
        context, word = states[index, depth], words[index]
        # A 32-bit hash of the look-up, scaled to the memo, which keeps the last word to have it.
        slot = (((context * 0x9E3779B1 + word * 0x85EBCA6B) & 0xFFFFFFFF) * len(memo)) >> 32
        other, has_context = unsigned(memo[unsigned(slot)]), context != NOT_FOUND
        repeats = (states[other, depth] == context) & (words[other] == word)
        repeats &= has_context & (index > 0)
        batch.sources[index], batch.nodes[index] = choose(repeats, other, index), NOT_FOUND
        memo[unsigned(slot)] = queue[unsigned(queued)] = index
        queued += has_context != repeats  # That is, it has a context and is no repeat.
    return queued


@inlined
def _search(trie: Array, batch: _Batch, depth: int, window: Array, lists: _Lists) -> None:
    """Find the n-grams of some words at the next depth. Those with no key have none."""
    spans, keys = sequence_at(trie[depth, SPANS]), sequence_at(trie[depth + 1, KEYS])
    contexts, (searched, begins, starts, ends) = batch.states[:, depth], lists
    count = 0
    for index in window:
        prefetch_sample(spans, contexts[index])
        searched[count] = index
        count += batch.keys[index] != NOT_FOUND
    searched = searched[:count]
    for index in searched:
        prefetch_block(spans, contexts[index])
    for place, index in enumerate(searched):
        begin, end = span_of(spans, contexts[index])
        begins[place], ends[place] = begin, reach(begin, end, batch.keys[index])
        prefetch_sample(keys, (begin + ends[place]) >> 1)
    for place, index in enumerate(searched):
        starts[place] = start = narrow(keys, begins[place], ends[place], batch.keys[index])
        prefetch_sample(keys, start)
        prefetch_block(keys, start)
    for place, index in enumerate(searched):
        batch.nodes[index] = node = scan(keys, starts[place], ends[place], batch.keys[index])
        batch.keys[index] = choose(node == NOT_FOUND, NOT_FOUND, node - begins[place])
        prefetch_float(trie[depth + 1, PROBS], node)


@inlined
def _select(batch: _Batch, window: Array, found: bool, scratch: Array) -> int:
    """List the words whose n-gram was found, or else the others, and count them."""
    count = 0
    for index in window:
        scratch[count] = index
        count += (batch.nodes[index] != NOT_FOUND) == found
    return count


@inlined
def _score_found(trie: Array, batch: _Batch, depth: int, window: Array, scratch: Array) -> None:
    probs = trie[depth + 1, PROBS]
    for index in scratch[: _select(batch, window, True, scratch)]:
        batch.log_probs[index] = float_at(probs, batch.nodes[index])


@inlined
def _back_off(trie: Array, batch: _Batch, depth: int, window: Array, scratch: Array) -> None:
    backoffs, contexts = trie[depth, BACKOFFS], batch.states[:, depth]
    missed = scratch[: _select(batch, window, False, scratch)]
    for index in missed:
        prefetch_float(backoffs, contexts[index])
    for index in missed:
        prefetch_float_block(backoffs, contexts[index])
        if depth == 0:
            # Most words are found in a bigram, so the unigram is read only now.
            batch.log_probs[index] = float_at(trie[0, PROBS], batch.words[index])
    for index in missed:
        batch.log_probs[index] += float_at(backoffs, contexts[index])


@inlined
def _propagate(batch: _Batch, depth: int) -> None:
    """Give repeats their results, and the next words their longer contexts."""
    _, log_probs, states, following, nodes, keys, sources = batch
    for index in range(len(log_probs)):
        source = unsigned(sources[index])
        log_probs[index] = log_probs[source]
        if depth + 1 < states.shape[1]:
            keys[index], nodes[index] = keys[source], nodes[source]
            states[unsigned(following[index]), depth + 1] = nodes[index]
