"""The decorators that compile our hot loops.

A kernel makes no arrays: its caller passes the output arrays in. That lets Numba drop reference
counting, which would otherwise cost more than a look-up does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from lm_plugin.jit.kernel_cache import KernelFiles
from lm_plugin.jit.numba_internals import LINK_ONLY, cache_in, lean_options, remember_tuple_types

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """A :func:`kernel` whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def brief_kernel(function: Function) -> Function:
    """A :func:`kernel` that keeps the GIL, as it is over sooner than another thread could wake."""
    return _compile(function, nogil=False)


def inlined(function: Function) -> Function:
    """Compile a small function that only other kernels call."""
    lean = lean_options(called_from_python=False)
    return numba.njit(function, error_model="numpy", forceinline=True, **lean, **LINK_ONLY)


def _compile(function: Function, nogil: bool = True, **options: Any) -> Function:
    lean = lean_options(called_from_python=True)
    compiled = numba.njit(function, nogil=nogil, error_model="numpy", **lean, **options)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        remember_tuple_types(compiled)
        cache_in(compiled, KernelFiles(compiled))
    return compiled
