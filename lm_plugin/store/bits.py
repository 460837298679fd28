"""Reading and writing runs of bits.

Packed structures describe themselves, so a kernel needs only a structure's address: one
integer, however many parts it has. Whoever takes an address keeps its array alive.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.blocks import blocks, joined
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.memory import load_word


def address_of(array: Array) -> int:
    return array.ctypes.data


def bits_for(largest: int) -> int:
    return int(largest).bit_length()


def pack_fixed(values: Array, width: int) -> Array:
    """Non-negative values of ``width`` bits each, as int64 words."""
    words = words_for(len(values) * width)
    for part in blocks(len(values)):
        _write_fixed(words, values[part].astype(np.int64), part.start, width)
    return words


def words_for(bit_count: int) -> Array:
    """Zeroed words that hold some bits, and a spare word so that no load runs past the end."""
    return scratch.zeros((bit_count + 63) // 64 + 1, np.int64)


def join_parts(fields: Sequence[int], parts: Sequence[Array]) -> Array:
    """One array: each part's byte offset, then the integer ``fields``, then the parts."""
    starts = offsets_of([len(parts) + len(fields), *map(len, parts)])[1:-1]
    return joined([8 * starts, np.array(fields, dtype=np.int64), *parts])


@inlined
def header_word(address: int, index: int) -> int:
    """Word ``index`` of what :func:`join_parts` made."""
    return load_word(address + 8 * index)


@inlined
def read_bits(address: int, position: int, width: int) -> int:
    """The ``width`` bits, at most 56, that start ``position`` bits after ``address``."""
    # Load 64 bits from the byte that holds the first, drop those before it, and mask the rest.
    return (load_word(address + (position >> 3)) >> (position & 7)) & ((1 << width) - 1)


@inlined
def write_bits(words: Array, position: int, width: int, value: int) -> None:
    """Put ``value`` into bits that are still zero. It may straddle two 64-bit words."""
    shift = position & 63
    words[position >> 6] |= value << shift
    if shift + width > 64:
        words[(position >> 6) + 1] |= value >> (64 - shift)


@kernel
def _write_fixed(words: Array, values: Array, first: int, width: int) -> None:
    for index in range(len(values)):
        write_bits(words, (first + index) * width, width, values[index])
