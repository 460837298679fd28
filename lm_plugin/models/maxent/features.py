"""The features of equation 27, and the count of each, which the model is fitted to match."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.ngram_set import Level, NgramSet
from lm_plugin.text.vocabulary import END, Vocabulary

#: Where the two kinds that are not n-grams stand among :attr:`Features.levels`.
SKIPS, TRIGGERS = -2, -1
#: Stands for a word that is not there, such as the one before ``<s>``: nothing follows it.
NO_WORD = END


@dataclass(frozen=True)
class Features:
    """N-grams of three orders or more, and pairs (earlier word, predicted word) of two kinds.

    Whatever has a value for each feature, such as ``counts``, is one vector: the n-grams order by
    order, the skip bigrams, then the triggers.
    """

    ngrams: NgramSet
    #: Skip bigrams: the word two back, and the predicted word.
    skips: NgramSet
    #: Trigger pairs: an earlier word of the sentence, and the predicted word.
    triggers: NgramSet
    #: float64 [features]: how often each is on at its own word in the text.
    counts: Array

    @staticmethod
    def seen_in(counts: Counts) -> Features:
        """Every n-gram and skip bigram that was counted."""
        bigrams, trigrams = counts.ngram_set.levels[1:3]
        # A trigram's skip bigram, with its first word in the high 32 bits and its last in the low.
        keys = (bigrams.contexts[trigrams.contexts].astype(np.int64) << 32) | trigrams.words
        keys, places = np.unique(keys, return_inverse=True)
        totals = [
            *map(counts.predicted, range(counts.order)),
            np.bincount(places, counts.counts[2]),
        ]
        return Features(
            counts.ngram_set,
            word_pairs(counts.vocabulary, keys >> 32, keys.astype(np.int32)),
            word_pairs(counts.vocabulary, keys[:0], keys[:0]),
            np.concatenate(totals, dtype=np.float64),
        )

    @property
    def levels(self) -> list[Level]:
        return [*self.ngrams.levels, self.skips.levels[1], self.triggers.levels[1]]

    @property
    def starts(self) -> Array:
        """Where each level begins in a vector."""
        return offsets_of(list(map(len, self.levels)))

    def split(self, vector: Array) -> list[Array]:
        """A view of each level's part of a vector."""
        return np.split(vector, self.starts[1:-1])

    def subset(self, keep: Array) -> Features:
        """The features under a mask that has all unigrams, and an n-gram's prefix and suffix."""
        masks = self.split(keep)
        return Features(
            self.ngrams.subset(masks[:SKIPS]),
            self.skips.subset([masks[0], masks[SKIPS]]),
            self.triggers.subset([masks[0], masks[TRIGGERS]]),
            self.counts[keep],
        )

    def with_triggers(self, triggers: NgramSet, counts: Array) -> Features:
        others = self.counts[: self.starts[TRIGGERS - 1]]
        return replace(self, triggers=triggers, counts=np.concatenate([others, counts]))

    def above(self, cutoffs: Sequence[float]) -> Array:
        """A mask of the features seen more often than the cutoff of their order.

        A skip bigram has the bigrams' threshold. Unigrams and triggers all pass.
        """
        bounds = [-1, *cutoffs[1:], cutoffs[1] if cutoffs[2] < np.inf else np.inf, -1]
        return self.counts > np.repeat(bounds, np.diff(self.starts))

    def skips_within(self, depth: int) -> Array:
        """The skip bigram that each n-gram of three words or more ends in, or ``ABSENT``."""
        levels = self.ngrams.levels
        earlier = levels[1].contexts[levels[2].contexts]
        skips = self.skips.levels[1].find(earlier, levels[2].words)
        for level in levels[3 : depth + 1]:
            skips = skips[level.suffixes]
        return skips


def word_pairs(vocabulary: Vocabulary, earlier: Array, predicted: Array) -> NgramSet:
    """Sorted, distinct pairs of words, held as bigrams are."""
    return NgramSet(vocabulary).extended(earlier, predicted)


def sum_present(indices: Array, values: Array, size: int) -> Array:
    """``np.bincount`` that leaves out what is ``ABSENT``."""
    return np.bincount(indices + 1, values, size + 1)[1:]
