"""Every use of Numba's private parts, each with a fallback to its public API.

They make kernels quicker to start and to call, and never change a result. If a release of Numba
drops one, that kernel is compiled at each run or called the ordinary way: slower, but right.
"""

from __future__ import annotations

import contextlib
import importlib
import pickle
from collections.abc import Callable
from typing import Any, Protocol

import numba
import numpy as np


def _find(module: str, *attributes: str) -> Any:
    """Something inside ``numba.core``, or None if this release lacks it."""
    try:
        found = importlib.import_module(f"numba.core.{module}")
        for attribute in attributes:
            found = getattr(found, attribute)
    except (ImportError, AttributeError):
        return None
    return found


_TARGET_OPTIONS = _find("cpu", "CPUTargetOptions")
_SERIALISE = _find("serialize", "dumps")
_REDUCE = _find("compiler", "CompileResult", "_reduce")
_REBUILD = _find("compiler", "CompileResult", "_rebuild")
_MAGIC_TUPLE = _find("codegen", "JITCPUCodegen", "magic_tuple")

#: Whether a kernel can make a ``bytes`` object, as :mod:`lm_plugin.jit.byte_states` does.
CAN_MAKE_BYTES = all(
    (
        _find("base", "BaseContext", "get_python_api"),
        _find("pythonapi", "PythonAPI", "bytes_from_string_and_size"),
        _find("pythonapi", "PythonAPI", "bytes_as_string"),
        _find("callconv", "CPUCallConv", "return_exc"),
    )
)


def lean_options(called_from_python: bool) -> dict[str, bool]:
    """The options of ``njit`` that drop reference counting, and wrappers that nothing calls."""
    wanted = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": not called_from_python}
    return {name: value for name, value in wanted.items() if hasattr(_TARGET_OPTIONS, name)}


def _link_only() -> dict[str, Any]:
    compiler, library = _find("compiler", "Compiler"), _find("codegen", "JITCodeLibrary")
    hooks = "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking"
    if not (compiler and all(hasattr(library, hook) for hook in hooks)):
        return {}

    class Library(library):  # type: ignore[misc, valid-type]
        _for_callers = None

        def _optimize_final_module(self) -> None:
            """Each caller optimises the code once it has inlined it."""

        def _finalize_final_module(self) -> None:
            own, self._for_callers = self._final_module, self._final_module.clone()
            for function in own.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    self._for_callers.get_function(function.name).linkage = "linkonce_odr"
                if not function.is_declaration:
                    # LLVM makes no machine code for a function that is said to be elsewhere.
                    function.linkage = "available_externally"
            super()._finalize_final_module()

        def _get_module_for_linking(self) -> Any:
            self._ensure_finalized()
            return self._for_callers

    class Compiler(compiler):  # type: ignore[misc, valid-type]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": Compiler}


#: The options of ``njit`` for a function that needs no machine code of its own, as it is only ever
#: inlined. They save about a third of the time of compiling.
LINK_ONLY = _link_only()


def processor_features(context: Any) -> list[str]:
    """What the code being compiled may use, like ``+avx2``. Empty where Numba does not say."""
    return _MAGIC_TUPLE(context.codegen())[2].split(",") if _MAGIC_TUPLE else []


def emit_new_bytes(context: Any, builder: Any, size: Any) -> tuple[Any, Any]:
    """Generate code that makes an unfilled ``bytes``. Returns the object and its data."""
    python = context.get_python_api(builder)
    made = python.bytes_from_string_and_size(python.cstring(None), size)
    with builder.if_then(builder.icmp_unsigned("==", made, made.type(None)), likely=False):
        context.call_conv.return_exc(builder)
    return made, python.bytes_as_string(made)


class CodeStore(Protocol):
    """Keeps one kernel's machine code, for each processor and list of argument types."""

    def load(self, processor: object, types: Any) -> bytes | None: ...

    def save(self, processor: object, types: Any, code: bytes) -> None: ...


def cache_in(compiled: Any, store: CodeStore) -> None:
    """Keep a kernel's machine code in ``store``.

    Numba's own ``cache=True`` is no fallback for this: it can run a kernel's old code.
    """
    own = getattr(compiled, "_cache", None)
    has_hooks = hasattr(own, "load_overload") and hasattr(own, "save_overload")
    if has_hooks and _SERIALISE and _REDUCE and _REBUILD and _MAGIC_TUPLE:
        compiled._cache = _Cache(own, store)


class _Cache:
    """Stands in for the cache of a Numba dispatcher. Any failure is only a miss."""

    def __init__(self, own: Any, store: CodeStore) -> None:
        self._own, self._store = own, store

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def load_overload(self, types: Any, context: Any) -> Any:
        # Numba's version first imports its whole library, half a second that only compiling needs.
        with contextlib.suppress(Exception):
            if code := self._store.load(_MAGIC_TUPLE(context.codegen()), types):
                return _REBUILD(context, *pickle.loads(code))
        return None

    def save_overload(self, types: Any, result: Any) -> None:
        with contextlib.suppress(AttributeError, TypeError, pickle.PicklingError):
            # Such code holds addresses that mean nothing to another process.
            if not result.library.has_dynamic_globals:
                self._store.save(_MAGIC_TUPLE(result.codegen), types, _SERIALISE(_REDUCE(result)))


def entry_point(compiled: Any, types: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel's machine code for these types, to be called without Numba's check of them."""
    code = compiled.compile(types) if hasattr(compiled, "compile") else None
    return code if callable(code) else compiled


_TUPLE_TYPES: dict[object, Any] = {}


def remember_tuple_types(compiled: Any) -> None:
    """Keep calls with named tuples cheap under Numba 0.60, the last that runs beside PyPI's k2.

    Numba remembers an argument's type under a fingerprint. In 0.60, that of a long named tuple
    starts with uninitialised memory, so it seldom repeats, and the type is worked out again in
    Python: 200 µs for a call that takes 5. The same fault can hide the types of a tuple's first
    fields, so keep each field's type fixed.
    """
    if (work_out := getattr(compiled, "typeof_pyval", None)) is None:
        return

    def typeof_pyval(value: Any) -> Any:
        if not isinstance(value, tuple):
            return work_out(value)
        if (found := _TUPLE_TYPES.get(layout := _layout_of(value))) is None:
            found = _TUPLE_TYPES[layout] = work_out(value)
        return found

    compiled.typeof_pyval = typeof_pyval


def _layout_of(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_layout_of, value)) if isinstance(value, tuple) else type(value)


def settings() -> tuple[object, ...]:
    """Those of Numba's settings that change the code it generates."""
    names = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
    return tuple(str(getattr(numba.config, name, None)) for name in names)
