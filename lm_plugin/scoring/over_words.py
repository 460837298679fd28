"""A model of subword units, presented as a model of whole words."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.models.protocol import Model
from lm_plugin.models.units.segmenter import Segmenter, end_to_end
from lm_plugin.text.tokens.markers import WORD_START
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN, Vocabulary

_NUMBERING = threading.Lock()


class OpenVocabulary(Vocabulary):
    """Has every word that the units can spell, and numbers each when it is first asked for."""

    def __init__(self, segmenter: Segmenter, units: Vocabulary) -> None:
        super().__init__([])
        self.segmenter, self.units = segmenter, units
        #: The ids of each word's units.
        self.spellings = [[index] for index in range(len(SPECIAL_WORDS))]

    def id(self, word: str) -> int:
        if word not in self._ids:
            spelling = [self.units.id(unit) for unit in self.segmenter.spell(word)]
            if UNKNOWN in spelling:
                return UNKNOWN
            with _NUMBERING:
                if word not in self._ids:
                    self.spellings.append(spelling)
                    self._words.append(word)
                    self._ids[word] = len(self._words) - 1
        return self._ids[word]

    def ids(self, words: Iterable[str]) -> Array:
        return np.fromiter(map(self.id, words), dtype=np.int32)


class WordsOfUnits(Model):
    """A word's log-probability is the sum of its units', under ``inner``, adapted or not."""

    vocabulary: OpenVocabulary

    def __init__(self, inner: Model, segmenter: Segmenter) -> None:
        self.inner, self.vocabulary = inner, OpenVocabulary(segmenter, inner.vocabulary)
        self.state_width, self.history_width = inner.state_width, inner.history_width

    def start(self, sentence_start: bool = True) -> Array:
        return self.inner.start(sentence_start)

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        units, starts = end_to_end([self.vocabulary.spellings[word] for word in words.tolist()])
        log_probs, states = self.inner.advance(states, units, starts[offsets])
        return np.add.reduceat(log_probs, starts[:-1]), states

    def frequency(self, word: str) -> float:
        """The probability, with no context, of a word's units and then a word boundary."""
        if (word_id := self.vocabulary.id(word)) == UNKNOWN:
            return 0.0
        log_prob, state = self.step(self.start(sentence_start=False).tobytes(), word_id)
        ends = [
            unit[0] == WORD_START or unit == SPECIAL_WORDS[END] for unit in self.inner.vocabulary
        ]
        row = self.inner.rows(np.frombuffer(state, dtype=np.int64)[None].copy())[0]
        return float(np.exp(log_prob + row[ends]).sum())

    def rows(self, states: Array) -> Array:
        raise LmPluginError(
            "a model of units can spell any word, so it has no row of all words; "
            "use step, or the row of scorer.over_tokens"
        )
