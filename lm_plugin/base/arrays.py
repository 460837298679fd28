"""Small array idioms that several layers share."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]

# Tests make this narrower, to cross its limit with a small text.
_NARROW = np.int32


def index_type(length: int) -> type[np.signedinteger[Any]]:
    """The narrower of int32 and int64 that can index ``length`` items."""
    return _NARROW if length <= np.iinfo(_NARROW).max else np.int64


def offsets_of(lengths: npt.ArrayLike) -> Array:
    """Where each of a series of runs begins, followed by where the last one ends."""
    runs = np.asarray(lengths, dtype=np.int64)
    offsets = np.zeros(len(runs) + 1, dtype=np.int64)
    np.cumsum(runs, out=offsets[1:])
    return offsets


def run_starts(values: Array) -> Array:
    """A mask of the items that differ from the one before."""
    starts = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts
