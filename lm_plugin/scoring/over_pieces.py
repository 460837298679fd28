"""A word model that is fed a piece of a word at a time.

The *prefix* is the part of the current word that has been read. Its *look-ahead* estimates the
score of the word that it will become, and each piece scores the change in that estimate:

    L(prefix) = log max(Σ_{w that begins so} P(w), P(unknown) · P_letters(prefix))

Given a back-off model as its guide, ``context_look_ahead.py`` corrects L for the words before.
The piece that ends the word replaces L by the word's real score. A sentence's pieces therefore
add up to its words' scores however it was cut. An unknown word's real score is

    log P(unknown | h) + log P_letters(its spelling | not in the vocabulary),

except that the word ``<unk>`` itself, which an acoustic model may emit, scores log P(<unk> | h).
"""

from __future__ import annotations

import bisect
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.protocol import Model
from lm_plugin.scoring.context_look_ahead import ContextLookAhead
from lm_plugin.scoring.letter_model import WORD_END, LetterModel, next_letter, train_letter_model
from lm_plugin.scoring.prefix_tree import (
    ROOT,
    ByteStrings,
    PrefixTree,
    build_prefix_tree,
    child,
    find_node,
)
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

# A state is a head of four slots, then those of any context look-ahead, then the word model's state
# before the unfinished word. The head holds the prefix's node, the letter model's context and, as
# the bits of floats, log P_letters(prefix) and the score of ending the word here. All four are zero
# between words.
_NODE, _CONTEXT, _LETTERS, _WORD_END_SCORE = range(4)
_HEAD = struct.Struct("2q2d")
_HEAD_WIDTH = 4
_ONLY_STATE = np.zeros(1, dtype=np.int64)

_SPACE = ord(" ")
_UNK_SPELLING = SPECIAL_WORDS[UNKNOWN].encode()


class UnknownWords(NamedTuple):
    """The probability that a word is outside the vocabulary, whatever its spelling."""

    #: log P(unknown), with no context.
    log_mass: float
    #: log P(unknown | h) − log P(<unk> | h).
    log_factor: float


class _Speller(NamedTuple):
    """What the kernels read."""

    #: The last piece is the end of sentence, and is a lone space.
    pieces: ByteStrings
    tree: PrefixTree
    #: The node that spells ``<unk>``.
    unk_node: int
    letters: LetterModel
    unknowns: UnknownWords


class _Walk(NamedTuple):
    """What :func:`_walk` finds: all that can be known without the word model."""

    #: float64 ``[pieces]``: each piece's score, without the word model's part.
    log_probs: Array
    #: int32 ``[2 · pieces]``: the words that were finished. Only ``offsets[-1]`` are filled in.
    words: Array
    #: int64 ``[2 · pieces]``: the position of the piece that finished each of ``words``.
    places: Array
    #: int64 ``[runs + 1]``: where each run's words begin.
    offsets: Array
    #: int32 ``[runs]``: the word that each run's last prefix would be if it ended there.
    last_words: Array


