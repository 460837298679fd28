"""Keeping calls into kernels cheap, under Numba 0.60 too, the last that runs beside PyPI's k2.

Numba remembers an argument's type under a fingerprint. In 0.60, that of a long named tuple starts
with uninitialised memory, so in a busy process it seldom repeats, and the type is worked out
again in Python: 200 µs for a call that takes 5.

The same fault can hide the types of a tuple's first fields, so keep each field's type fixed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

_TYPES: dict[object, Any] = {}


def remember_tuple_types(compiled: Any) -> None:
    """Shorten the path that Numba takes when a fingerprint is new to it."""
    if (work_out := getattr(compiled, "typeof_pyval", None)) is None:
        return

    def typeof_pyval(value: Any) -> Any:
        if not isinstance(value, tuple):
            return work_out(value)
        if (found := _TYPES.get(kind := _kind_of(value))) is None:
            found = _TYPES[kind] = work_out(value)
        return found

    compiled.typeof_pyval = typeof_pyval


def for_types_of(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments like these. It checks no types: give it no others."""
    if not hasattr(compiled, "compile"):
        return compiled
    return compiled.compile(tuple(map(numba.typeof, arguments)))


class Pinned:
    """Decorates a kernel that a search calls at every frame, always with the same types.

    They are worked out once, as those of a few named tuples take longer than a small batch does.
    Nothing checks them later, except in the tests: every array must be contiguous.
    """

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled
        self._code: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._code is None:
            self._code = for_types_of(self.compiled, *arguments)
        return self._code(*arguments)


def _kind_of(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind_of, value)) if isinstance(value, tuple) else type(value)
