"""The outermost model under a search: it turns each token id into ids of the model inside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.protocol import Model
from lm_plugin.text.tokens.fitted import FittedTable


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
