"""A short summary of a back-off model's distribution in any context, for look-ahead.

With h' for the context h without its oldest word, a back-off model is a sum:

    P(w | h) = excess(w | h) + backoff(h) · P(w | h')

where the excess is zero unless w is stored after h. A context's *summary* lists its greatest
excesses, and adds the others to its back-off weight. Words are listed by *rank*, their place in
an order that the caller chooses, so that the probability of a range of ranks is a short sum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.jit.exponential import exp
from lm_plugin.models.backoff.kernels import (
    Successors,
    context_key,
    context_length,
    log_backoff,
    successors,
)
from lm_plugin.models.row_cache import RowCache, fetch, store

NO_RANK = -1
# A summary is this many ranks, as float32; as many excesses; and the back-off weight.
_LISTED = 64
SUMMARY_WIDTH = 2 * _LISTED + 1


class RankedWords(NamedTuple):
    """A model, and an order of its words. A word may have several ranks, or none."""

    trie: Array
    #: int32 ``[vocabulary]``: each word's first rank, or ``NO_RANK``.
    first_ranks: Array
    #: int32 ``[ranks]``: the next rank of the same word, or ``NO_RANK``.
    next_ranks: Array
    #: float64 ``[ranks + 1]``: the sum of the unigram probabilities of all lower ranks.
    unigram_sums: Array
    summaries: RowCache


class Scratch(NamedTuple):
    """One thread's scratch space."""

    successors: Successors
    #: float32 ``[SUMMARY_WIDTH]``.
    summary: Array

    @staticmethod
    def empty(vocabulary_size: int) -> Scratch:
        return Scratch(Successors.scratch(vocabulary_size), np.empty(SUMMARY_WIDTH, np.float32))


def rank_words(trie: Array, unigram_log_probs: Array, words: Array, cache: RowCache) -> RankedWords:
    """``words`` has the id of the word at each rank."""
    by_word = np.argsort(words, kind="stable").astype(np.int32)
    is_repeat = words[by_word[1:]] == words[by_word[:-1]]
    next_ranks = np.full(len(words), NO_RANK, dtype=np.int32)
    next_ranks[by_word[:-1][is_repeat]] = by_word[1:][is_repeat]
    first_ranks = np.full(len(unigram_log_probs), NO_RANK, dtype=np.int32)
    firsts = by_word[np.append(True, ~is_repeat)]
    first_ranks[words[firsts]] = firsts
    sums = np.append(0.0, np.exp(unigram_log_probs[words], dtype=np.float64).cumsum())
    return RankedWords(trie, first_ranks, next_ranks, sums, cache)


@inlined
def range_probability(
    model: RankedWords, scratch: Scratch, state: Array, first: int, end: int
) -> tuple[float, float]:
    """About Σ P(w | h) over the ranks from ``first`` up to ``end``, and the unigrams' weight."""
    summary, weight = scratch.summary, 1.0
    total = model.unigram_sums[end] - model.unigram_sums[first]
    for length in range(1, context_length(model.trie, state) + 1):
        key = context_key(state, length)
        if not fetch(model.summaries, key, summary):
            store(model.summaries, key, summary, _summarise(model, scratch, state, length))
        listed, low, high = np.float32(0), np.float32(first), np.float32(end)
        for place in range(_LISTED):
            is_inside = (summary[place] >= low) & (summary[place] < high)
            listed += summary[_LISTED + place] * np.float32(is_inside)
        total, weight = listed + summary[-1] * total, summary[-1] * weight
    return total, weight


@inlined
def _summarise(model: RankedWords, scratch: Scratch, state: Array, length: int) -> int:
    """Write the summary of the last ``length`` words. Returns how many successors they have."""
    seen, summary = scratch
    for place in range(len(summary)):
        summary[place] = 0
    backoff = math.exp(np.float64(log_backoff(model.trie, state, length)))
    count, unlisted, least = successors(model.trie, state, length, seen), 0.0, 0
    for index in range(count):
        excess = exp(seen.log_probs[index]) - backoff * exp(seen.lower_log_probs[index])
        rank = model.first_ranks[seen.words[index]]
        while rank != NO_RANK and excess > 0:
            unlisted += min(excess, summary[_LISTED + least])
            if excess > summary[_LISTED + least]:
                summary[least], summary[_LISTED + least] = rank, excess
                for place in range(_LISTED):
                    least = place if summary[_LISTED + place] < summary[_LISTED + least] else least
            rank = model.next_ranks[rank]
    summary[-1] = backoff + unlisted
    return count
