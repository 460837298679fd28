"""A unigram and bigram cache of a document's last words.

    P(w) = (1 − λ₁ − λ₂) P(w | h, θ) + λ₁ c(w) / c(·) + λ₂ c(v, w) / c(v, ·)

after the word v. Counts fade linearly with age, and each λ grows with its count. ``<unk>`` is
never cached, as it is no one word, nor is ``</s>``.

The words are a ring of ids, which is scanned: with vector instructions that costs less than
keeping a table in every state would. Slot 0 repeats the last slot, so that every slot has the
word before it on its left.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.text.vocabulary import END, UNKNOWN

#: A power of two. Twice as many words lower the perplexity by only a further 0.15%.
WINDOW = 512
RING_LENGTH = WINDOW + 1
# λ = most · count / (count + half): it tends to `most`, and is half that at the count `half`.
# The values were fitted on LibriSpeech's dev sets.
_MOST_UNIGRAM, _HALF_UNIGRAM = 0.06, 80.0
_MOST_BIGRAM, _HALF_BIGRAM = 0.08, 1.3


@inlined
def remember(ring: Array, words_seen: int, word: int) -> None:
    """Add the word that follows ``words_seen`` others."""
    # WINDOW is a power of two, so `& (WINDOW - 1)` is the remainder after dividing by it.
    ring[1 + (words_seen & (WINDOW - 1))] = word
    ring[0] = ring[WINDOW]


@inlined
def with_cache(ring: Array, words_seen: int, word: int, probability: float) -> float:
    """A word's probability, from what it was without the cache."""
    unigram, unigrams, bigram, bigrams = _counts(ring, words_seen, word)
    kept, unigram_unit, bigram_unit = _interpolation_weights(unigrams, bigrams)
    return kept * probability + unigram_unit * unigram + bigram_unit * bigram


@inlined
def add_cache(ring: Array, words_seen: int, probabilities: Array) -> None:
    """:func:`with_cache` for the whole vocabulary, in place."""
    _, unigrams, _, bigrams = _counts(ring, words_seen, np.int32(UNKNOWN))
    kept, unigram_unit, bigram_unit = _interpolation_weights(unigrams, bigrams)
    for word in range(len(probabilities)):
        probabilities[word] *= kept
    previous = _previous(ring, words_seen)
    for slot in range(WINDOW):
        word = ring[slot + 1]
        if END < word < len(probabilities):
            unit = unigram_unit + bigram_unit * (ring[slot] == previous)
            probabilities[word] += unit * _recency(slot, words_seen)


@inlined
def _counts(ring: Array, words_seen: int, word: int | np.int32) -> tuple[np.int32, ...]:
    """c(w), c(·), c(v, w) and c(v, ·), in units of 1 / WINDOW.

    Numba would widen each sum to int64. The casts keep them int32, so that twice as many fit in a
    vector register.
    """
    previous, wanted = _previous(ring, words_seen), np.int32(word)
    unigram = unigrams = bigram = bigrams = none = np.int32(0)
    for slot in range(WINDOW):
        weight = _recency(slot, words_seen) if ring[slot + 1] > np.int32(END) else none
        paired = weight if ring[slot] == previous else none
        is_wanted = ring[slot + 1] == wanted
        unigrams, bigrams = np.int32(unigrams + weight), np.int32(bigrams + paired)
        unigram = np.int32(unigram + (weight if is_wanted else none))
        bigram = np.int32(bigram + (paired if is_wanted else none))
    return unigram, unigrams, bigram, bigrams


@inlined
def _recency(slot: int, words_seen: int) -> np.int32:
    """WINDOW − 1 for the newest word, down to 0 for the oldest, whose left neighbour is gone."""
    return np.int32(np.int32(np.int32(slot) - np.int32(words_seen)) & np.int32(WINDOW - 1))


@inlined
def _previous(ring: Array, words_seen: int) -> np.int32:
    """The last word, or an id that matches nothing if it is unknown."""
    word = ring[words_seen & (WINDOW - 1)]
    return np.int32(-1) if word == UNKNOWN else word


@inlined
def _interpolation_weights(unigrams: np.int32, bigrams: np.int32) -> tuple[np.float64, ...]:
    """1 − λ₁ − λ₂, λ₁ / c(·) and λ₂ / c(v, ·)."""
    unigram_unit = _MOST_UNIGRAM / np.float64(unigrams + _HALF_UNIGRAM * WINDOW)
    bigram_unit = _MOST_BIGRAM / np.float64(bigrams + _HALF_BIGRAM * WINDOW)
    return 1 - unigram_unit * unigrams - bigram_unit * bigrams, unigram_unit, bigram_unit