class PieceModel(Model):
    """Ids index ``pieces``, and the one after the last is the end of sentence.

    A piece is bytes, after a space if it starts a word. ``lexicon`` maps spellings to word ids,
    and a word may have several spellings or none. ``frequencies`` is indexed by word id.
    ``guide`` is the back-off model that look-ahead takes the context from.
    """

    def __init__(
        self,
        word_model: Model,
        pieces: Sequence[bytes],
        lexicon: Mapping[bytes, int],
        frequencies: Array,
        unknowns: UnknownWords,
        guide: BackoffModel | None = None,
    ) -> None:
        self._word_model = word_model
        self.end = len(pieces)
        self.history_width = word_model.history_width
        self.pieces, self.lexicon, self.unknowns = pieces, lexicon, unknowns
        spellings = sorted(lexicon)
        self.letters = train_letter_model(ByteStrings.of(spellings))
        if _UNK_SPELLING not in lexicon:
            bisect.insort(spellings, _UNK_SPELLING)
        words = np.array([lexicon.get(spelling, UNKNOWN) for spelling in spellings], dtype=np.int32)
        tree = build_prefix_tree(ByteStrings.of(spellings), words, frequencies[words])
        pieces = [*pieces, b" "]
        unk_node = find_node(tree, _UNK_SPELLING)
        self._speller = _Speller(ByteStrings.of(pieces), tree, unk_node, self.letters, unknowns)
        self._starts_word = [piece.startswith(b" ") for piece in pieces]
        self._in_context = None
        if guide is not None:
            is_same = guide.vocabulary is word_model.vocabulary
            every = np.arange(len(frequencies), dtype=np.int32)
            own_ids = every if is_same else guide.vocabulary.ids(word_model.vocabulary)
            spelt = self._speller.pieces, tree
            self._in_context = ContextLookAhead(guide, own_ids, words, *spelt, _HEAD_WIDTH)
        self._own_width = _HEAD_WIDTH + (self._in_context.width if self._in_context else 0)
        self.state_width = self._own_width + word_model.state_width

    def start(self, sentence_start: bool = True) -> Array:
        head = np.zeros(_HEAD_WIDTH, dtype=np.int64)
        if self._in_context:
            head = np.append(head, self._in_context.start(sentence_start))
        return np.concatenate([head, self._word_model.start(sentence_start)])

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        heads = states[:, : self._own_width].copy()
        walk = self._walk(heads, words, offsets)
        if self._in_context:
            rows = np.arange(len(states)).repeat(offsets[1:] - offsets[:-1])
            self._in_context.add_scores(heads, rows, words, walk.log_probs, advances=True)
        finished = walk.offsets[-1]
        inner = states[:, self._own_width :].copy()
        if finished:
            scores, inner = self._word_model.advance(inner, walk.words[:finished], walk.offsets)
            walk.log_probs[:] += np.bincount(walk.places[:finished], scores, len(words))
        (in_word,) = (heads[:, _NODE] != ROOT).nonzero()
        word_end = heads.view(np.float64)[:, _WORD_END_SCORE]
        word_end[in_word] += self._word_model.peek(inner, in_word, walk.last_words[in_word])
        return walk.log_probs, np.concatenate([heads, inner], axis=1)

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        log_probs = np.empty(len(words))
        has_end = _peek(self._speller, states, states.view(np.float64), parents, words, log_probs)
        if self._in_context:
            self._in_context.add_scores(states, parents, words, log_probs, advances=False)
        if has_end:
            (ends,) = (words == self.end).nonzero()
            log_probs[ends] = super().peek(states, parents[ends], words[ends])
        return log_probs

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        node, context, letters, word_end = _HEAD.unpack_from(state)
        size = 8 * self._own_width
        log_prob, own, inner = 0.0, bytearray(state[:size]), state[size:]
        if self._in_context:
            row, gain = np.ndarray((1, self._own_width), np.int64, own), np.zeros(1)
            piece = np.array([word], dtype=np.int32)
            self._in_context.add_scores(row, _ONLY_STATE, piece, gain, advances=True)
            log_prob = gain.item()
        if self._starts_word[word] and node != ROOT:
            inner = self._word_model.step(inner, self._speller.tree.words.item(node))[1]
            log_prob, node, context, letters = log_prob + word_end, ROOT, 0, 0.0
        if word == self.end:
            ending, inner = self._word_model.step(inner, END)
            return log_prob + ending, bytes(_HEAD.size) + own[_HEAD.size :] + inner
        move = _move(self._speller, node, context, letters, word)
        gain, node, context, letters, word_end, word_so_far = move
        if node != ROOT:
            word_end += self._word_model.step(inner, word_so_far)[0]
        head = _HEAD.pack(node, context, letters, word_end)
        return log_prob + gain, head + own[_HEAD.size :] + inner

    def _walk(self, heads: Array, pieces: Array, offsets: Array) -> _Walk:
        # The end of sentence finishes two words: the last one, and </s>.
        most_words = 2 * len(pieces)
        walk = _Walk(
            np.empty(len(pieces)),
            np.empty(most_words, dtype=np.int32),
            np.empty(most_words, dtype=np.int64),
            np.zeros(len(offsets), dtype=np.int64),
            np.empty(len(heads), dtype=np.int32),
        )
        _walk(self._speller, heads, heads.view(np.float64), pieces, offsets, walk)
        return walk


# The node, the letter model's context, and log P_letters(prefix).
_Prefix = tuple[int, int, float]


