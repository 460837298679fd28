"""Adapting the scores of a static model, given each context's normalisers.

An adapted state is the static model's int64 slots followed by the *history*: one slot for the
number of words seen; the topic weights θ and φ, as float32; and, where there is a cache, its ring
of int32 word ids.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.adapt.topic_weights import dot, update_topic_weights
from lm_plugin.adapt.word_cache import RING_LENGTH, add_cache, remember, with_cache
from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, vector_kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.models.ratios import Ratios, add_ratios, mixed_ratio, prefetch_ratios

# Keeps a logarithm finite where the model gives a word, such as <s>, no probability at all.
_TINY = 1e-300
# In an ARPA file, a context may have no successors and a back-off weight of zero.
_LEAST_NORMALISER = np.float32(1e-30)


class Adaptation(NamedTuple):
    """How a model adapts."""

    #: float32 [topics]: P(t), the topic weights at the start of a document.
    prior: Array
    #: The least weight that a new word has in the topic weights.
    update_rate: float
    #: Where the history begins in a state.
    first_slot: int
    #: Whether a cache of recent words is interpolated in.
    has_cache: bool


def empty_history(adaptation: Adaptation) -> Array:
    """The history at the start of a document. Two 32-bit values fill each slot after the first."""
    values = 2 * len(adaptation.prior) + (RING_LENGTH if adaptation.has_cache else 0)
    history = np.zeros(1 + (values + 1) // 2, dtype=np.int64)
    history[1:].view(np.float32)[: 2 * len(adaptation.prior)] = np.tile(adaptation.prior, 2)
    return history


def topic_weights_in(adaptation: Adaptation, history: Array) -> Array:
    return history[1:].view(np.float32)[: len(adaptation.prior)].copy()


@inlined
def _history(adaptation: Adaptation, state: Array) -> tuple[int, Array, Array]:
    """The number of words seen, and views of θ and φ together and of the cache's ring."""
    values, floats = state[adaptation.first_slot + 1 :], 2 * len(adaptation.prior)
    return (
        state[adaptation.first_slot],
        values.view(np.float32)[:floats],
        values.view(np.int32)[floats:],
    )


@inlined
def _mixed_normaliser(topic_weights: Array, normalisers: Array) -> np.float32:
    """θ · Z(h)."""
    return max(dot(topic_weights, normalisers), _LEAST_NORMALISER)


@Pinned
@vector_kernel
def adapt_scores(
    adaptation: Adaptation,
    ratios: Ratios,
    states: Array,
    state_indices: Array,
    words: Array,
    normalisers: Array,
    log_probs: Array,
    scratch: Array,
    advances: bool,
) -> None:
    """P(w | h, θ) = P(w | h) · (θ · r(w)) / (θ · Z(h)), then the cache, in place.

    ``words[i]`` follows ``states[state_indices[i]]``. If the call ``advances``, each word is also
    added to its state's history; otherwise no state changes. ``scratch`` is float32 ``[topics]``.
    """
    for index in range(len(words)):
        prefetch_ratios(ratios, words, index)
        state, word = states[state_indices[index]], words[index]
        words_seen, fast_and_slow, ring = _history(adaptation, state)
        topic_weights = fast_and_slow[: len(adaptation.prior)]
        normaliser = _mixed_normaliser(topic_weights, normalisers[index])
        factor = np.float64(mixed_ratio(ratios, word, topic_weights)) / normaliser
        if adaptation.has_cache:
            probability = with_cache(ring, words_seen, word, factor * math.exp(log_probs[index]))
            log_probs[index] = math.log(probability + _TINY)
        else:
            log_probs[index] += math.log(factor)
        if not advances:
            continue
        for topic in range(len(scratch)):
            scratch[topic] = 0
        add_ratios(ratios, word, np.float32(1), scratch)
        update_topic_weights(
            fast_and_slow, adaptation.prior, scratch, words_seen, adaptation.update_rate
        )
        if adaptation.has_cache:
            remember(ring, words_seen, word)
        state[adaptation.first_slot] = words_seen + 1


@vector_kernel
def adapt_rows(
    adaptation: Adaptation, ratios: Ratios, states: Array, normalisers: Array, rows: Array
) -> None:
    """:func:`adapt_scores` for every word, on probabilities instead of their logarithms."""
    for index in range(len(states)):
        words_seen, fast_and_slow, ring = _history(adaptation, states[index])
        topic_weights = fast_and_slow[: len(adaptation.prior)]
        row, scale = rows[index], 1.0 / _mixed_normaliser(topic_weights, normalisers[index])
        for word in range(len(row)):
            row[word] = row[word] * scale * mixed_ratio(ratios, word, topic_weights) + _TINY
        if adaptation.has_cache:
            add_cache(ring, words_seen, row)
