"""The few array operations that the graphs are written in, named as NumPy names them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.export.sherpa.builder import FLOAT, INT, Graph, Operand, Tensor


def take(vector: Operand, indices: Operand) -> Tensor:
    """``vector[indices]``. Integers that are stored in fewer bits are widened."""
    return _widened(_apply("GatherElements", vector, indices))


def take_row(matrix: Operand, index: Tensor) -> Tensor:
    """``matrix[index]``, as a vector."""
    return _apply("Gather", matrix, index).reshape(-1)


def between(vector: Operand, begin: Operand, end: Operand) -> Tensor:
    """``vector[begin:end]``. Integers that are stored in fewer bits are widened."""
    return _widened(_apply("Slice", vector, begin, end))


def put(vector: Operand, indices: Tensor, values: Operand) -> Tensor:
    """A copy of ``vector`` with ``values`` at ``indices``."""
    return _apply("ScatterElements", vector, indices, values)


def bincount(indices: Operand, weights: Tensor, length: int) -> Tensor:
    """The sum of the ``weights`` that each index below ``length`` has."""
    zeros = np.zeros(length, dtype=FLOAT)
    return weights.graph.node("ScatterElements", [zeros, indices, weights], FLOAT, reduction="add")


def search_sorted(values: Tensor, limits: Tensor) -> Tensor:
    """How many of ``values`` are below each of ``limits``. ONNX has no binary search."""
    is_below = (limits.reshape(-1, 1) > values).astype(INT)
    return is_below.apply("ReduceSum", np.ones(1, dtype=np.int64), keepdims=0)


def unpack(vector: Tensor, count: int) -> list[Tensor]:
    """The ``count`` numbers of a vector, each as a vector of its own."""
    return vector.graph.split(vector, [1] * count)


def total(vector: Tensor) -> Tensor:
    # Given the axis as -1, ONNX Runtime 1.28 sums an empty vector to an empty one.
    return vector.apply("ReduceSum", np.zeros(1, dtype=np.int64))


def cumsum(vector: Tensor) -> Tensor:
    return vector.apply("CumSum", np.array(0, dtype=INT))


def where(condition: Operand, if_true: Operand, if_false: Operand) -> Tensor:
    graph = _graph_of(condition, if_true, if_false)
    return graph.node("Where", [condition, if_true, if_false], graph.tensor(if_true).dtype)


def concatenate(vectors: Sequence[Operand]) -> Tensor:
    first, *others = vectors
    return _apply("Concat", *vectors, axis=0) if others else _graph_of(first).tensor(first)


def maximum(first: Tensor, *others: Operand) -> Tensor:
    return first.apply("Max", *others)


def minimum(first: Tensor, second: Operand) -> Tensor:
    return first.apply("Min", second)


def exp(tensor: Tensor) -> Tensor:
    return tensor.apply("Exp")


def log(tensor: Tensor) -> Tensor:
    return tensor.apply("Log")


def _apply(operator: str, *inputs: Operand, **attributes: int) -> Tensor:
    graph = _graph_of(*inputs)
    return graph.node(operator, inputs, graph.tensor(inputs[0]).dtype, **attributes)


def _graph_of(*operands: Operand) -> Graph:
    return next(operand.graph for operand in operands if isinstance(operand, Tensor))


def _widened(tensor: Tensor) -> Tensor:
    return tensor.astype(INT) if tensor.dtype.kind == "u" else tensor
