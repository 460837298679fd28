"""Trained codebooks for log-probabilities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.compiled import kernel
from lm_plugin.base.errors import LmPluginError

MIN_BITS, MAX_BITS = 2, 16
_ITERATIONS = 30
# Each value gets this share of the mean weight, so that none is badly served.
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
    pinned = np.array([v for v in dict.fromkeys(exact) if (log_values == v).any()], np.float32)
    free = ~np.isin(log_values, pinned)
    codes = np.zeros(len(log_values), dtype=np.uint16)
    codebook = np.empty(0, dtype=np.float32)
    if free.any():
        low = float(log_values.min(where=free, initial=np.inf))
        high = float(log_values.max(where=free, initial=-np.inf))
        bin_count = max(1 << 12, 16 << bits)
        bins = np.zeros(len(log_values), dtype=np.int32)
        sums = np.zeros((bin_count, 2))
        scale = (bin_count - 1) / max(high - low, 1e-9)
        floor = _WEIGHT_FLOOR * float(weights.mean()) or 1.0
        _histogram(log_values, weights.astype(np.float32), free, low, scale, floor, bins, sums)
        codebook, cell_of_bin = _fit_cells(sums, (1 << bits) - len(pinned))
        codes = cell_of_bin.astype(np.uint16)[bins]
    for code, value in enumerate(pinned, len(codebook)):
        codes[log_values == value] = code
    return np.concatenate([codebook, pinned]), codes


def _fit_cells(sums: Array, size: int) -> tuple[Array, Array]:
    """Group the histogram's bins into cells: each cell's entry, and each bin's cell."""
    used = np.flatnonzero(sums[:, 0])
    mass = sums[used, 0]
    points = sums[used, 1] / mass
    cells = np.arange(len(used))
    if len(used) > size:
        # The best cells' density is the cube root of the data's (Panter and Dite).
        density = np.cumsum(np.cbrt(mass))
        cells = np.minimum((density / density[-1] * size).astype(np.int64), size - 1)
        for _ in range(_ITERATIONS):
            centres = _entries(points, mass, cells)
            cells = np.searchsorted((centres[1:] + centres[:-1]) / 2, points)
    cell_of_bin = np.zeros(len(sums), dtype=np.int64)
    cell_of_bin[used] = np.unique(cells, return_inverse=True)[1]
    return _entries(points, mass, cells).astype(np.float32), cell_of_bin


def _entries(points: Array, mass: Array, cells: Array) -> Array:
    """c such that Σ mass · exp(c − point) = Σ mass, in each cell that is not empty."""
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    lowest = np.repeat(points[starts], np.diff(starts, append=len(points)))
    shrunk = np.add.reduceat(mass * np.exp(lowest - points), starts)
    return points[starts] - np.log(shrunk / np.add.reduceat(mass, starts))


@kernel
def _histogram(
    values: Array,
    weights: Array,
    free: Array,
    low: float,
    scale: float,
    floor: float,
    bins: Array,
    sums: Array,
) -> None:
    for index in range(len(values)):
        if free[index]:
            bins[index] = int((values[index] - low) * scale)
            sums[bins[index], 0] += weights[index] + floor
            sums[bins[index], 1] += (weights[index] + floor) * values[index]
