"""The histories of the training text, as far as a set of features can tell them apart."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.maxent.features import NO_WORD, Features
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.ngram_set import ABSENT
from lm_plugin.text.vocabulary import BEGIN, END


class Histories:
    """f(h) of equation 26, for every pair of words u v and every longer n-gram that is a feature.

    They are numbered by length, pairs first. ``counts`` says how many words of the text have each
    as their longest, and ``shorter[h]`` is h without its oldest word.
    """

    def __init__(self, counts: Counts, features: Features) -> None:
        self._pairs = counts.ngram_set.levels[1]
        self.u = np.append(self._pairs.contexts, np.int32(NO_WORD))
        self.v = np.append(self._pairs.words, np.int32(BEGIN))
        levels = features.ngrams.levels
        self.starts = offsets_of([len(self.u), *map(len, levels[2:-1])])

        nodes = self._pairs.find(levels[1].contexts, levels[1].words)
        #: For each depth from 1, the history that each of its n-grams is.
        self.of_ngrams = {1: nodes}
        totals = [np.append(counts.counts[1], counts.counts[0][BEGIN]) * (self.v != END)]
        shorter = [np.full(len(self.u), ABSENT)]
        for depth, level in enumerate(levels[2:-1], 2):
            nodes = counts.ngram_set.levels[depth].find(nodes[level.contexts], level.words)
            totals.append(counts.counts[depth][nodes] * (level.words != END))
            shorter.append(self.of_ngrams[depth - 1][level.suffixes])
            self.of_ngrams[depth] = self.starts[depth - 1] + np.arange(len(level))
        self.shorter = np.concatenate(shorter)
        self.counts = np.concatenate(totals, dtype=np.float64)
        longer = slice(len(self.u), None)
        self.counts -= np.bincount(self.shorter[longer], self.counts[longer], len(self.counts))

    def ending_at(self, depth: int) -> slice:
        """The histories of ``depth + 1`` words."""
        return slice(self.starts[depth - 1], self.starts[depth])

    def longest(self, u: Array, v: Array, nodes: list[Array]) -> Array:
        """Each history's number, given its last words and its suffixes' nodes, a depth each."""
        found = self._pairs.find(u, v).astype(np.int64)
        for depth, suffixes in enumerate(nodes[2:], 2):
            found = np.where(suffixes == ABSENT, found, self.starts[depth - 1] + suffixes)
        return found
