"""A word model over a script that writes no spaces, such as Chinese, Japanese or Thai.

A word may end before or after any character of such a script, whether or not the tokens write a
space there. Between two letters of another script, it ends only where they do. A text scores as
its best segmentation, as it would in a lexicon graph:

    score(text) = max over segmentations w_1 … w_n of Σ_i log P(w_i | w_1 … w_{i−1})

A state holds the best segmentations of the text so far, each as a state of a model over pieces.
A piece scores the change in the best one's score, look-ahead included.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.protocol import Model
from lm_plugin.text.tokens.markers import UNSPACED

#: How many segmentations a state holds.
PATHS = 16

# A state is: what the text so far ends in; each path's score less the best one's, as float bits,
# or −inf for a slot that is not in use; each path's word starts, as a bit for each piece with the
# latest lowest; and each path's own state. The best is last, so its history ends the state.
_ENDING, _SCORES, _STARTS = 0, slice(1, 1 + PATHS), slice(1 + PATHS, 1 + 2 * PATHS)
_HEAD_WIDTH = 1 + 2 * PATHS
# What the text so far can end in.
_NOTHING, _UNSPACED_CHARACTER, _LETTER, _LETTER_AND_SPACE = _ENDINGS = range(4)
# Keeps a path alive where the LM gives it no probability, since there may be no other.
_LOWEST_LOG_PROB = -1e9


class Script:
    """Tells the characters that need no spaces by their first byte, which tokens may hold alone."""

    def __init__(self, letters: Iterable[str]) -> None:
        first_bytes = {letter.encode()[0] for letter in letters if UNSPACED.match(letter)}
        self.first_bytes = bytes(sorted(first_bytes.union(range(0xE3, 0xEA))))  # Han and kana
        self._piece = re.compile(
            rb" ?(?:[%s][\x80-\xbf]*|[\x80-\xbf]+|[^ %s]+)| " % (self.first_bytes, self.first_bytes)
        )

    def cut(self, spelt: bytes) -> list[bytes]:
        """Pieces inside which no word can end. Each may start with a space."""
        return self._piece.findall(spelt)


class _Choices(NamedTuple):
    """The paths that a piece leaves, each ``[states, PATHS]`` with the best last."""

    scores: Array
    starts: Array
    #: The path that each continues, and 1 where it starts a word with this piece.
    sources: Array
    breaks: Array


def inner_pieces(pieces: Sequence[bytes]) -> list[bytes]:
    """What :class:`UnspacedModel` feeds its model: each piece within a word, then starting one."""
    texts = [piece.lstrip(b" ") or b" " for piece in pieces]
    return [form for text in texts for form in (text, b" " + text.lstrip(b" "))]


class UnspacedModel(Model):
    """Ids index ``pieces``, which ``script`` has cut, and the next one is the end of sentence.

    Args:
        inner: A model over ``inner_pieces(pieces)``.
        pieces: They must include every single byte.
        script: Which characters need no spaces.
        order: Paths whose last ``order`` words start at the same places are recombined.
        marks_words: False of a table whose spaces only separate its tokens.
    """

    def __init__(
        self, inner: Model, pieces: Sequence[bytes], script: Script, order: int, marks_words: bool
    ) -> None:
        self._inner, self._script, self._order = inner, script, order
        self._numbers = {piece: number for number, piece in enumerate(pieces)}
        self.end = len(pieces)
        self.state_width = _HEAD_WIDTH + PATHS * inner.state_width
        self.history_width = inner.history_width
        rules = [[_rule(script, e, piece, marks_words) for e in _ENDINGS] for piece in pieces]
        table = np.array([*rules, [(True, False, _NOTHING)] * len(_ENDINGS)])
        # bool ``[pieces, endings, 2]``: may the piece continue a word, and may it start one?
        self._allowed = table[:, :, :2].astype(bool)
        # int64 ``[pieces, endings]``: what the text ends in after the piece.
        self._next_ending = table[:, :, 2]
        # bool ``[pieces]``: false of a lone space, which changes nothing but the ending.
        self._has_text: Array = np.asarray(self._allowed.any(axis=(1, 2)))

    def start(self, sentence_start: bool = True) -> Array:
        state = np.zeros(self.state_width, dtype=np.int64)
        state.view(np.float64)[_SCORES][:-1] = -np.inf
        state[-self._inner.state_width :] = self._inner.start(sentence_start)
        return state

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        best = self._candidates(states, parents, words).max(axis=1)
        return np.where(self._has_text[words], best, 0.0)

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        log_probs, states, lengths = np.zeros(len(words)), states.copy(), np.diff(offsets)
        for step in range(lengths.max(initial=0)):
            runs = np.flatnonzero(lengths > step)
            places = offsets[runs] + step
            endings = self._next_ending[words[places], _endings(states[runs])]
            has_text = self._has_text[words[places]]
            moved, places = runs[has_text], places[has_text]
            choices = self._choose(states[moved], words[places])
            log_probs[places] = choices.scores[:, -1]
            states[moved] = self._follow(states[moved], words[places], choices)
            states[runs, _ENDING] = endings
        return log_probs, states

    def segment(self, text: str) -> list[str]:
        """The best segmentation of a sentence."""
        pieces = []
        for piece in self._script.cut(text.encode(errors="replace")):
            pieces += [piece] if piece in self._numbers else [bytes([byte]) for byte in piece]
        state, steps = self.start_row.copy(), []
        for piece, number in [*((p, self._numbers[p]) for p in pieces), (b"", self.end)]:
            ending, ids = self._next_ending[number, state[0, _ENDING]], np.array([number])
            if self._has_text[number]:
                steps.append((piece.lstrip(b" "), self._choose(state, ids)))
                state = self._follow(state, ids, steps[-1][1])
            state[0, _ENDING] = ending
        path, backwards = PATHS - 1, []
        for piece, choices in reversed(steps):
            backwards.append(b" " + piece if choices.breaks[0, path] else piece)
            path = choices.sources[0, path]
        return [word.decode(errors="replace") for word in b"".join(backwards[::-1]).split()]

    def _candidates(self, states: Array, parents: Array, pieces: Array) -> Array:
        """``[pieces, 2 · PATHS]``: each path's score if its word goes on, then if one starts."""
        allowed = self._allowed[pieces, _endings(states)[parents]]
        before = states.view(np.float64)[parents, _SCORES]
        scores = np.where(allowed[:, :, None], before[:, None, :], -np.inf)
        rows, breaks, paths = np.isfinite(scores).nonzero()
        sources, ids = parents[rows] * PATHS + paths, self._inner_ids(pieces[rows], breaks)
        log_probs = self._inner.peek(self._paths(states), sources, ids)
        scores[rows, breaks, paths] += np.maximum(log_probs, _LOWEST_LOG_PROB)
        return scores.reshape(len(pieces), 2 * PATHS)

    def _choose(self, states: Array, pieces: Array) -> _Choices:
        scores = self._candidates(states, np.arange(len(states)), pieces)
        # Make room for this piece's bit, and set it in the candidates that start a word.
        shifted = states[:, _STARTS] << 1
        starts = _lowest_set_bits(np.concatenate([shifted, shifted | 1], axis=1), self._order)
        starts[pieces == self.end] = 0
        rows = np.arange(len(states))[:, None]
        ranked = np.argsort(-scores, axis=1, kind="stable")
        scores, starts = scores[rows, ranked], starts[rows, ranked]
        has_better_twin = np.tril(starts[:, :, None] == starts[:, None, :], -1).any(axis=2)
        scores[has_better_twin] = -np.inf
        kept = np.argsort(-scores, axis=1, kind="stable")[:, PATHS - 1 :: -1]
        breaks, sources = np.divmod(ranked[rows, kept], PATHS)
        return _Choices(scores[rows, kept], starts[rows, kept], sources, breaks)

    def _follow(self, states: Array, pieces: Array, choices: _Choices) -> Array:
        """The states of the chosen paths. What the text ends in is left to the caller."""
        is_live = np.isfinite(choices.scores)
        rows = is_live.nonzero()[0]
        sources = self._paths(states)[rows * PATHS + choices.sources[is_live]]
        ids = self._inner_ids(pieces[rows], choices.breaks[is_live])
        paths = np.zeros((len(states), PATHS, self._inner.state_width), dtype=np.int64)
        paths[is_live] = self._inner.advance(sources, ids, np.arange(len(ids) + 1))[1]
        after = np.empty_like(states)
        after.view(np.float64)[:, _SCORES] = choices.scores - choices.scores[:, -1:]
        after[:, _STARTS] = choices.starts * is_live
        after[:, _HEAD_WIDTH:] = paths.reshape(len(states), self.state_width - _HEAD_WIDTH)
        return after

    def _paths(self, states: Array) -> Array:
        """``[states · PATHS, width]``: the states of the inner model."""
        return states[:, _HEAD_WIDTH:].copy().reshape(-1, self._inner.state_width)

    @staticmethod
    def _inner_ids(pieces: Array, breaks: Array) -> Array:
        return (2 * pieces + breaks).astype(np.int32)


