"""A column of floats that is read in place: whole, or as codes into a codebook."""

from __future__ import annotations

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise, sum_by
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.memory import load_float, prefetch
from lm_plugin.store.bits import (
    address_of,
    bits_for,
    header_word,
    join_parts,
    pack_fixed,
    read_bits,
)
from lm_plugin.store.class_code import fit_class_code
from lm_plugin.store.sequence import (
    pack_sequence,
    prefetch_block,
    prefetch_sample,
    sequence_at,
    value_at,
)

# A column's header is the offsets of its floats and its codes, the codes' width, and its length.
_FLOATS, _CODES, _WIDTH, _LENGTH = range(4)
_NO_CODES, _VARIABLE_WIDTH = -1, -2
# Variable-length codes need samples, and are slower to read, so they must save this much.
_BITS_WORTH_SAVING = 1.3


def pack_floats(values: Array) -> Array:
    return _column(values, np.empty(0, dtype=np.int64), _NO_CODES, len(values))


def pack_codes(codebook: Array, codes: Array) -> Array:
    """Codes take a fixed width or, where a few are far commoner than the rest, a variable one."""
    width = bits_for(max(len(codebook) - 1, 0))
    by_frequency = np.argsort(-sum_by(codes, None, len(codebook)), kind="stable")
    ranks = blockwise(np.argsort(by_frequency).astype(np.uint16).take, codes)
    if fit_class_code(ranks).total_bits < (width - _BITS_WORTH_SAVING) * len(codes):
        return _column(codebook[by_frequency], pack_sequence(ranks), _VARIABLE_WIDTH, len(codes))
    return _column(codebook, pack_fixed(codes, width), width, len(codes))


def unpack_floats(packed: Array) -> Array:
    values = np.empty(packed[_LENGTH], dtype=np.float32)
    _read_all(address_of(packed), values)
    return values


def _column(floats: Array, codes: Array, width: int, length: int) -> Array:
    padded = scratch.zeros(len(floats) + len(floats) % 2, np.float32)
    padded[: len(floats)] = floats
    return join_parts([width, length], [padded.view(np.int64), codes])


@inlined
def float_at(column: int, index: int) -> float:
    width, codes = header_word(column, _WIDTH), column + header_word(column, _CODES)
    if width >= 0:
        index = read_bits(codes, index * width, width)
    elif width == _VARIABLE_WIDTH:
        index = value_at(sequence_at(codes), index)
    return load_float(column + header_word(column, _FLOATS) + 4 * index)


@inlined
def prefetch_float(column: int, index: int) -> None:
    width, codes = header_word(column, _WIDTH), column + header_word(column, _CODES)
    if width >= 0:
        prefetch(codes + ((index * width) >> 3))
    elif width == _VARIABLE_WIDTH:
        prefetch_sample(sequence_at(codes), index)
    else:
        prefetch(column + header_word(column, _FLOATS) + 4 * index)


@inlined
def prefetch_float_block(column: int, index: int) -> None:
    """Call after :func:`prefetch_float`: reading a variable-width code misses the cache twice."""
    if header_word(column, _WIDTH) == _VARIABLE_WIDTH:
        prefetch_block(sequence_at(column + header_word(column, _CODES)), index)


@kernel
def _read_all(column: int, values: Array) -> None:
    for index in range(len(values)):
        values[index] = float_at(column, index)
