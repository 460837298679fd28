"""A bounded cache of vectors, which any number of threads and forked processes share.

Nobody waits for a lock. A slot's version is odd while it is being written: a reader that sees
the version change has missed, and a writer that finds the slot taken stores nothing. So that
eviction never changes a score, round a vector to float32 before using it, as the cache would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.processes import shared_zeros
from lm_plugin.jit.atomics import atomic_add, atomic_load, atomic_replace
from lm_plugin.jit.compiled import inlined
from lm_plugin.models.ratios import prefetch_array

_MISSING = -1
# A key may stand in any of this many slots, whose keys fill one line of the processor's cache.
_WAYS = 8
_HITS, _MISSES, _EVICTIONS = range(3)
_BOOKKEEPING_BYTES = 24
_DEFAULT_SLOTS = 1 << 17


class RowCache(NamedTuple):
    """Maps int64 keys that are not negative to float32 vectors.

    A slot takes the next row of ``vectors`` when it is first used, and keeps it. So memory becomes
    resident only as the cache fills, where scattered rows would touch every page at once.
    """

    #: int64 [slots]: each slot's key with its bits inverted, so that 0 marks a free slot.
    keys: Array
    #: int64 [slots]: goes up by one when a write starts, and again when it ends.
    versions: Array
    #: float32 [slots]: the work that a slot's vector took. The cheapest is evicted first.
    costs: Array
    #: uint32 [slots]: the row of ``vectors`` that each slot has.
    rows: Array
    #: float32 [slots, width].
    vectors: Array
    #: int64 [1]: how many rows have been handed out.
    rows_taken: Array
    #: int64 [3]: the numbers of hits, misses and evictions.
    counters: Array

    @staticmethod
    def within(memory: int | None, width: int) -> RowCache:
        """The largest cache that fits in ``memory`` bytes, or else one of 131,072 vectors."""
        set_bytes = _WAYS * (4 * width + _BOOKKEEPING_BYTES)
        if memory is not None and memory < set_bytes:
            raise LmPluginError(f"the cache needs at least {set_bytes} bytes, not {memory}")
        slots = _DEFAULT_SLOTS if memory is None else min(memory // set_bytes * _WAYS, 1 << 30)
        return RowCache(
            keys=shared_zeros(slots, dtype=np.int64),
            versions=shared_zeros(slots, dtype=np.int64),
            costs=shared_zeros(slots, dtype=np.float32),
            rows=shared_zeros(slots, dtype=np.uint32),
            vectors=shared_zeros((slots, width), dtype=np.float32),
            rows_taken=shared_zeros(1, dtype=np.int64),
            counters=shared_zeros(3, dtype=np.int64),
        )

    def split(self, parts: int) -> list[RowCache]:
        """Divide an unused cache among a mixture's members. Their statistics are added up."""
        slots = len(self.keys) // _WAYS // parts * _WAYS
        if not slots:
            raise LmPluginError(f"the normalisers of {parts} models need more memory")
        slices = ([a[i * slots : (i + 1) * slots] for a in self._by_slot] for i in range(parts))
        return [
            RowCache._make([*arrays, shared_zeros(1, np.int64), self.counters]) for arrays in slices
        ]

    @property
    def _by_slot(self) -> tuple[Array, ...]:
        return self.keys, self.versions, self.costs, self.rows, self.vectors

    def statistics(self) -> dict[str, float]:
        hits, misses, evictions = self.counters.tolist()
        return {
            "hits": hits,
            "misses": misses,
            "hit_rate": hits / max(hits + misses, 1),
            "evictions": evictions,
            "entries": int(np.count_nonzero(self.keys)),
            "capacity": len(self.keys),
            "bytes": sum(array.nbytes for array in self._by_slot),
        }


@inlined
def fetch(cache: RowCache, key: int, vector: Array) -> bool:
    """Copy the key's vector out, if it is there. After a miss ``vector`` holds anything."""
    slot = _slot_of(cache, key)
    found = False
    if slot != _MISSING:
        version = atomic_load(cache.versions, slot)
        stored = cache.vectors[cache.rows[slot]]
        for column in range(len(stored)):
            vector[column] = stored[column]
        is_ours = cache.keys[slot] == ~key and (version & 1) == 0
        found = is_ours and atomic_load(cache.versions, slot) == version
    atomic_add(cache.counters, _HITS if found else _MISSES, 1)
    return found


@inlined
def store(cache: RowCache, key: int, vector: Array, cost: float) -> None:
    """Keep a vector, evicting the cheapest of its set. ``cost`` is the work that it took."""
    slot = first = _first_slot(cache, key)
    for other in range(first, first + _WAYS):
        if cache.keys[other] == ~key:
            return
        if cache.costs[other] < cache.costs[slot]:
            slot = other
    version = atomic_load(cache.versions, slot)
    if (version & 1) or not atomic_replace(cache.versions, slot, version, version + 1):
        return
    if cache.keys[slot]:
        atomic_add(cache.counters, _EVICTIONS, 1)
    else:
        cache.rows[slot] = atomic_add(cache.rows_taken, 0, 1)
    cache.keys[slot], cache.costs[slot] = ~key, cost + 1
    stored = cache.vectors[cache.rows[slot]]
    for column in range(len(stored)):
        stored[column] = vector[column]
    atomic_add(cache.versions, slot, 1)


@inlined
def prefetch_keys(cache: RowCache, key: int) -> None:
    first = _first_slot(cache, key)
    prefetch_array(cache.keys[first : first + _WAYS])
    prefetch_array(cache.versions[first : first + _WAYS])
    prefetch_array(cache.rows[first : first + _WAYS])


@inlined
def prefetch_vector(cache: RowCache, key: int) -> None:
    """Best called a while after :func:`prefetch_keys`, and a while before :func:`fetch`."""
    slot = _slot_of(cache, key)
    if slot != _MISSING:
        prefetch_array(cache.vectors[cache.rows[slot]])


@inlined
def _slot_of(cache: RowCache, key: int) -> int:
    """The slot that has the key now, or ``_MISSING``."""
    first = _first_slot(cache, key)
    slot = _MISSING
    for other in range(first, first + _WAYS):
        slot = other if cache.keys[other] == ~key else slot
    return slot


@inlined
def _first_slot(cache: RowCache, key: int) -> int:
    """The first of the ``_WAYS`` slots that a key may be in."""
    # Fibonacci hashing gives 32 bits. Multiplying by the number of sets and dropping 32 bits again
    # scales them to that range, with no division.
    digest = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return int(np.int64((digest * np.uint64(len(cache.keys) // _WAYS)) >> np.uint64(32))) * _WAYS
