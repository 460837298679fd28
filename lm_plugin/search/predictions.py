"""A stateless transducer, and what its decoder predicts from each context."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import kernel, vector_kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.jit.exponential import exp32
from lm_plugin.models.row_cache import RowCache, fetch, store
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.ranking import next_above

_CACHE_BYTES = 96_000_000
# Odd, and above any token id, so that short contexts get keys of their own.
_KEY_BASE = 1_000_003


class Transducer(Protocol):
    """A stateless decoder and a joiner, on NumPy arrays with a hypothesis a row."""

    context_size: int

    def predict(self, contexts: Array) -> Array:
        """The projected decoder output for int64 ``[N, context_size]``, where -1 is padding."""

    def join(self, frames: Array, predictions: Array) -> Array:
        """The logits ``[N, tokens]``, from projected encoder and decoder output."""


class Contexts(NamedTuple):
    """What the decoder sees of the hypothesis in each slot, and what it predicts from that."""

    #: int64 ``[slots, context_size]``: the last tokens.
    tokens: Array
    #: int64 ``[slots]``: one number for those tokens.
    keys: Array
    #: float32 ``[slots, width]``: their row of :class:`Predictions`.
    rows: Array


class Predictions:
    """Rows of decoder output, followed by the internal LM's log-probabilities if those are wanted.

    Contexts recur, so rows are cached, for all the searches that run side by side.
    """

    def __init__(self, transducer: Transducer, blank: int, with_internal_lm: bool) -> None:
        self._transducer, self._blank, self._with_internal_lm = transducer, blank, with_internal_lm
        self.context_size = transducer.context_size
        start = start_context(self.context_size, blank)
        self.output_width, tokens = (part.shape[1] for part in self._compute(start))
        self._cache = RowCache.within(_CACHE_BYTES, self.output_width + tokens)

    def for_slots(self, tokens: Array) -> Contexts:
        """Unfilled keys and rows for a search that keeps its contexts in ``tokens``."""
        rows = np.empty((len(tokens), self._cache.vectors.shape[1]), dtype=np.float32)
        return Contexts(tokens, np.empty(len(tokens), dtype=np.int64), rows)

    def fill(self, contexts: Contexts, slots: Array) -> None:
        """Work out the keys and rows of these slots from their tokens."""
        missing, places = np.empty((2, len(slots)), dtype=np.int64)
        if count := _fetch(self._cache, contexts, slots, missing, places):
            outputs, logits = self._compute(contexts.tokens.take(missing[:count], 0))
            _keep(self._cache, contexts, slots, places, outputs, logits)

    def join(self, frames: Array, outputs: Array) -> Array:
        return np.require(self._transducer.join(frames, outputs), np.float32, ("C", "W"))

    def _compute(self, tokens: Array) -> tuple[Array, Array]:
        """P_ilm is the joiner's softmax over all but the blank, on an encoder frame of zeros."""
        outputs = np.require(self._transducer.predict(tokens), np.float32, ("C", "W"))
        if not self._with_internal_lm:
            return outputs, np.empty((len(outputs), 0), dtype=np.float32)
        logits = self.join(np.zeros(outputs.shape, dtype=np.float32), outputs)
        logits[:, self._blank] = -np.inf
        return outputs, logits


def start_context(context_size: int, blank: int) -> Array:
    """int64 ``[1, context_size]``: what the decoder sees before the first token."""
    return np.array([[-1] * (context_size - 1) + [blank]], dtype=np.int64)


def output_size(transducer: Transducer) -> int:
    """How many tokens the joiner scores."""
    prediction = transducer.predict(start_context(transducer.context_size, 0))
    return transducer.join(prediction, prediction).shape[1]


@vector_kernel
def peak_and_normaliser(logits: Array, row: int) -> tuple[float, float]:
    """max_k x_k and log Σ_k exp x_k, of one row."""
    peak, token = -np.inf, next_above(logits, row, 0, -np.inf)
    while token < logits.shape[1]:
        peak = logits[row, token]
        token = next_above(logits, row, token + 1, peak)
    total = np.float32(0)
    for token in range(logits.shape[1]):
        total += exp32(logits[row, token] - np.float32(peak))
    return peak, peak + math.log(np.float64(total))


@Pinned
@kernel
def _fetch(cache: RowCache, contexts: Contexts, slots: Array, missing: Array, places: Array) -> int:
    """Copy the rows that are cached, and return how many different contexts are not.

    ``missing`` gets one slot for each of those contexts. ``places`` gets, for each of ``slots``,
    the place of its context in ``missing``, or ``NONE`` if its row was cached.
    """
    count = 0
    for index, slot in enumerate(slots):
        key = 0
        for token in contexts.tokens[slot]:
            # The mask clears the sign bit, since the cache takes no negative keys.
            key = (key * _KEY_BASE + token + 1) & 0x7FFFFFFFFFFFFFFF
        contexts.keys[slot], places[index] = key, NONE
        if not fetch(cache, key, contexts.rows[slot]):
            missing[count], place = slot, 0
            while contexts.keys[missing[place]] != key:
                place += 1
            places[index], count = place, max(count, place + 1)
    return count


@Pinned
@kernel
def _keep(
    cache: RowCache, contexts: Contexts, slots: Array, places: Array, outputs: Array, logits: Array
) -> None:
    """Write the rows that :func:`_fetch` did not find, and cache them."""
    for index, place in enumerate(places):
        if place == NONE:
            continue
        row = contexts.rows[slots[index]]
        for column in range(outputs.shape[1]):
            row[column] = outputs[place, column]
        internal_lm, normaliser = row[outputs.shape[1] :], peak_and_normaliser(logits, place)[1]
        for token in range(len(internal_lm)):
            internal_lm[token] = logits[place, token] - normaliser
        # With every cost 0, a full cache keeps its oldest rows: mostly the common contexts.
        store(cache, contexts.keys[slots[index]], row, 0.0)
