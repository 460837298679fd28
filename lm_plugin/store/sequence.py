"""A compressed sequence of integers that is read in place.

Values are stored in a :mod:`class code <lm_plugin.store.class_code>`. Each block of
``2 ** shift`` values has a sample: where its offsets begin, and an *anchor* whose meaning is up
to the structure built on it. A read starts at a sample and decodes at most one block.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blocks
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.memory import load_word, prefetch
from lm_plugin.jit.simd import (
    LANES,
    VECTOR_BYTES,
    Vector,
    lane,
    lane_numbers,
    load_vector,
    pick,
    running_sum,
    shift_pair,
    total,
    unzip,
)
from lm_plugin.store.bits import (
    address_of,
    bits_for,
    header_word,
    join_parts,
    read_bits,
    words_for,
    write_bits,
)
from lm_plugin.store.class_code import fit_class_code

DEFAULT_SHIFT = 5
# An entry of the table of classes has the width in its low bits, and the base above them.
_WIDTH_BITS = 6
_WIDTH_MASK = (1 << _WIDTH_BITS) - 1


class Sequence(NamedTuple):
    """The header of a packed sequence, with its parts as addresses."""

    #: int64 for each class: ``(base << 6) | width``, its least value and its offsets' bits.
    table: int
    #: For each block: the bit position of its first offset, then its anchor.
    samples: int
    #: For each value: its class, in ``class_bits`` bits.
    classes: int
    #: For each value: its offset from its class's base, in that class's width.
    offsets: int
    length: int
    class_bits: int
    #: A block has ``2 ** shift`` values.
    shift: int
    #: The widths of a sample's two fields.
    position_bits: int
    anchor_bits: int


class _Writer(NamedTuple):
    #: int64 [classes]: each class's least value, and the bits of its offsets.
    bases: Array
    widths: Array
    #: int64 words that receive the bits of :class:`Sequence`'s parts of the same names.
    classes: Array
    offsets: Array
    #: int64 [blocks]: receives the bit position of each block's first offset.
    positions: Array
    class_bits: int
    shift: int


def pack_sequence(values: Array, shift: int = DEFAULT_SHIFT, anchors: Array | None = None) -> Array:
    """Pack non-negative ``values``, with one of ``anchors`` for each block."""
    code = fit_class_code(values)
    class_bits = len(values) * code.class_bits
    classes, offsets = words_for(class_bits), words_for(code.total_bits - class_bits)
    positions = scratch.zeros((len(values) >> shift) + 1, np.int64)
    writer = _Writer(code.bases, code.widths, classes, offsets, positions, code.class_bits, shift)
    position = 0
    for part in blocks(len(values)):
        position = _write(writer, values[part].astype(np.int64), part.start, position)

    padded = scratch.zeros(len(positions), np.int64)
    if anchors is not None:
        padded[: len(anchors)] = anchors
    position_bits, anchor_bits = bits_for(position), bits_for(padded.max())
    samples = words_for(len(positions) * (position_bits + anchor_bits))
    _write_samples(samples, positions, padded, position_bits, anchor_bits)
    fields = (len(values), code.class_bits, shift, position_bits, anchor_bits)
    table = (code.bases << _WIDTH_BITS) | code.widths
    return join_parts(fields, [table, samples, classes, offsets])


def unpack_sequence(packed: Array) -> Array:
    values = scratch.zeros(packed[Sequence._fields.index("length")], np.int64)
    _read_all(address_of(packed), values)
    return values


@inlined
def sequence_at(address: int) -> Sequence:
    return Sequence(
        address + header_word(address, 0),
        address + header_word(address, 1),
        address + header_word(address, 2),
        address + header_word(address, 3),
        header_word(address, 4),
        header_word(address, 5),
        header_word(address, 6),
        header_word(address, 7),
        header_word(address, 8),
    )


@inlined
def block_position(sequence: Sequence, block: int) -> int:
    start = block * (sequence.position_bits + sequence.anchor_bits)
    return read_bits(sequence.samples, start, sequence.position_bits)


@inlined
def block_anchor(sequence: Sequence, block: int) -> int:
    start = block * (sequence.position_bits + sequence.anchor_bits) + sequence.position_bits
    return read_bits(sequence.samples, start, sequence.anchor_bits)


@inlined
def read_value(sequence: Sequence, index: int, position: int) -> tuple[int, int]:
    """Value ``index``, whose offset is at bit ``position``, and the next value's position."""
    value_class = read_bits(sequence.classes, index * sequence.class_bits, sequence.class_bits)
    entry = load_word(sequence.table + 8 * value_class)
    base, width = entry >> _WIDTH_BITS, entry & _WIDTH_MASK
    return base + read_bits(sequence.offsets, position, width), position + width


