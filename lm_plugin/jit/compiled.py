"""The decorators that compile our hot loops.

A kernel makes no arrays: its caller passes the output arrays in. That lets Numba drop reference
counting, which would otherwise cost more than a look-up does.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

from lm_plugin.jit.dispatch import remember_tuple_types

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
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, _nrt=False, error_model="numpy", **options)


def _compile(function: Function, nogil: bool = True, **options: Any) -> Function:
    compiled = numba.njit(
        function, nogil=nogil, _nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    remember_tuple_types(compiled)
    # Where nothing is writable, not even the home folder, every run compiles.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _DependencyAwareCache(function)
    return compiled


class _DependencyAwareCache(FunctionCache):
    """Numba notices edits to a kernel's own file only; this notices its callees' files too."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Skips Numba's half second of importing its library, which only compiling needs."""
        with self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, context)
            except (EOFError, pickle.UnpicklingError, ImportError, AttributeError):
                # The cache is cut short, or names a tuple type that a later release has moved.
                with contextlib.suppress(OSError):
                    self.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """A full disk costs the next run its time, and this one nothing."""
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _digest(self._py_func.__module__))


@functools.cache
def _digest(module_name: str) -> str:
    """A digest of a module's source and of the compiled code that it imports."""
    module = sys.modules[module_name]
    source = Path(module.__file__ or "").read_bytes()
    functions = (
        getattr(value, "py_func", None) or getattr(value, "_defn", None)
        for value in vars(module).values()
        if type(value).__module__.startswith("numba.")
    )
    imported = {function.__module__ for function in functions if function} - {module_name}
    return hashlib.sha1(source + "".join(map(_digest, sorted(imported))).encode()).hexdigest()
