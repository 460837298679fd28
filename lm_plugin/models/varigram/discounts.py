"""Kneser-Ney discounts that are fitted to held-out text.

Counts of counts cannot give them here: a varigram holds the n-grams that looked best in its
training text, so their counts overstate them, and by more the fewer it holds.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.discounting import KneserNey
from lm_plugin.ngram.ngram_set import ABSENT
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN

#: The least count of each class of counts that shares a discount.
CLASSES = np.array([1, 2, 3, 5, 9, 17])
_USUAL = np.array([0.75, 1.15, 1.5, 1.7, 1.9, 2.0])
# The precision of a Gaussian prior around the usual discounts, which decides where text is scarce.
_PRIOR_PRECISION = 4.0
_LEAST, _LONGEST_STEP = 0.05, 0.25
_CLASS_OF_COUNT = np.searchsorted(CLASSES, np.arange(CLASSES[-1] + 1), side="right") - 1


class _LevelTerms(NamedTuple):
    """One level's P(w | h) for held-out words, as a linear function of that level's discounts D:

    frequency − D · own_slopes + (base_backoff + D · backoff_slopes) · P(w | h')
    """

    #: [words]: the positions in the held-out text of the words whose context h the level has.
    words: Array
    #: [words]: c(hw) / C(h), with no discount.
    frequencies: Array
    #: [words]: backoff(h) with no discount, which is what pruning left to it.
    base_backoffs: Array
    #: [classes, words]: the number of h's n-grams in each class of counts, over C(h).
    backoff_slopes: Array
    #: [classes, words]: 1 / C(h) in the class of c(hw), and 0 in the others.
    own_slopes: Array


class TunedKneserNey(KneserNey):
    """Has a discount for each order and each of ``CLASSES``."""

    def __init__(self, by_class: Array | None = None) -> None:
        self.by_class = _USUAL[None] if by_class is None else by_class
        self.discounts = self.by_class[:, _CLASS_OF_COUNT]
        self.discounts[:, 0] = 0

    def tuned(self, counts: Counts, held_out: Corpus, sweeps: int = 2) -> TunedKneserNey:
        """Move these discounts towards the best for ``counts``. A new order starts as the last.

        A probability is linear in each discount, so the log-likelihood is concave in it, and
        Newton's method takes them one at a time.
        """
        by_class = self.by_class.take(np.arange(counts.order), axis=0, mode="clip")
        ids = held_out.with_vocabulary(counts.vocabulary).ids
        levels = list(self._level_terms(counts, ids))
        for _ in range(sweeps):
            probs, lowers = np.full(len(ids), 1 / (len(counts.vocabulary) - 1)), []
            for level, discounts in zip(levels, by_class):
                lowers.append(probs[level.words])
                backoffs = level.base_backoffs + discounts @ level.backoff_slopes
                probs[level.words] = (
                    level.frequencies - discounts @ level.own_slopes + backoffs * lowers[-1]
                )
            weights_above = np.ones(len(ids))
            for level, discounts, lower in reversed(list(zip(levels, by_class, lowers))):
                slopes = weights_above[level.words] * (
                    level.backoff_slopes * lower - level.own_slopes
                )
                probs[level.words] = _newton_steps(discounts, slopes, probs[level.words])
                weights_above[level.words] *= level.base_backoffs + discounts @ level.backoff_slopes
        return TunedKneserNey(by_class)

    def _level_terms(self, counts: Counts, ids: Array) -> Iterator[_LevelTerms]:
        words = np.flatnonzero(ids != BEGIN)
        contexts = np.zeros(len(words), dtype=np.int32)
        for depth, level in enumerate(counts.ngram_set.levels):
            events, totals = self.events(counts, depth)
            classes = _CLASS_OF_COUNT.take(events, mode="clip")
            seen = events > 0
            cells = classes[seen] * level.context_count + level.contexts[seen]
            members = np.bincount(cells, minlength=len(CLASSES) * level.context_count)
            scales = 1 / np.maximum(totals[contexts], 1)
            backoff_slopes = members.reshape(len(CLASSES), -1)[:, contexts] * scales
            base_backoffs = 1 - level.sum_by_context(events)[contexts] * scales

            ngrams = level.find(contexts, ids[words])
            stored = np.flatnonzero(ngrams != ABSENT)
            frequencies, own_slopes = np.zeros(len(words)), np.zeros_like(backoff_slopes)
            frequencies[stored] = events[ngrams[stored]] * scales[stored]
            own_slopes[classes[ngrams[stored]], stored] = scales[stored] * seen[ngrams[stored]]
            yield _LevelTerms(words, frequencies, base_backoffs, backoff_slopes, own_slopes)

            ngram_at = np.full(len(ids), ABSENT, dtype=np.int32) if depth else ids
            ngram_at[words] = ngrams
            words = words[ngram_at[words - 1] != ABSENT]
            contexts = ngram_at[words - 1]


def _newton_steps(discounts: Array, slopes: Array, probs: Array) -> Array:
    """Change one order's discounts in place, given ∂P/∂D, and return the new probabilities."""
    for index, (slope, least_count) in enumerate(zip(slopes, CLASSES)):
        relative, old = slope / probs, discounts[index]
        gradient = relative.sum() + _PRIOR_PRECISION * (_USUAL[index] - old)
        step = gradient / (relative @ relative + _PRIOR_PRECISION)
        longest = _LONGEST_STEP * least_count
        new = np.clip(old + np.clip(step, -longest, longest), _LEAST, least_count - _LEAST)
        discounts[index], probs = new, probs + (new - old) * slope
    return probs
