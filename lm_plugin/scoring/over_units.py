"""A model of subword units that is fed an acoustic model's pieces, which cut words elsewhere.

A piece scores the change in the look-ahead of the unfinished word, whose units are u_1 … u_k:

    L = max_j [log P(u_1 … u_j | h) + log Σ_{units v that begin with u_{j+1} … u_k} P(v)]

The piece that ends the word replaces L by its real score, so pieces add up to words.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base import blocks
from lm_plugin.base.arrays import Array
from lm_plugin.models.protocol import Model
from lm_plugin.models.units.segmenter import end_to_end
from lm_plugin.scoring.over_words import WordsOfUnits
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

# A state is the unfinished word's bytes, then L as float bits, then the state before that word.
# A word that outgrows its slots is ended there.
_SPELLING_SLOTS = 8
_LOOK_AHEAD, _HEAD_WIDTH = _SPELLING_SLOTS, _SPELLING_SLOTS + 1
_SPELLING = np.dtype(f"S{8 * _SPELLING_SLOTS}")
_REMEMBERED_MOVES = 1 << 17


class _Move(NamedTuple):
    """What a piece does to an unfinished word, whatever came before that word."""

    #: The unfinished word after the piece.
    spelling: bytes
    #: The units of the word that the piece ended, if any.
    finished: list[int]
    #: Those, followed by the units of the unfinished word.
    units: list[int]
    #: For each of ``units``, the second term of L where u_j is the unit before it.
    tails: list[float]


class PiecesOfUnits(Model):
    """Ids index ``pieces``, as those of a ``PieceModel`` do.

    ``lm_word`` gives the word to score for one that the pieces spell. ``frequencies`` are those of
    the units.
    """

    def __init__(
        self,
        words: WordsOfUnits,
        pieces: Sequence[bytes],
        lm_word: Callable[[str], str],
        frequencies: Array,
    ) -> None:
        self._inner, self._segmenter = words.inner, words.vocabulary.segmenter
        self._pieces, self._lm_word, self.end = [*pieces, b" "], lm_word, len(pieces)
        self.state_width = _HEAD_WIDTH + words.state_width
        self.history_width = words.history_width
        masses: Counter[str] = Counter()
        for unit, frequency in list(zip(words.inner.vocabulary, frequencies))[len(SPECIAL_WORDS) :]:
            masses.update({unit[:length]: frequency for length in range(1, len(unit) + 1)})
        self._log_masses = {start: math.log(mass) for start, mass in masses.items() if mass}
        self._moves: dict[tuple[bytes, int], _Move] = {}

    def start(self, sentence_start: bool = True) -> Array:
        head = np.zeros(_HEAD_WIDTH, dtype=np.int64)
        return np.concatenate([head, self._inner.start(sentence_start)])

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        chosen = states[parents]
        return self._totals(chosen, self._moves_of(chosen, words)) - _look_ahead(chosen)

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        log_probs, states, lengths = np.empty(len(words)), states.copy(), np.diff(offsets)
        for step in range(lengths.max(initial=0)):
            runs = np.flatnonzero(lengths > step)
            places = offsets[runs] + step
            log_probs[places], states[runs] = self._step(states[runs], words[places])
        return log_probs, states

    def _step(self, states: Array, pieces: Array) -> tuple[Array, Array]:
        moves = self._moves_of(states, pieces)
        totals = self._totals(states, moves)
        units, starts = end_to_end([move.finished for move in moves])
        log_probs, inner = self._inner.advance(states[:, _HEAD_WIDTH:].copy(), units, starts)
        look_ahead = totals - np.bincount(blocks.owners(starts, np.int64), log_probs, len(moves))
        spellings = np.array([move.spelling for move in moves], dtype=_SPELLING)
        heads = [spellings[:, None].view(np.int64), look_ahead[:, None].view(np.int64)]
        return totals - _look_ahead(states), np.concatenate([*heads, inner], axis=1)

    def _totals(self, states: Array, moves: list[_Move]) -> Array:
        """The score of the word that each move ends, plus L of the one that it leaves open."""
        units, starts = end_to_end([move.units for move in moves])
        tails = end_to_end([move.tails for move in moves], np.float64)[0]
        owners = blocks.owners(starts, np.int64)
        log_probs = self._inner.advance(states[:, _HEAD_WIDTH:].copy(), units, starts)[0]
        # Each move is summed alone, so that its score does not depend on the rest of the batch.
        places = np.arange(len(units)) - starts[owners]
        sums = np.zeros((len(moves), places.max(initial=0) + 2))
        sums[owners, places + 1] = log_probs
        np.cumsum(sums, axis=1, out=sums)
        sums[owners, places] += tails
        return sums.max(axis=1)

    def _moves_of(self, states: Array, pieces: Array) -> list[_Move]:
        if len(self._moves) > _REMEMBERED_MOVES:
            self._moves = {}
        spellings = states[:, :_SPELLING_SLOTS].copy().view(_SPELLING)[:, 0]
        keys, known = zip(spellings.tolist(), pieces.tolist()), self._moves
        return [known.get(key) or known.setdefault(key, self._move(*key)) for key in keys]

    def _move(self, spelling: bytes, piece: int) -> _Move:
        text, ended = self._pieces[piece], []
        if text.startswith(b" ") or len(spelling + text) > _SPELLING.itemsize:
            ended = self._units_of(spelling.decode(errors="replace"))
            spelling, text = b"", text.lstrip(b" ")[: _SPELLING.itemsize]
        spelling += text
        begun = self._segmenter.spell(spelling.decode(errors="ignore")) if spelling else []
        tails = [self._log_masses.get("".join(begun[j:]), -math.inf) for j in range(len(begun))]
        id_of = self._inner.vocabulary.id
        finished = [*map(id_of, ended), *[END] * (piece == self.end)]
        units = [*finished, *map(id_of, begun)]
        return _Move(spelling, finished, units, [-math.inf] * len(finished) + tails)

    def _units_of(self, word: str) -> list[str]:
        if word == SPECIAL_WORDS[UNKNOWN]:
            return [word]
        return self._segmenter.spell(self._lm_word(word)) if word else []


def _look_ahead(states: Array) -> Array:
    return states.view(np.float64)[:, _LOOK_AHEAD]
