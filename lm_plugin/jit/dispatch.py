"""Calling a kernel without Numba's check of its argument types, where that check is the cost."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

from lm_plugin.jit.numba_internals import entry_point


def for_types_of(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments like these. It checks no types: give it no others."""
    return entry_point(compiled, tuple(map(numba.typeof, arguments)))


class Pinned:
    """Decorates a kernel that a search calls at every frame, always with the same types.

    The types are worked out at the first call only: for a few named tuples, that takes longer than
    the kernel does. Only the tests check later calls, so every array must be contiguous.
    """

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled
        self._code: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._code is None:
            self._code = for_types_of(self.compiled, *arguments)
        return self._code(*arguments)
