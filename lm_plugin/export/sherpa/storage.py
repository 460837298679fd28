"""Arrays that are compact in the file. Each is built with NumPy, and read with tensors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa.builder import FLOAT, INT, Expanded, Graph, Tensor
from lm_plugin.export.sherpa.operators import (
    between,
    bincount,
    cumsum,
    search_sorted,
    take,
    unpack,
    where,
)

# The number of values that 16 bits hold.
_PAGE = 1 << 16


def narrowest(integers: Array) -> Array:
    """Non-negative integers as uint8, uint16 or int32: the first that holds them."""
    greatest = integers.max(initial=0)
    return integers.astype(
        np.uint8 if greatest < 1 << 8 else np.uint16 if greatest < _PAGE else INT
    )


def packed(integers: Array, as_differences: bool, dtype: Any = INT) -> Expanded:
    """Integers at about a byte each: a code for the commonest values, and a list of the others.

    With ``as_differences``, it is each integer's difference from the one before that is coded.
    ``dtype`` is what they are expanded to.
    """
    values = np.diff(integers.astype(INT), prepend=0) if as_differences else integers
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:255]
    # The code 0 stands for the next of the others.
    code_of = np.zeros(len(distinct), dtype=np.uint8)
    code_of[commonest] = 1 + np.arange(len(commonest))
    codes, codebook = code_of[places], np.append(0, distinct[commonest]).astype(INT)
    least = int(values.min(initial=0))
    others = narrowest(values[codes == 0] - least)

    def expand(graph: Graph) -> Tensor:
        wide_codes = graph.tensor(codes).astype(INT)
        result = take(codebook, wide_codes)
        if len(others):
            is_other = wide_codes.equals(0)
            result = where(is_other, take(others, cumsum(is_other.astype(INT)) - 1) + least, result)
        return (cumsum(result) if as_differences else result).astype(dtype)

    return Expanded(expand)


def coded(values: Array) -> Expanded:
    """Floats as indices into their distinct values, which are few if the model is quantised."""
    codebook, wide_codes = np.unique(values.astype(FLOAT), return_inverse=True)
    if len(codebook) > _PAGE:
        return Expanded(lambda graph: graph.tensor(values.astype(FLOAT)))
    codes = narrowest(wide_codes)
    return Expanded(lambda graph: take(codebook, graph.tensor(codes).astype(INT)))


def rounded(log_probs: Array, least: float, meaning: Callable[[Array], Array]) -> Expanded:
    """A matrix of log-probabilities at one byte each, for scores that need not be exact.

    They are clipped to lie between ``least`` and 0, and expand to ``meaning`` of themselves.
    """
    codes = np.rint(255 * log_probs.clip(least, 0) / least).astype(np.uint8)
    codebook = meaning(np.linspace(0, least, 256)).astype(FLOAT)
    return Expanded(
        lambda graph: graph.tensor(codebook).apply("Gather", graph.tensor(codes).astype(INT))
    )


class SortedLists(NamedTuple):
    """Numbered lists of (key, value) entries, each list in the order of its keys.

    In the file an entry of a quantised model takes three bytes, even where its key needs more than
    16 bits, because its code stands for the key's high bits as well as for the value.
    """

    #: int32 [lists] each: the entries of list ``i`` are from ``begins[i]`` up to ``ends[i]``.
    begins: Expanded
    ends: Expanded
    #: int32 [entries].
    all_keys: Expanded
    #: Integers [entries]: indices into ``codebook``. Where the values are too varied for codes to
    #: pay, this is ``None``, and ``codebook`` has each entry's value.
    codes: Array | None
    #: float32 [codes].
    codebook: Array

    @staticmethod
    def of(list_count: int, lists: Array, keys: Array, values: Array) -> SortedLists:
        """From the list, key and value of each entry, in any order."""
        order = np.argsort(lists.astype(np.int64) * (int(keys.max(initial=0)) + 1) + keys)
        keys, values = keys[order].astype(INT), values[order].astype(FLOAT)
        lengths = packed(np.bincount(lists, minlength=list_count), as_differences=False)
        ends = Expanded(lambda graph: cumsum(graph.tensor(lengths)))
        begins = Expanded(lambda graph: graph.tensor(ends) - lengths)

        distinct, value_codes = np.unique(values, return_inverse=True)
        value_count = max(len(distinct), 1)
        pairs = (keys // _PAGE).astype(np.int64) * value_count + value_codes
        pairs, wide_codes = np.unique(pairs, return_inverse=True)
        if len(pairs) > _PAGE:
            return SortedLists(begins, ends, Expanded(lambda g: g.tensor(keys)), None, values)
        codes, low_keys = narrowest(wide_codes), narrowest(keys % _PAGE)
        high_keys = (pairs // value_count * _PAGE).astype(INT)

        def whole_keys(graph: Graph) -> Tensor:
            low, code = (graph.tensor(array).astype(INT) for array in (low_keys, codes))
            return low + take(high_keys, code)

        return SortedLists(begins, ends, Expanded(whole_keys), codes, distinct[pairs % value_count])

    def span(self, number: Tensor) -> tuple[Tensor, Tensor]:
        """Where a list's entries begin and end."""
        return take(self.begins, number), take(self.ends, number)

    def narrowed(self, number: Tensor, key_range: Tensor) -> list[Tensor]:
        """The same for those of its entries whose keys are from one key up to another."""
        begin, end = self.span(number)
        return unpack(search_sorted(self.keys(begin, end), key_range) + begin, 2)

    def find(self, number: Tensor, key: Tensor) -> Tensor:
        """The index of a list's entry for ``key``, or 0 if it has none."""
        begin, end = self.narrowed(number, key + np.arange(2, dtype=INT))
        return begin * (end - begin)

    def keys(self, begin: Tensor, end: Tensor) -> Tensor:
        return between(self.all_keys, begin, end)

    def values(self, begin: Tensor, end: Tensor) -> Tensor:
        if self.codes is None:
            return between(self.codebook, begin, end)
        return take(self.codebook, between(self.codes, begin, end))

    def all_values(self) -> Expanded:
        def expand(graph: Graph) -> Tensor:
            if self.codes is None:
                return graph.tensor(self.codebook)
            return take(self.codebook, graph.tensor(self.codes).astype(INT))

        return Expanded(expand)


class SparseMatrix(NamedTuple):
    #: int32, int32 and float32 [entries].
    rows: Array
    columns: Array
    weights: Array
    row_count: int

    def times(self, vector: Tensor) -> Tensor:
        return bincount(self.rows, take(vector, self.columns) * self.weights, self.row_count)
