"""What the decoder predicts from each context, cached on the model's device.

A context is the last few tokens of a hypothesis. The same ones recur in every batch.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.integrations.icefall.networks import Networks
from lm_plugin.jit.compiled import inlined
from lm_plugin.search.beams import extended_hash

_CACHE_BYTES = 128_000_000
_EMPTY = -1


class ContextIndex(NamedTuple):
    """The host's part of the cache: a hash table from a context to its row, by linear probing."""

    #: int64 ``[buckets]``: the hash of a context, and its row or ``_EMPTY``.
    hashes: Array
    rows: Array
    #: int64 ``[capacity, context_size]``: the context of each row.
    contexts: Array
    #: int64 ``[1]``: how many rows are in use.
    used: Array

    @staticmethod
    def empty(capacity: int, context_size: int) -> ContextIndex:
        hashes, rows = np.full((2, 2 * capacity + 1), _EMPTY, dtype=np.int64)
        contexts = np.empty((capacity, context_size), dtype=np.int64)
        return ContextIndex(hashes, rows, contexts, np.zeros(1, dtype=np.int64))


@inlined
def row_of(index: ContextIndex, contexts: Array, slot: int) -> int:
    """The row of ``contexts[slot]``. A new context gets the next row, still to be filled."""
    wanted = 0
    for column in range(contexts.shape[1]):
        wanted = extended_hash(wanted, contexts[slot, column])
    bucket = wanted % len(index.rows)
    while index.rows[bucket] != _EMPTY and index.hashes[bucket] != wanted:
        bucket = (bucket + 1) % len(index.rows)
    if index.rows[bucket] == _EMPTY:
        index.hashes[bucket], index.rows[bucket] = wanted, index.used[0]
        for column in range(contexts.shape[1]):
            index.contexts[index.used[0], column] = contexts[slot, column]
        index.used[0] += 1
    return index.rows[bucket]


class ContextCache:
    """Holds each context's projected decoder output and, if wanted, the internal LM's scores."""

    def __init__(self, networks: Networks, token_count: int) -> None:
        self._networks, self._token_count = networks, token_count
        self._settings: tuple[Any, ...] = ()
        self._parameters: Any = None
        self.index = ContextIndex.empty(0, networks.context_size)
        #: How many of the index's rows have been computed.
        self._filled = 0
        #: ``[capacity, width]``, and float32 ``[capacity, tokens]`` or ``None``.
        self.predictions: Any = None
        self.internal_lm: Any = None

    def prepare(self, frames: Any, with_internal_lm: bool) -> None:
        """Get ready for a batch. The cache is emptied if the model has changed since the last."""
        parameters, width = self._networks.flat_parameters(), frames.shape[-1]
        settings = frames.device, frames.dtype, parameters.dtype, with_internal_lm
        if settings == self._settings and parameters.equal(self._parameters):
            return
        self._settings, self._parameters = settings, parameters
        self.predictions = frames.new_empty((0, width))
        self.internal_lm = self.predictions.float() if with_internal_lm else None
        self._resize(_CACHE_BYTES // (4 * (width + self._token_count)))

    def reserve(self, count: int) -> None:
        """Make sure that so many new contexts will fit, if need be by forgetting all the others."""
        capacity = len(self.index.contexts)
        if count > capacity:
            self._resize(2 * count)
        elif self.index.used[0] + count > capacity:
            self._empty(capacity)

    def fill(self) -> None:
        """Compute the rows that :func:`row_of` has added, all in one call of the decoder."""
        first, last = self._filled, self.index.used.item()
        if first < last:
            predictions = self._networks.predict(self.index.contexts[first:last])
            self.predictions[first:last].copy_(predictions)
            if self.internal_lm is not None:
                self.internal_lm[first:last].copy_(self._networks.internal_lm(predictions))
            self._filled = last

    def _resize(self, capacity: int) -> None:
        self._empty(capacity)
        self.predictions = self.predictions.new_empty((capacity, self.predictions.shape[1]))
        if self.internal_lm is not None:
            self.internal_lm = self.internal_lm.new_empty((capacity, self._token_count))

    def _empty(self, capacity: int) -> None:
        self.index = ContextIndex.empty(capacity, self._networks.context_size)
        self._filled = 0
