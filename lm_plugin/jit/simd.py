"""Sixteen int32 lanes as one value in a kernel, for work that Numba cannot vectorise by itself.

Operators act lane by lane, and an integer stands for sixteen of itself. ``>>`` fills with zeros,
and a comparison gives -1 where it holds and 0 elsewhere. LLVM maps all this to whatever
instructions the processor has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lm_plugin.jit.memory import call_llvm
from lm_plugin.jit.numba_internals import processor_features

Vector = Any

LANES = 16
VECTOR_BYTES = 4 * LANES

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_LANES_TYPE = ir.VectorType(_INT32, LANES)
_ARITHMETIC = {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.lshift: "shl",
    operator.rshift: "lshr",
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.eq: "==", operator.ge: ">="}


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES_TYPE))


def _constant(values: Iterable[int]) -> Any:
    lanes = [_INT32(value) for value in values]
    return ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _LANES_TYPE:
        return value
    first = builder.insert_element(_LANES_TYPE(None), builder.trunc(value, _INT32), _INT32(0))
    return builder.shuffle_vector(first, first, _constant([0] * LANES))


def _define_operator(function: Callable[[Any, Any], Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _VECTOR if left == _VECTOR else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_broadcast(builder, argument) for argument in arguments)
        if function in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[function])(left, right)
        return builder.sext(builder.icmp_signed(_COMPARISONS[function], left, right), _LANES_TYPE)

    type_callable(function)(lambda context: result_type)
    for right in (_VectorType, types.Integer):
        lower_builtin(function, _VectorType, right)(generate)


for _function in (*_ARITHMETIC, *_COMPARISONS):
    _define_operator(_function)


@intrinsic
def lane_numbers(typing_context: Any) -> Any:
    """0, 1, … 15."""
    return _VECTOR(), lambda *_: _constant(range(LANES))


@intrinsic
def load_vector(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], _LANES_TYPE.as_pointer()), align=1)

    return _VECTOR(types.int64), generate


@intrinsic
def unzip(typing_context: Any, first: Vector, second: Vector) -> Any:
    """The even lanes and the odd lanes of two vectors laid end to end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = (_constant(range(parity, 2 * LANES, 2)) for parity in (0, 1))
        halves = [builder.shuffle_vector(*arguments, each) for each in places]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_VECTOR, 2)(_VECTOR, _VECTOR), generate


@intrinsic
def shift_pair(typing_context: Any, high: Vector, low: Vector, count: Vector) -> Any:
    """The low half of ``(high << 32 | low) >> count % 32``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = (_broadcast(builder, argument) for argument in arguments)
        return call_llvm(builder, f"llvm.fshr.v{LANES}i32", _LANES_TYPE, *lanes)

    return _VECTOR(_VECTOR, _VECTOR, count), generate


@intrinsic
def running_sum(typing_context: Any, values: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (sums,) = arguments
        for distance in (1, 2, 4, 8):
            earlier = _constant(range(LANES - distance, 2 * LANES - distance))
            sums = builder.add(sums, builder.shuffle_vector(_LANES_TYPE(None), sums, earlier))
        return sums

    return _VECTOR(_VECTOR), generate


@intrinsic
def total(typing_context: Any, values: Vector) -> Any:
    """The sum of non-negative lanes, in 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = builder.zext(arguments[0], ir.VectorType(_INT64, LANES))
        return call_llvm(builder, f"llvm.vector.reduce.add.v{LANES}i64", _INT64, wide)

    return types.int64(_VECTOR), generate


@intrinsic
def lane(typing_context: Any, values: Vector, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sext(builder.extract_element(*arguments), _INT64)

    return types.int64(_VECTOR, types.int64), generate


@intrinsic
def count_true(typing_context: Any, comparison: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        holds = builder.icmp_signed("<", arguments[0], _LANES_TYPE(None))
        return builder.zext(builder.ctpop(builder.bitcast(holds, ir.IntType(LANES))), _INT64)

    return types.int64(_VECTOR), generate


@intrinsic
def pick(typing_context: Any, table: Vector, places: Vector) -> Any:
    """``table[places % 16]``. LLVM has no portable name for this, so x86's are spelt out."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        features = processor_features(context)
        if "+avx512f" in features:
            return call_llvm(builder, "llvm.x86.avx512.permvar.si.512", _LANES_TYPE, *arguments)
        return (_pick_by_halves if "+avx2" in features else _pick_by_lanes)(builder, *arguments)

    return _VECTOR(_VECTOR, _VECTOR), generate


def _pick_by_halves(builder: Any, table: Any, places: Any) -> Any:
    def halves(vector: Any) -> list[Any]:
        return [builder.shuffle_vector(vector, vector, _constant(range(n, n + 8))) for n in (0, 8)]

    def pick_in(half: Any) -> Any:
        picked = (
            call_llvm(builder, "llvm.x86.avx2.permd", half.type, half, p) for p in halves(places)
        )
        return builder.shuffle_vector(*picked, _constant(range(LANES)))

    is_low = builder.icmp_signed("==", builder.and_(places, _constant([8] * LANES)), places.type(0))
    return builder.select(is_low, *map(pick_in, halves(table)))


def _pick_by_lanes(builder: Any, table: Any, places: Any) -> Any:
    picked, places = table, builder.and_(places, _constant([LANES - 1] * LANES))
    for number in map(_INT32, range(LANES)):
        value = builder.extract_element(table, builder.extract_element(places, number))
        picked = builder.insert_element(picked, value, number)
    return picked
