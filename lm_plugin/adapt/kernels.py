"""Adapting the scores of a static model, given each context's normalisers.

A state ends with its history: the number of words seen, the mixtures θ and φ as float32 and,
where there is a cache, its ring of int32 ids.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.adapt.mixture import dot, update_mixtures
from lm_plugin.adapt.word_cache import RING_LENGTH, add_cache, remember, with_cache
from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, vector_kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.models.ratios import Ratios, add_ratios, mixed_ratio, prefetch_ratios

# Keeps a logarithm finite where the model gives a word, such as <s>, no probability at all.
_TINY = 1e-300
# In an ARPA file, a context may have no successors and a back-off weight of zero.
_LEAST_NORMALISER = np.float32(1e-30)


class Rule(NamedTuple):
    """How a model adapts. ``first_slot`` is where the history begins in a state."""

    prior: Array
    update_rate: float
    first_slot: int
    caches: bool


def empty_history(rule: Rule) -> Array:
    halves = 2 * len(rule.prior) + rule.caches * RING_LENGTH
    history = np.zeros(1 + -(-halves // 2), dtype=np.int64)
    history[1:].view(np.float32)[: 2 * len(rule.prior)] = np.tile(rule.prior, 2)
    return history


def mixture_in(rule: Rule, history: Array) -> Array:
    return history[1:].view(np.float32)[: len(rule.prior)].copy()


@inlined
def _history(rule: Rule, state: Array) -> tuple[int, Array, Array]:
    halves, floats = state[rule.first_slot + 1 :], 2 * len(rule.prior)
    return state[rule.first_slot], halves.view(np.float32)[:floats], halves.view(np.int32)[floats:]


@inlined
def _mixed_normaliser(mixture: Array, normalisers: Array) -> np.float32:
    """θ · Z(h)."""
    return max(dot(mixture, normalisers), _LEAST_NORMALISER)


@Pinned
@vector_kernel
def adapt_scores(
    rule: Rule,
    ratios: Ratios,
    states: Array,
    owners: Array,
    words: Array,
    normalisers: Array,
    log_probs: Array,
    room: Array,
) -> None:
    """P(w | h, θ) = P(w | h) · (θ · r(w)) / (θ · Z(h)), then the cache, in place.

    ``words[i]`` follows ``states[owners[i]]``. Given ``room`` for a word's ratios, each word also
    goes into its state's history; given an empty array, no state changes.
    """
    for index in range(len(words)):
        prefetch_ratios(ratios, words, index)
        state, word = states[owners[index]], words[index]
        seen, mixtures, ring = _history(rule, state)
        mixture = mixtures[: len(rule.prior)]
        normaliser = _mixed_normaliser(mixture, normalisers[index])
        factor = np.float64(mixed_ratio(ratios, word, mixture)) / normaliser
        if rule.caches:
            probability = with_cache(ring, seen, word, factor * math.exp(log_probs[index]))
            log_probs[index] = math.log(probability + _TINY)
        else:
            log_probs[index] += math.log(factor)
        if not len(room):
            continue
        for topic in range(len(room)):
            room[topic] = 0
        add_ratios(ratios, word, np.float32(1), room)
        update_mixtures(mixtures, rule.prior, room, seen, rule.update_rate)
        if rule.caches:
            remember(ring, seen, word)
        state[rule.first_slot] = seen + 1


@vector_kernel
def adapt_rows(rule: Rule, ratios: Ratios, states: Array, normalisers: Array, rows: Array) -> None:
    """:func:`adapt_scores` for every word, on probabilities instead of their logarithms."""
    for index in range(len(states)):
        seen, mixtures, ring = _history(rule, states[index])
        mixture = mixtures[: len(rule.prior)]
        row, scale = rows[index], 1.0 / _mixed_normaliser(mixture, normalisers[index])
        for word in range(len(row)):
            row[word] = row[word] * scale * mixed_ratio(ratios, word, mixture) + _TINY
        if rule.caches:
            add_cache(ring, seen, row)