def _rule(script: Script, ending: int, piece: bytes, marks_words: bool) -> tuple[bool, bool, int]:
    """Whether a piece may continue a word, whether it may start one, and the text's new ending."""
    text = piece.lstrip(b" ")
    if not text:
        return False, False, _LETTER_AND_SPACE if ending == _LETTER else ending
    is_unspaced = text[0] in script.first_bytes
    new_ending = _UNSPACED_CHARACTER if is_unspaced else _LETTER
    follows_space = text != piece or ending == _LETTER_AND_SPACE
    if ending == _NOTHING:
        return False, True, new_ending
    if 0x80 <= text[0] < 0xC0 and not follows_space:  # The rest of a character's bytes.
        return True, False, ending
    if is_unspaced or ending == _UNSPACED_CHARACTER or (follows_space and not marks_words):
        return True, True, new_ending
    return not follows_space, follows_space, new_ending


def _endings(states: Array) -> Array:
    """Clipped, so that another scorer's state gives a wrong score and not a traceback."""
    return states[:, _ENDING].clip(0, len(_ENDINGS) - 1)


def _lowest_set_bits(masks: Array, count: int) -> Array:
    higher = masks
    for _ in range(count):
        higher = higher & (higher - 1)  # Clears the lowest bit that is set.
    return masks ^ higher