@inlined
def _classes_from(sequence: Sequence, first: int) -> tuple[Vector, Vector]:
    """The width and the base of the class of each of sixteen values."""
    lanes, bits = lane_numbers(), sequence.class_bits
    start = first * bits
    word = load_word(sequence.classes + (start >> 3)) >> (start & 7)
    # A lane holds 32 bits, which is eight classes. So lanes 0 to 7 get the word's first eight
    # classes and lanes 8 to 15 its next eight, and each lane then shifts out its own.
    eights = ((lanes < 8) & word) | ((lanes >= 8) & (word >> (8 * bits)))
    classes = (eights >> ((lanes & 7) * bits)) & ((1 << bits) - 1)
    # Two loads take the table's entries, and unzip parts their low and high 32 bits. The second
    # load ends with the table, so that a short table's loads begin in the header, not past the
    # file. Either way the last entry lands in lane 15, so places are counted from the end.
    end = sequence.table + (8 << bits)
    last = end - VECTOR_BYTES
    lows, highs = unzip(load_vector(min(sequence.table, last)), load_vector(last))
    places = classes - (1 << bits)
    return pick(lows & _WIDTH_MASK, places), pick(shift_pair(highs, lows, _WIDTH_BITS), places)


@inlined
def read_vector(sequence: Sequence, first: int, last: int, position: int) -> tuple[Vector, int]:
    """:func:`read_value` for sixteen values under 2³¹, with zeros for those after ``last``.

    ``first`` begins a block, or follows an earlier call's values.
    """
    wanted = lane_numbers() <= last - first
    widths, bases = _classes_from(sequence, first)
    widths = widths & wanted
    ends = running_sum(widths)
    following = position + lane(ends, LANES - 1)
    # The load ends with the last offset, so that it never leaves the array.
    byte = ((following + 7) >> 3) - VECTOR_BYTES
    words, starts = load_vector(sequence.offsets + byte), ends - widths + (position - 8 * byte)
    # An offset starts in 32-bit word `starts >> 5` of the load, and may run on into the next.
    offsets = shift_pair(pick(words, (starts >> 5) + 1), pick(words, starts >> 5), starts)
    # A wanted lane is -1, so this is (1 << width) - 1 there, and 0 elsewhere.
    masks = ((wanted & 1) << widths) + wanted
    return (bases + (offsets & masks)) & wanted, following


@inlined
def seek(sequence: Sequence, index: int) -> int:
    """The bit position of the offset of value ``index``."""
    block = index >> sequence.shift
    position = block_position(sequence, block)
    for first in range(block << sequence.shift, index, LANES):
        position += total(_classes_from(sequence, first)[0] & (lane_numbers() < index - first))
    return position


@inlined
def value_at(sequence: Sequence, index: int) -> int:
    return read_value(sequence, index, seek(sequence, index))[0]


@inlined
def prefetch_sample(sequence: Sequence, index: int) -> None:
    """A read misses the cache twice in turn. This fetches for the first: the sample and class."""
    block = index >> sequence.shift
    prefetch(sequence.samples + ((block * (sequence.position_bits + sequence.anchor_bits)) >> 3))
    prefetch(sequence.classes + ((index * sequence.class_bits) >> 3))


@inlined
def prefetch_block(sequence: Sequence, index: int) -> None:
    """Fetch for a read's second cache miss: the offsets, which the sample points to."""
    start = sequence.offsets + (block_position(sequence, index >> sequence.shift) >> 3)
    # A vector's load ends in the block, and so reaches back before it.
    prefetch(start + 16 - VECTOR_BYTES)
    prefetch(start + 16)


@kernel
def _write(writer: _Writer, values: Array, first: int, position: int) -> int:
    """Append values from index ``first`` and bit ``position`` on. Returns the next position."""
    for index in range(first, first + len(values)):
        value = values[index - first]
        value_class = -1
        for base in writer.bases:
            value_class += base <= value
        width = writer.widths[value_class]
        write_bits(writer.classes, index * writer.class_bits, writer.class_bits, value_class)
        write_bits(writer.offsets, position, width, value - writer.bases[value_class])
        position += width
        if ((index + 1) & ((1 << writer.shift) - 1)) == 0:  # The next value starts a block.
            writer.positions[(index + 1) >> writer.shift] = position
    return position


@kernel
def _write_samples(
    samples: Array, positions: Array, anchors: Array, position_bits: int, anchor_bits: int
) -> None:
    for block in range(len(positions)):
        start = block * (position_bits + anchor_bits)
        write_bits(samples, start, position_bits, positions[block])
        write_bits(samples, start + position_bits, anchor_bits, anchors[block])


@kernel
def _read_all(address: int, values: Array) -> None:
    sequence = sequence_at(address)
    position = 0
    for index in range(len(values)):
        values[index], position = read_value(sequence, index, position)
