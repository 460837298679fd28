"""The outermost model under a search: it turns each token id into ids of the model inside it."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.protocol import Model
from lm_plugin.models.units.segmenter import end_to_end
from lm_plugin.text.tokens.fitted import FittedTable
from lm_plugin.text.tokens.folding import Folding

# The first bytes of a UTF-8 character, without its last, at the end of a piece.
_UNFINISHED = re.compile(rb"([\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})\Z")
_REMEMBERED_MOVES = 1 << 16


class TokenModel(Model):
    """Feeds each token to ``inner`` as its ``parts``, which are ids of that model.

    Most tokens are one part. The blank and other control symbols are none, so they score 0 and
    change nothing. A token that spans a word boundary is several.
    """

    def __init__(
        self,
        table: FittedTable,
        inner: Model,
        parts: Sequence[Sequence[int]],
        rebuild: Callable[[], Model],
    ) -> None:
        self.vocabulary, self.end = table, table.end
        self.state_width, self.history_width = inner.state_width, inner.history_width
        self.inner, self.parts, self._rebuild = inner, parts, rebuild
        self._parts = [*parts, [inner.end]]
        # Token t's parts are ``_flat[_firsts[t]:][:_counts[t]]``. ``_only`` is the part of a token
        # that has exactly one, and −1 for the others.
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


def splits_folded_characters(table: FittedTable) -> bool:
    """Whether some token ends in the middle of a character that the folding may change."""
    return any(_bytes_to_hold(table.folding, piece) for piece in table.pieces if table.folding)


class ByteTokenModel(TokenModel):
    """For tokens that cut a character into bytes, where folding needs the whole character.

    The state's first slot holds such bytes until the rest arrive. ``byte_parts`` has the id in
    ``inner`` of each of the 256 bytes.
    """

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
        self._pieces = [*table.pieces, b" "]
        self._holds = np.array([bool(_bytes_to_hold(table.folding, p)) for p in self._pieces])
        self._move = functools.lru_cache(_REMEMBERED_MOVES)(self._find_move)

    def start(self, sentence_start: bool = True) -> Array:
        return np.append(np.int64(0), self.inner.start(sentence_start))

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        return Model.step(self, state, word)

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        held, tokens, parts = states[:, 0].tolist(), words.tolist(), []
        for run, (first, last) in enumerate(zip(offsets.tolist(), offsets[1:].tolist())):
            for token in tokens[first:last]:
                held[run], own = self._move(held[run], token)
                parts.append(own)
        ids, firsts = end_to_end(parts)
        log_probs, inner = self.inner.advance(states[:, 1:].copy(), ids, firsts[offsets])
        owners = np.arange(len(words)).repeat(np.diff(firsts))
        totals = np.bincount(owners, log_probs, len(words)).astype(np.float64)
        return totals, np.column_stack([np.array(held, dtype=np.int64), inner])

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        only = self._only.take(words)
        plain = (only >= 0) & (states[parents, 0] == 0) & ~self._holds[words]
        log_probs = np.empty(len(words))
        log_probs[plain] = self.inner.peek(states[:, 1:].copy(), parents[plain], only[plain])
        if not plain.all():
            log_probs[~plain] = Model.peek(self, states, parents[~plain], words[~plain])
        return log_probs

    def _find_move(self, held: int, token: int) -> tuple[int, list[int]]:
        """The bytes that are held after a token, as one number, and the parts that it releases."""
        # At most three bytes are held, and none of them is zero.
        before, piece = (held & 0xFFFFFF).to_bytes(3, "big").lstrip(b"\0"), self._pieces[token]
        continues_character = not piece or 0x80 <= piece[0] < 0xC0
        if not self._holds[token] and not (before and continues_character):
            return 0, [*(self._byte_parts[byte] for byte in before), *self._parts[token]]
        spelt = before + piece
        after = _bytes_to_hold(self._folding, spelt)
        released = self._folding.of_bytes(spelt[: len(spelt) - len(after)])
        return int.from_bytes(after, "big"), [self._byte_parts[byte] for byte in released]


def _bytes_to_hold(folding: Folding, piece: bytes) -> bytes:
    unfinished = _UNFINISHED.search(piece)
    return unfinished[0] if unfinished and unfinished[0] in folding.changed_prefixes else b""