@inlined
def _clamped(speller: _Speller, node: int, context: int, letters: float) -> _Prefix:
    """Keeps indices in range, so that another scorer's state cannot crash a kernel."""
    last_node, last_context = len(speller.tree.words) - 1, len(speller.letters.log_probs) - 1
    return min(max(node, 0), last_node), min(max(context, 0), last_context), letters


@inlined
def _prefix_in(speller: _Speller, ints: Array, floats: Array, row: int) -> _Prefix:
    return _clamped(speller, ints[row, _NODE], ints[row, _CONTEXT], floats[row, _LETTERS])


@inlined
def _starts_word(speller: _Speller, piece: int) -> bool:
    return speller.pieces.text[speller.pieces.offsets[piece]] == _SPACE


@inlined
def _extend(speller: _Speller, prefix: _Prefix, piece: int) -> _Prefix:
    node, context, letters = prefix
    first = speller.pieces.offsets[piece] + _starts_word(speller, piece)
    for place in range(first, speller.pieces.offsets[piece + 1]):
        byte = speller.pieces.text[place]
        log_prob, context = next_letter(speller.letters, context, byte)
        node, letters = child(speller.tree, node, byte), letters + log_prob
    return node, context, letters


@inlined
def _look_ahead(speller: _Speller, prefix: _Prefix) -> float:
    node, _, letters = prefix
    return max(speller.tree.log_masses[node], speller.unknowns.log_mass + letters)


@inlined
def _word_end_score(speller: _Speller, prefix: _Prefix) -> float:
    """The score of ending the word here, without the word model's score of that word."""
    node, context, letters = prefix
    look_ahead = _look_ahead(speller, prefix)
    if node == ROOT:
        return 0.0
    if speller.tree.words[node] != UNKNOWN or node == speller.unk_node:
        return -look_ahead
    spelling = letters + speller.letters.log_probs[context, WORD_END]
    return speller.unknowns.log_factor + spelling - speller.letters.log_unseen - look_ahead


@Pinned
@kernel
def _move(
    speller: _Speller, node: int, context: int, letters: float, piece: int
) -> tuple[float, int, int, float, float, int]:
    """One piece within a word: its score, the new head of the state, and the word so far."""
    before = _clamped(speller, node, context, letters)
    node, context, letters = after = _extend(speller, before, piece)
    gain = _look_ahead(speller, after) - _look_ahead(speller, before)
    return gain, node, context, letters, _word_end_score(speller, after), speller.tree.words[node]


@Pinned
@kernel
def _walk(
    speller: _Speller, ints: Array, floats: Array, pieces: Array, offsets: Array, walk: _Walk
) -> None:
    end = len(speller.pieces.offsets) - 2
    count = 0
    for run in range(len(ints)):
        prefix = _prefix_in(speller, ints, floats, run)
        for place in range(offsets[run], offsets[run + 1]):
            piece, word_end = pieces[place], 0.0
            if _starts_word(speller, piece) and prefix[0] != ROOT:
                word_end = _word_end_score(speller, prefix)
                walk.words[count], walk.places[count] = speller.tree.words[prefix[0]], place
                count += 1
                prefix = ROOT, 0, 0.0
            if piece == end:
                walk.words[count], walk.places[count] = END, place
                count += 1
            before = _look_ahead(speller, prefix)
            prefix = _extend(speller, prefix, piece)
            walk.log_probs[place] = word_end + _look_ahead(speller, prefix) - before
        ints[run, _NODE], ints[run, _CONTEXT], floats[run, _LETTERS] = prefix
        floats[run, _WORD_END_SCORE] = _word_end_score(speller, prefix)
        walk.last_words[run] = speller.tree.words[prefix[0]]
        walk.offsets[run + 1] = count


@Pinned
@kernel
def _peek(
    speller: _Speller, ints: Array, floats: Array, parents: Array, pieces: Array, log_probs: Array
) -> bool:
    """Returns whether any piece is the end of sentence, which needs the word model."""
    has_end = False
    for index in range(len(pieces)):
        row, piece = parents[index], pieces[index]
        if _starts_word(speller, piece):
            prefix, base = (ROOT, 0, 0.0), floats[row, _WORD_END_SCORE]
        else:
            prefix = _prefix_in(speller, ints, floats, row)
            base = -_look_ahead(speller, prefix)
        log_probs[index] = base + _look_ahead(speller, _extend(speller, prefix, piece))
        has_end |= piece == len(speller.pieces.offsets) - 2
    return has_end
