"""Many short sorted lists, end to end, in two packed sequences.

The *spans* say where each list lies, and the *keys* are what is in the lists. To find a key,
:func:`narrow` bisects the blocks of its list, and :func:`scan` decodes the one that could hold it.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blocks, blockwise, running_totals
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.memory import choose
from lm_plugin.jit.simd import LANES, count_true, lane, lane_numbers, running_sum, total
from lm_plugin.store.bits import address_of
from lm_plugin.store.sequence import (
    DEFAULT_SHIFT,
    Sequence,
    block_anchor,
    block_position,
    pack_sequence,
    read_value,
    read_vector,
    seek,
    sequence_at,
    unpack_sequence,
)

NOT_FOUND = -1


def pack_spans(offsets: Array, shift: int = DEFAULT_SHIFT) -> Array:
    """Store the lists' lengths. A block's anchor is where its first list begins."""
    return pack_sequence(
        blockwise(np.subtract, offsets[1:], offsets[:-1]), shift, offsets[:: 1 << shift]
    )


def unpack_spans(packed: Array) -> Array:
    return running_totals(unpack_sequence(packed))


@inlined
def span_of(spans: Sequence, owner: int) -> tuple[int, int]:
    """Where list number ``owner`` begins and ends."""
    block = owner >> spans.shift
    position = block_position(spans, block)
    end, length = block_anchor(spans, block), 0
    for first in range(block << spans.shift, owner + 1, LANES):
        lengths, position = read_vector(spans, first, owner, position)
        # On the last turn this lane is the owner's own; `& (LANES - 1)` keeps the others in range.
        end, length = end + total(lengths), lane(lengths, (owner - first) & (LANES - 1))
    return end - length, end


def pack_keys(keys: Array, offsets: Array, shift: int = DEFAULT_SHIFT) -> Array:
    """Store each list's rising keys as gaps. A block's anchor is its first key, whole."""
    gaps = scratch.zeros(len(keys), keys.dtype)
    np.subtract(keys[1:], keys[:-1], out=gaps[1:])
    gaps -= 1
    firsts = offsets[: np.searchsorted(offsets, len(keys))]
    for part in blocks(len(firsts)):
        gaps[firsts[part]] = keys[firsts[part]]
    gaps[:: 1 << shift] = 0
    return pack_sequence(gaps, shift, keys[:: 1 << shift])


def unpack_keys(packed: Array, offsets: Array) -> Array:
    keys = scratch.zeros(offsets[-1], np.int32)
    _read_lists(address_of(packed), offsets, keys)
    return keys


@inlined
def next_key(keys: Sequence, index: int, position: int, previous: int) -> tuple[int, int]:
    """Key ``index`` and the next position. ``previous`` is -1 at the start of a list."""
    gap, position = read_value(keys, index, position)
    if (index & ((1 << keys.shift) - 1)) == 0:  # A block's first key is its anchor.
        return block_anchor(keys, index >> keys.shift), position
    return previous + gap + 1, position


@inlined
def ranks_to_keys(keys: Sequence, begin: int, ranks: Array) -> None:
    """Replace rising places in the list that starts at ``begin`` by the keys in those places."""
    index, key, position = -1, -1, 0
    for item in range(len(ranks)):
        wanted = begin + ranks[item]
        if index < 0 or (wanted >> keys.shift) != (index >> keys.shift):
            # It is in another block, so start again from that block's first key in this list.
            index = max(begin, (wanted >> keys.shift) << keys.shift)
            key, position = next_key(keys, index, seek(keys, index), -1)
        while index < wanted:
            index += 1
            gap, position = read_value(keys, index, position)
            key += gap + 1
        ranks[item] = key


@inlined
def reach(begin: int, end: int, wanted: int) -> int:
    """Where a search for ``wanted`` may stop: keys rise from 0, so key k is among the first k + 1.

    That shortens most searches, since common words have small keys.
    """
    return min(end, begin + wanted + 1)


@inlined
def narrow(keys: Sequence, begin: int, end: int, wanted: int) -> int:
    """Bisect the anchors of a list, for where a scan for ``wanted`` starts."""
    block = begin >> keys.shift
    count = ((end - 1) >> keys.shift) - block + 1
    while count > 1:
        half = count >> 1
        block = choose(block_anchor(keys, block + half) <= wanted, block + half, block)
        count -= half
    return max(begin, block << keys.shift)


@inlined
def scan(keys: Sequence, start: int, end: int, wanted: int) -> int:
    """The index of ``wanted`` between ``start`` and the end of its block, or ``NOT_FOUND``."""
    block = start >> keys.shift
    begin, position = block << keys.shift, block_position(keys, block)
    last = min(end, begin + (1 << keys.shift)) - 1
    # Each key is the one before, plus its gap, plus one. A block's first gap is stored as 0.
    key = choose(start == begin, block_anchor(keys, block) - 1, -1)
    smaller = equal = 0
    for first in range(begin, last + 1, LANES):
        gaps, position = read_vector(keys, first, last, position)
        listed = (lane_numbers() >= start - first) & (lane_numbers() <= last - first)
        decoded = running_sum((gaps + 1) & listed) + key
        smaller += count_true((decoded < wanted) & listed)
        equal += count_true((decoded == wanted) & listed)
        key = lane(decoded, LANES - 1)
    return choose(equal > 0, start + smaller, NOT_FOUND)


@inlined
def find_key(keys: Sequence, begin: int, end: int, wanted: int) -> int:
    """The index of ``wanted`` in the list from ``begin`` to ``end``, or ``NOT_FOUND``."""
    end = reach(begin, end, wanted)
    return scan(keys, narrow(keys, begin, end, wanted), end, wanted)


@kernel
def _read_lists(address: int, offsets: Array, out: Array) -> None:
    keys = sequence_at(address)
    position = 0
    for owner in range(len(offsets) - 1):
        key = -1
        for index in range(offsets[owner], offsets[owner + 1]):
            key, position = next_key(keys, index, position, key)
            out[index] = key
