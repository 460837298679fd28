"""A digest of everything that a kernel's machine code depends on.

Numba freezes constants and inlines callees, so a kernel changes when any of those does, in
whichever file. Comments, docstrings and line numbers do not count.
"""

from __future__ import annotations

import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = ("numba", "numpy", "math", "builtins")


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@functools.cache
def code_digest(compiled: Any) -> str:
    """Covers a compiled function, its options, and the functions and constants that it names."""
    function = compiled.py_func
    code, names = function.__code__, sorted(set(_names_in(function.__code__)))
    scope = function.__globals__
    used = [(name, scope[name]) for name in names if scope.get(name, compiled) is not compiled]
    used += zip(code.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()))
    return digest_of(
        function.__module__,
        function.__qualname__,
        _describe_code(code, function.__doc__),
        _describe(function.__defaults__, names),
        _describe(compiled.targetoptions, names),
        [(name, _describe(value, names)) for name, value in used],
    )


def describe_type(kind: Any) -> object:
    """A Numba type in full. Its own name leaves out the order of a named tuple's fields."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return _describe(kind.instance_class, []), [describe_type(each) for each in kind.types]
    if isinstance(kind, (tuple, numba.types.BaseTuple)):
        return [describe_type(each) for each in kind]
    return str(kind)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _describe_code(code: CodeType, docstring: str | None = None) -> object:
    constants = [
        None if each is docstring else _describe(each, list(code.co_names))
        for each in code.co_consts
    ]
    return code.co_code, code.co_argcount, code.co_names, constants


def _describe(value: Any, attributes: list[str]) -> object:
    """``value`` in a form whose repr is the same in every process.

    Of a module, only the ``attributes`` that the kernel names are described.
    """
    if isinstance(value, CodeType):
        return _describe_code(value)
    if hasattr(value, "py_func"):
        return code_digest(value)
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict):
        return _describe(sorted(value.items()), attributes)
    if isinstance(value, (tuple, list)):
        return getattr(value, "_fields", ()), [_describe(each, attributes) for each in value]
    if isinstance(value, (set, frozenset)):
        return sorted(map(repr, value))
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
        members = vars(value)
        return [(name, _describe(members[name], [])) for name in attributes if name in members]
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", ())
    if callable(value) and getattr(value, "__module__", None):
        # An intrinsic generates code with the help of the rest of its module.
        return getattr(value, "__name__", ""), _source_digest(value.__module__)
    return repr(value)


@functools.cache
def _source_digest(module_name: str) -> str:
    if module_name.partition(".")[0] in _LIBRARIES:
        return module_name
    path = getattr(sys.modules[module_name], "__file__", None)
    return digest_of(Path(path).read_bytes()) if path else module_name
