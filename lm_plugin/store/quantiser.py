"""Trained codebooks for log-probabilities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blocks, blockwise
from lm_plugin.base.errors import LmPluginError

MIN_BITS, MAX_BITS = 2, 16
_ITERATIONS = 30
# Each value gets this fraction of the mean weight, so that none is badly served.
_WEIGHT_FLOOR = 0.05


def check_bits(bits: int) -> None:
    if not MIN_BITS <= bits <= MAX_BITS:
        raise LmPluginError(f"bits must be from {MIN_BITS} to {MAX_BITS}, not {bits}")


def quantise(
    log_values: Array, weights: Array, bits: int, exact: Sequence[float] = ()
) -> tuple[Array, Array]:
    """A float32 codebook of at most ``2 ** bits`` entries, and each value's uint16 code.

    ``weights`` say how often each value is used. The cells are those of Lloyd's algorithm, and
    a cell's entry keeps its probability mass, so that a model gains nothing by summing to more
    than one. The values in ``exact`` keep a code to themselves.
    """
    check_bits(bits)
    parts = [(log_values[part], weights[part]) for part in blocks(len(log_values))]
    candidates = dict.fromkeys(map(np.float32, exact))
    pinned = np.array([x for x in candidates if any(x in v for v, _ in parts)], dtype=np.float32)
    low, high = np.inf, -np.inf
    for values, _ in parts:
        free = values[~np.isin(values, pinned)]
        low, high = float(free.min(initial=low)), float(free.max(initial=high))
    bin_count = max(1 << 12, 16 << bits)

    def bins_of(values: Array) -> Array:
        """Bins of equal width, and then a bin for each pinned value."""
        scaled = (values - min(low, 1e9)) * ((bin_count - 1) / max(high - low, 1e-9))
        bins = np.clip(scaled, 0, bin_count - 1).astype(np.int64)
        for index, value in enumerate(pinned, bin_count):
            bins[values == value] = index
        return bins

    floor = _WEIGHT_FLOOR * float(weights.sum()) / max(len(weights), 1) or 1.0
    masses, moments = np.zeros((2, bin_count))
    for values, used in parts:
        bins = bins_of(values)
        masses += np.bincount(bins, used + floor, bin_count)[:bin_count]
        moments += np.bincount(bins, (used + floor) * values, bin_count)[:bin_count]
    codebook, cells = _fit_cells(masses, moments, (1 << bits) - len(pinned))
    code_of_bin = np.append(cells, len(codebook) + np.arange(len(pinned))).astype(np.uint16)
    return np.append(codebook, pinned), blockwise(lambda v: code_of_bin[bins_of(v)], log_values)


def _fit_cells(masses: Array, moments: Array, size: int) -> tuple[Array, Array]:
    """Group the histogram's bins into cells: each cell's entry, and each bin's cell."""
    used = np.flatnonzero(masses)
    mass, points = masses[used], moments[used] / masses[used]
    cells = np.arange(len(used))
    if len(used) > size:
        cells = _first_cells(points, mass, size)
        for _ in range(_ITERATIONS):
            centres = _entries(points, mass, cells)
            cells = np.searchsorted((centres[1:] + centres[:-1]) / 2, points)
    cell_of_bin = np.zeros(len(masses), dtype=np.int64)
    cell_of_bin[used] = np.unique(cells, return_inverse=True)[1]
    return _entries(points, mass, cells).astype(np.float32), cell_of_bin


def _first_cells(points: Array, mass: Array, size: int) -> Array:
    """Where Lloyd's algorithm starts: cells as dense as the cube root of the data's density.

    That is optimal for fine cells (Panter and Dite). ``extents`` is each point's part of a cell.
    """
    extents = np.cbrt(mass * np.gradient(points) ** 2)
    for _ in range(_ITERATIONS):
        # An outlying point would get more than one cell, so give its excess to the others.
        extents = np.minimum(extents, extents.sum() / size)
    return ((np.cumsum(extents) - extents / 2) / extents.sum() * size).astype(np.int64)


def _entries(points: Array, mass: Array, cells: Array) -> Array:
    """c such that Σ mass · exp(c − point) = Σ mass, in each cell that is not empty."""
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    lowest = np.repeat(points[starts], np.diff(starts, append=len(points)))
    shrunk = np.add.reduceat(mass * np.exp(lowest - points), starts)
    return points[starts] - np.log(shrunk / np.add.reduceat(mass, starts))
