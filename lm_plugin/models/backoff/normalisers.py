"""Kato's fast normaliser of a back-off model, with an entry for each topic.

Z(h) = Σ_w r(w) P(w | h) needs only the words stored after h, given Z of the shorter context.
It is linear in the topic weights, so one cached vector serves every hypothesis and document.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, vector_kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.jit.exponential import exp
from lm_plugin.models.backoff.kernels import (
    Successors,
    context_key,
    context_length,
    log_backoff,
    successors,
)
from lm_plugin.models.ratios import Ratios, add_many_ratios
from lm_plugin.models.row_cache import (
    RowCache,
    fetch,
    prefetch_keys,
    prefetch_vector,
    store,
)

_PREFETCH_DISTANCE = 4


class _Scratch(NamedTuple):
    """One thread's scratch space."""

    successors: Successors
    #: float64 [vocabulary]: P(w | h) − backoff(h) · P(w | h') for each successor w.
    excesses: Array
    #: float64 [topics]: the normaliser while it is being summed.
    total: Array


def backoff_normalisers(
    trie: Array, unigram_log_probs: Array, ratios: Ratios, cache: RowCache
) -> Callable[[Array], Array]:
    unigrams = np.exp(unigram_log_probs, dtype=np.float64)
    of_empty_context = ratios.weighted_sum(unigrams).astype(np.float32)
    local = threading.local()

    def normalisers(contexts: Array) -> Array:
        if not hasattr(local, "scratch"):
            sums = (
                np.empty(len(ratios.coefficients)),
                np.empty(ratios.topic_count),
            )
            local.scratch = _Scratch(Successors.scratch(len(unigrams)), *sums)
        vectors = np.empty((len(contexts), ratios.topic_count), dtype=np.float32)
        contexts = np.ascontiguousarray(contexts)
        _fill(trie, ratios, cache, of_empty_context, local.scratch, contexts, vectors)
        return vectors

    return normalisers


@inlined
def _lengthen(
    trie: Array, ratios: Ratios, scratch: _Scratch, state: Array, length: int, vector: Array
) -> int:
    """Turn Z(h') into Z(h), and return the number of words summed.

    Z(h) = backoff(h) · Z(h') + Σ_{w stored after h} r(w) · [P(w | h) − backoff(h) · P(w | h')]
    """
    seen, excesses, total = scratch
    backoff = math.exp(np.float64(log_backoff(trie, state, length)))
    for topic in range(len(vector)):
        total[topic] = backoff * vector[topic]
    count = successors(trie, state, length, seen)
    for index in range(count):
        excesses[index] = exp(seen.log_probs[index]) - backoff * exp(seen.lower_log_probs[index])
    add_many_ratios(ratios, seen.words[:count], excesses, total)
    for topic in range(len(vector)):
        vector[topic] = total[topic]
    return count


@inlined
def _prefetch(trie: Array, cache: RowCache, contexts: Array, index: int) -> None:
    if index + 2 * _PREFETCH_DISTANCE < len(contexts):
        far, near = contexts[index + 2 * _PREFETCH_DISTANCE], contexts[index + _PREFETCH_DISTANCE]
        prefetch_keys(cache, context_key(far, max(context_length(trie, far), 1)))
        prefetch_vector(cache, context_key(near, max(context_length(trie, near), 1)))


@Pinned
@vector_kernel
def _fill(
    trie: Array,
    ratios: Ratios,
    cache: RowCache,
    of_empty_context: Array,
    scratch: _Scratch,
    contexts: Array,
    vectors: Array,
) -> None:
    for index in range(len(contexts)):
        _prefetch(trie, cache, contexts, index)
        state, vector = contexts[index], vectors[index]
        longest = known = context_length(trie, state)
        while known and not fetch(cache, context_key(state, known), vector):
            known -= 1
        if not known:
            for topic in range(len(vector)):
                vector[topic] = of_empty_context[topic]
        for length in range(known + 1, longest + 1):
            cost = _lengthen(trie, ratios, scratch, state, length, vector)
            store(cache, context_key(state, length), vector, cost)
