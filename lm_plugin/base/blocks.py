"""NumPy over long arrays, a block at a time: on every core, in cache, with no long temporaries."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array
from lm_plugin.base.threads import for_ranges
from lm_plugin.jit.compiled import kernel

BLOCK = 1 << 18


def blocks(length: int) -> Iterator[slice]:
    return (slice(begin, min(begin + BLOCK, length)) for begin in range(0, length, BLOCK))


def computed(length: int, block_at: Callable[[slice], Array]) -> Array:
    """An array of ``length`` items, each block of which is ``block_at`` of its slice."""
    if length <= BLOCK:
        return block_at(slice(0, length))
    result = scratch.zeros(length, block_at(slice(0, 0)).dtype)

    def fill(begin: int, end: int) -> None:
        result[begin:end] = block_at(slice(begin, end))

    for_ranges(fill, length, BLOCK)
    return result


def blockwise(function: Callable[..., Array], *arrays: Array) -> Array:
    """``function(*arrays)``, for a function that works item by item."""
    return computed(len(arrays[0]), lambda part: function(*(array[part] for array in arrays)))


def collected(pieces: Iterable[Array], dtype: Any) -> Array:
    collector = scratch.Collector(dtype)
    for piece in pieces:
        collector.append(piece)
    return collector.finish()


def joined(arrays: list[Array]) -> Array:
    """``np.concatenate`` of arrays of one type."""
    result = scratch.zeros(sum(map(len, arrays)), arrays[0].dtype)
    return np.concatenate(arrays, out=result)


def selected(values: Array, mask: Array) -> Array:
    """``values[mask]``."""
    return collected((values[part][mask[part]] for part in blocks(len(mask))), values.dtype)


def running_totals(values: Array, dtype: Any = np.int64) -> Array:
    """0, then the sum of the first value, of the first two, and so on."""
    totals = scratch.zeros(len(values) + 1, dtype)
    for part in blocks(len(values)):
        totals[1:][part] = totals[part.start] + np.cumsum(values[part], dtype=dtype)
    return totals


def owners(offsets: Array, dtype: Any) -> Array:
    """For each item, the index of the run that holds it: ``[0, 2, 3]`` gives ``[0, 0, 1]``."""

    def block_at(part: slice) -> Array:
        first, last = np.searchsorted(offsets, [part.start, part.stop], side="right") - 1
        edges = np.clip(offsets[first : last + 2], part.start, part.stop)
        return np.arange(first, first + len(edges) - 1, dtype=dtype).repeat(np.diff(edges))

    return computed(int(offsets[-1]), block_at)


def sum_by(groups: Array, values: Array | None, group_count: int) -> Array:
    """``np.bincount``, exact for integers. With no values, it counts."""
    is_float = values is not None and values.dtype.kind == "f"
    sums = scratch.zeros(group_count, np.float64 if is_float else np.int64)
    for part in blocks(len(groups)):
        indices = groups[part].astype(np.int64)
        amounts = np.ones_like(indices) if values is None else values[part].astype(sums.dtype)
        _add_at(sums, indices, amounts)
    return sums


@kernel
def _add_at(sums: Array, groups: Array, values: Array) -> None:
    for index in range(len(groups)):
        sums[groups[index]] += values[index]
