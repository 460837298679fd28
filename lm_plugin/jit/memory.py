"""Loads from raw addresses, and hints to the processor, for kernels that read packed data."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Generate a call to one of LLVM's own functions."""
    function = builder.module.globals.get(name)
    if function is None:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def _load(name: str, loaded: Any) -> Any:
    def load(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = builder.inttoptr(arguments[0], context.get_value_type(loaded).as_pointer())
            return builder.load(pointer, align=1)

        return loaded(types.int64), generate

    load.__name__ = name
    return intrinsic(load)


load_word = _load("load_word", types.int64)
load_float = _load("load_float", types.float32)


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Start bringing a cache line in, so that the misses of many look-ups overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        read, keep_everywhere, data = map(ir.IntType(32), (0, 3, 1))
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, read, keep_everywhere, data)
        return context.get_dummy_value()

    return types.void(types.int64), generate


@intrinsic
def choose(typing_context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """``chosen if condition else otherwise``, with no branch for the processor to mispredict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.int64(types.boolean, types.int64, types.int64), generate
