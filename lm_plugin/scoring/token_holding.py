"""A model over tokens for text that cannot be folded until the next token is known.

That is so of the first bytes of a character, and of an apostrophe at the end of a token: if the
word ends there, it was a closing quote. Such text is held in the state, and scores nothing yet.
"""

from __future__ import annotations

import functools
import re
import struct
from collections.abc import Callable, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.protocol import Model
from lm_plugin.models.units.segmenter import end_to_end
from lm_plugin.scoring.token_model import TokenModel
from lm_plugin.text.tokens.fitted import FittedTable
from lm_plugin.text.tokens.folding import Folding

# The first bytes of a UTF-8 character, without its last, at the end of a piece.
_UNFINISHED = re.compile(rb"([\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})\Z")
_REMEMBERED_MOVES = 1 << 16

# A state's first slot is 4 · (the held bytes, as one number) + the place in the word.
_BETWEEN_WORDS, _IN_WORD, _AFTER_APOSTROPHE = range(3)
_PLACES = 4
_SLOT = struct.Struct("q")


def splits_folded_characters(table: FittedTable) -> bool:
    """Whether some token ends in the middle of a character that the folding may change."""
    return any(_bytes_to_hold(table.folding, piece) for piece in table.pieces if table.folding)


class HoldingTokenModel(TokenModel):
    """``byte_parts`` has the id in ``inner`` of each of the 256 bytes, to pass on held text."""

    def __init__(
        self,
        table: FittedTable,
        inner: Model,
        parts: Sequence[Sequence[int]],
        rebuild: Callable[[], Model],
        byte_parts: Sequence[int],
    ) -> None:
        super().__init__(table, inner, parts, rebuild)
        self.state_width += 1
        self._folding, self._byte_parts = table.folding, byte_parts
        self._quote = table.folding.quote.encode()
        self._pieces, self._lm_pieces = [*table.pieces, b" "], [*table.lm_pieces, b" "]
        holds = [bool(_bytes_to_hold(table.folding, piece)) for piece in self._pieces]
        has_quote = [bool(self._quote) and self._quote in piece for piece in self._lm_pieces]
        # bool ``[tokens + 1]``: whether a token is passed on as it is, if nothing is held.
        self._is_plain = ~(np.array(holds) | np.array(has_quote))
        self._move = functools.lru_cache(_REMEMBERED_MOVES)(self._find_move)

    def start(self, sentence_start: bool = True) -> Array:
        return np.append(np.int64(_BETWEEN_WORDS), self.inner.start(sentence_start))

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        slot, parts = self._move(_SLOT.unpack_from(state)[0], word)
        total, inner = 0.0, state[_SLOT.size :]
        for part in parts:
            log_prob, inner = self.inner.step(inner, part)
            total += log_prob
        return total, _SLOT.pack(slot) + inner

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        slots, tokens, parts = states[:, 0].tolist(), words.tolist(), []
        for run, (first, last) in enumerate(zip(offsets.tolist(), offsets[1:].tolist())):
            for token in tokens[first:last]:
                slots[run], own = self._move(slots[run], token)
                parts.append(own)
        ids, firsts = end_to_end(parts)
        log_probs, inner = self.inner.advance(states[:, 1:].copy(), ids, firsts[offsets])
        owners = np.arange(len(words)).repeat(np.diff(firsts))
        totals = np.bincount(owners, log_probs, len(words)).astype(np.float64)
        return totals, np.column_stack([np.array(slots, dtype=np.int64), inner])

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        only = self._only.take(words)
        plain = (only >= 0) & (states[parents, 0] <= _IN_WORD) & self._is_plain[words]
        log_probs = np.empty(len(words))
        log_probs[plain] = self.inner.peek(states[:, 1:].copy(), parents[plain], only[plain])
        if not plain.all():
            log_probs[~plain] = Model.peek(self, states, parents[~plain], words[~plain])
        return log_probs

    def _find_move(self, slot: int, token: int) -> tuple[int, Sequence[int]]:
        """A state's first slot after a token, and the parts that ``inner`` is given."""
        number, place = divmod(slot, _PLACES)
        # At most three bytes are held, and none of them is zero.
        held = (number % 256**3).to_bytes(3, "big").lstrip(b"\0")
        piece, as_usual = self._pieces[token], self._lm_pieces[token]
        continues_character = held and (not piece or 0x80 <= piece[0] < 0xC0)
        if continues_character or _bytes_to_hold(self._folding, piece):
            spelt = held + piece
            held = _bytes_to_hold(self._folding, spelt)
            text = self._folding.of_bytes(spelt[: len(spelt) - len(held)])
        else:
            text, held = held + as_usual, b""
        if self._quote:
            text, place = _without_quotes(text, place, self._quote)
        slot = _PLACES * int.from_bytes(held, "big") + place
        if token == self.end:
            return slot, [*(self._byte_parts[byte] for byte in text[:-1]), self.inner.end]
        parts = self._parts[token] if text == as_usual else [self._byte_parts[b] for b in text]
        return slot, parts


def _bytes_to_hold(folding: Folding, piece: bytes) -> bytes:
    unfinished = _UNFINISHED.search(piece)
    return unfinished[0] if unfinished and unfinished[0] in folding.changed_prefixes else b""


def _without_quotes(text: bytes, place: int, quote: bytes) -> tuple[bytes, int]:
    """The text with only the apostrophes that are inside words, and the place after it."""
    kept = []
    for run in re.findall(b" |%s|(?:(?!%s)[^ ])+" % (quote, quote), text):
        if run == quote:
            place = _BETWEEN_WORDS if place == _BETWEEN_WORDS else _AFTER_APOSTROPHE
        elif run == b" ":
            kept.append(run)
            place = _BETWEEN_WORDS
        else:
            kept.append(quote + run if place == _AFTER_APOSTROPHE else run)
            place = _IN_WORD
    return b"".join(kept), place
