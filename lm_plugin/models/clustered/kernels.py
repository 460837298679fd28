"""Scoring clustered histories in place.

    P(w | h) = backoff(c(h)) · (odds(c(h), w) + P(w | h')), with backoff(c) = 1 / (1 + Σ_w odds)

which sums to one however the odds are rounded. States are those of a back-off model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel, vector_kernel
from lm_plugin.models.backoff.kernels import context_length, write_start
from lm_plugin.models.protocol import Trace
from lm_plugin.models.ratios import Ratios, add_ratios
from lm_plugin.models.row_cache import RowCache, fetch, store
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.store.floats import float_at
from lm_plugin.store.lists import NOT_FOUND, find_key, next_key, span_of
from lm_plugin.store.sequence import seek, sequence_at, value_at
from lm_plugin.store.trie import FIRST_VALUE, find_child
from lm_plugin.text.vocabulary import BEGIN, END


class Packed(NamedTuple):
    """The trie of histories, and the addresses of the clusters' lists of words and odds."""

    #: The trie's address table. A node's value is its history's cluster.
    trie: Array
    #: The address of each cluster's range in the next two lists.
    spans: int
    #: The address of the clusters' words.
    words: int
    #: The address of their odds: discounted(c, w) / backoff(c).
    odds: int
    #: float64 [clusters].
    backoffs: Array
    #: float64 [vocabulary]: P(w).
    unigrams: Array


@inlined
def _cluster_of(model: Packed, state: Array, depth: int) -> int:
    return value_at(sequence_at(model.trie[depth, FIRST_VALUE]), state[depth])


@inlined
def _step(model: Packed, state: Array, word: int, following: Array) -> float:
    """ln P(word | state), from the unigram up. The next state is written to ``following``."""
    write_start(following, BEGIN if word == END else word)
    prob, key = model.unigrams[word], NOT_FOUND if word == END else word + 0
    for depth in range(context_length(model.trie, state)):
        cluster = _cluster_of(model, state, depth)
        if cluster:
            begin, end = span_of(sequence_at(model.spans), cluster)
            entry = find_key(sequence_at(model.words), begin, end, word)
            if entry != NOT_FOUND:
                prob += float_at(model.odds, entry)
            prob *= model.backoffs[cluster]
        if key != NOT_FOUND and depth + 1 < len(following):
            following[depth + 1], key = find_child(model.trie, depth, state[depth], key)
    return math.log(prob) if prob else LOG_ZERO


@kernel
def trace_runs(model: Packed, words: Array, offsets: Array, trace: Trace) -> None:
    for run, state in enumerate(trace.states):
        for index in range(offsets[run], offsets[run + 1]):
            context = trace.contexts[index]
            for depth in range(len(state)):
                context[depth] = state[depth]
            trace.log_probs[index] = _step(model, context, words[index], state)


@inlined
def _sum_ratios(model: Packed, ratios: Ratios, cluster: int, total: Array) -> int:
    """Σ_w odds(c, w) · r(w), and the number of words in the sum."""
    for topic in range(len(total)):
        total[topic] = 0
    words = sequence_at(model.words)
    begin, end = span_of(sequence_at(model.spans), cluster)
    word, position = -1, seek(words, begin)
    for entry in range(begin, end):
        word, position = next_key(words, entry, position, word)
        add_ratios(ratios, word, np.float64(float_at(model.odds, entry)), total)
    return end - begin


@vector_kernel
def fill_normalisers(
    model: Packed,
    ratios: Ratios,
    cache: RowCache,
    contexts: Array,
    total: Array,
    own: Array,
    vectors: Array,
) -> None:
    """Z(h) = backoff(c) · (Σ_w odds(c, w) r(w) + Z(h')), from Z of no history in ``vectors``.

    The sum is cached by cluster, so all of a cluster's histories share it.
    """
    for index in range(len(contexts)):
        state, vector = contexts[index], vectors[index]
        for depth in range(context_length(model.trie, state)):
            cluster = _cluster_of(model, state, depth)
            if not cluster:
                continue
            if not fetch(cache, cluster, own):
                cost = _sum_ratios(model, ratios, cluster, total)
                for topic in range(len(own)):
                    own[topic] = total[topic]
                store(cache, cluster, own, cost)
            for topic in range(len(own)):
                vector[topic] = model.backoffs[cluster] * (own[topic] + vector[topic])
