"""Cutting words into units, from nothing but a score for each unit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.progress import progress
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.tokens.markers import WORD_START
from lm_plugin.text.vocabulary import SPECIAL_WORDS, Vocabulary

# Any cut into known units beats one that leaves a character unknown.
_UNKNOWN_SCORE = -1e9


class Segmenter:
    """``▁`` starts every word, as a unit of its own or as part of the first one.

    A word is cut where its units' scores sum highest, as Morfessor and sentencepiece's unigram
    models do. With ``merges``, the best-scoring pair of neighbours is joined first, as in BPE.

    >>> Segmenter({"▁": -1, "talo": -5, "ssa": -4, "s": -3, "sa": -4}).spell("talossa")
    ['▁', 'talo', 'ssa']
    """

    def __init__(self, scores: Mapping[str, float], merges: bool = False) -> None:
        # Rounded as they will be stored, so that training and scoring cut alike.
        rounded = np.array(list(scores.values()), dtype=np.float32).tolist()
        self.scores = dict(zip(scores, rounded))
        self.merges = merges
        self._longest = max(map(len, scores), default=1)

    def spell(self, word: str) -> list[str]:
        """A word's units. A character that is in none stands alone."""
        cut = self._merge if self.merges else self._viterbi
        return [word] if word in SPECIAL_WORDS else cut(WORD_START + word)

    def segment(self, corpus: Corpus) -> Corpus:
        """The same text in units, all of which are in its vocabulary, used or not."""
        units = Vocabulary(self.scores)
        words = progress("Cutting words", corpus.vocabulary, len(corpus.vocabulary), "word")
        spellings = [[units.id(unit) for unit in self.spell(word)] for word in words]
        flat, firsts = end_to_end(spellings)
        lengths = np.diff(firsts)[corpus.ids]
        starts = offsets_of(lengths)
        places = (firsts[corpus.ids] - starts[:-1]).repeat(lengths)
        places += np.arange(len(places))
        ids = flat[places]
        cut = Corpus(units, ids, starts[corpus.file_starts], starts[corpus.paragraph_starts])
        return cut.limited(words=self.scores)

    def _viterbi(self, text: str) -> list[str]:
        best, starts = [0.0] + [-math.inf] * len(text), [0] * (len(text) + 1)
        for begin in range(len(text)):
            for end in range(begin + 1, min(begin + self._longest, len(text)) + 1):
                missing = _UNKNOWN_SCORE if end == begin + 1 else -math.inf
                score = best[begin] + self.scores.get(text[begin:end], missing)
                if score > best[end]:
                    best[end], starts[end] = score, begin
        units, end = [], len(text)
        while end:
            units.append(text[starts[end] : end])
            end = starts[end]
        return units[::-1]

    def _merge(self, text: str) -> list[str]:
        units = list(text)
        while True:
            joined = [self.scores.get(a + b, -math.inf) for a, b in zip(units, units[1:])]
            if max(joined, default=-math.inf) == -math.inf:
                return units
            first = joined.index(max(joined))
            units[first : first + 2] = [units[first] + units[first + 1]]


def end_to_end(lists: Sequence[Sequence[Any]], dtype: Any = np.int32) -> tuple[Array, Array]:
    """The lists' items in one array, and where each list begins."""
    return np.fromiter(chain.from_iterable(lists), dtype=dtype), offsets_of(list(map(len, lists)))
