"""Any model, of words or of tokens, under an acoustic model's token ids."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.protocol import Model, StaticModel
from lm_plugin.scoring.over_pieces import PieceModel, UnknownWords
from lm_plugin.scoring.over_units import PiecesOfUnits
from lm_plugin.scoring.over_words import WordsOfUnits
from lm_plugin.scoring.token_fit import find_unit, is_boundary
from lm_plugin.text.spellings import DEFAULT_SPELLINGS, Spellings, spelling_map
from lm_plugin.text.tokens.table import WORD_START, Tokens, TokenTable, token_table
from lm_plugin.text.vocabulary import SPECIAL_WORDS, UNKNOWN

_PIECE = re.compile(rb" [^ ]*|[^ ]+")
# The least mass that unseen words are given, as a share of what the vocabulary would have if
# every word were as rare as its rare ones.
_UNSEEN_SHARE = 0.3
# A small vocabulary has no rare words, and would give away far too much.
_MOST_UNSEEN_MASS = 0.02
_LEAST_LOG_PROB = -700.0


def model_over_tokens(
    word_model: Model, lm: StaticModel, tokens: Tokens, spellings: Spellings | None = None
) -> Model:
    """``word_model``, which is ``lm`` or ``lm`` adapted, with tokens for its ids."""
    bare = token_table(tokens)
    words, frequencies = list(lm.vocabulary), lm.word_frequencies()
    if isinstance(word_model, WordsOfUnits):
        # To the checks of case and alphabet, the units stand for the words that they spell.
        spelt = [word.lstrip(WORD_START) for word in words]
        unit = find_unit(bare, spelt, frequencies)
        unit = "word" if unit == "token" else unit
    else:
        unit = find_unit(bare, words, frequencies)
    if spellings is None:
        fitting = _fitting_spellings(word_model, frequencies)
        spellings = DEFAULT_SPELLINGS if unit == "token" else fitting
    lm_names = _boundary_names(bare, words) if unit == "token" else None
    table = TokenTable(bare.symbols, spelling_map(spellings), unit, lm_names, blank=bare.blank)
    rebuild = partial(model_over_tokens, word_model, lm, bare, table.spellings)
    if unit == "token":
        own_ids = [list(map(lm.vocabulary.id, table.units([token]))) for token in range(table.end)]
        return TokenModel(table, word_model, own_ids, rebuild)

    parts = [_PIECE.findall(piece) for piece in table.pieces]
    pieces = sorted({piece for part in parts for piece in part})
    numbers = {piece: number for number, piece in enumerate(pieces)}
    numbered = [[numbers[piece] for piece in part] for part in parts]
    if isinstance(word_model, WordsOfUnits):
        over_units = PiecesOfUnits(word_model, pieces, table.spellings, frequencies)
        return TokenModel(table, over_units, numbered, rebuild)
    lexicon = {word.encode(): index for index, word in enumerate(words)}
    for special in SPECIAL_WORDS:
        del lexicon[special.encode()]
    lexicon.update({own.encode(): lm.vocabulary.id(word) for own, word in table.spellings.items()})
    inner = PieceModel(word_model, pieces, lexicon, frequencies, _unknowns(lm, frequencies))
    return TokenModel(table, inner, numbered, rebuild)


def _fitting_spellings(lm: Model, frequencies: Array) -> dict[str, str]:
    """The default spellings that the LM's own text prefers."""

    def frequency(word: str) -> float:
        if isinstance(lm, WordsOfUnits):
            return lm.frequency(word)
        return frequencies[lm.vocabulary.id(word)] if word in lm.vocabulary else 0.0

    return {
        own: word for own, word in DEFAULT_SPELLINGS.items() if frequency(word) > frequency(own)
    }


def _boundary_names(table: TokenTable, words: Sequence[str]) -> dict[str, str]:
    """A token model may say ``|`` where the table says ``<space>``."""
    own = [word for word in words if is_boundary(word)]
    spaces = (symbol for symbol, piece in zip(table.symbols, table.pieces) if piece == b" ")
    return {symbol: own[0] for symbol in spaces if own and symbol not in own}


def _unknowns(lm: StaticModel, frequencies: Array) -> UnknownWords:
    """Turn ``<unk>`` into the class of all unknown words.

    With a full vocabulary it has the probability of one unseen word, or next to none, so it is
    scaled up to the least mass that unseen words are given. A limited one's is mostly above that.
    """
    unigrams = lm.rows(lm.start(sentence_start=False)[None])[0]
    known = unigrams[len(SPECIAL_WORDS) :]
    rare = np.quantile(known.clip(_LEAST_LOG_PROB), 0.1)
    unseen = min(np.log(_UNSEEN_SHARE * len(known)) + rare, np.log(_MOST_UNSEEN_MASS))
    own = max(unigrams[UNKNOWN], _LEAST_LOG_PROB)
    log_factor = max(unseen - own, 0.0)
    log_mass = np.log(max(frequencies[UNKNOWN], 1e-300)) if not log_factor else unseen
    return UnknownWords(float(log_mass), float(log_factor))


class TokenModel(Model):
    """Feeds each token to ``inner`` as its ``parts``, which are ids of that model.

    Most tokens are one part. The blank and other control symbols are none, so they score 0 and
    change nothing. A token that spans a word boundary is several.
    """

    def __init__(
        self,
        table: TokenTable,
        inner: Model,
        parts: Sequence[Sequence[int]],
        rebuild: Callable[[], Model],
    ) -> None:
        self.vocabulary, self.end = table, table.end
        self.state_width, self.history_width = inner.state_width, inner.history_width
        self.inner, self.parts, self._rebuild = inner, parts, rebuild
        self._parts = [*parts, [inner.end]]
        self._counts = np.array([len(part) for part in self._parts])
        self._firsts = offsets_of(self._counts)
        self._flat = np.array([each for part in self._parts for each in part], dtype=np.int32)
        self._only = np.where(self._counts == 1, self._flat[self._firsts[:-1]], np.int32(-1))

    def __reduce__(self) -> tuple[Any, ...]:
        """The LM pickles as its path, and the prefix tree is built again."""
        return self._rebuild, ()

    def start(self, sentence_start: bool = True) -> Array:
        return self.inner.start(sentence_start)

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        total = 0.0
        for part in self._parts[word]:
            log_prob, state = self.inner.step(state, part)
            total += log_prob
        return total, state

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        only = self._only.take(words)
        if only.min(initial=0) >= 0:
            return self.inner.advance(states, only, offsets)
        counts = self._counts[words]
        firsts = offsets_of(counts)
        owners = np.arange(len(words)).repeat(counts)
        parts = self._flat[(self._firsts[words] - firsts[:-1])[owners] + np.arange(len(owners))]
        log_probs, states = self.inner.advance(states, parts, firsts[offsets])
        return np.bincount(owners, log_probs, len(words)).astype(np.float64), states

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        only = self._only.take(words)
        if only.min(initial=0) >= 0:
            return self.inner.peek(states, parents, only)
        log_probs = np.zeros(len(words))
        single, several = only >= 0, self._counts[words] > 1
        log_probs[single] = self.inner.peek(states, parents[single], only[single])
        if several.any():
            log_probs[several] = super().peek(states, parents[several], words[several])
        return log_probs

    def rows(self, states: Array) -> Array:
        count, width = len(states), len(self._parts)
        tokens = np.tile(np.arange(width, dtype=np.int32), count)
        return self.peek(states, np.arange(count).repeat(width), tokens).reshape(count, width)
