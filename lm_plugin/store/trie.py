"""The shape of the packed trie: which n-grams there are, and each one's index in its order.

An n-gram is stored under its context, and named there by a *key*. A bigram's key is its last
word. A longer n-gram's is the rank of its suffix among the n-grams of the suffix's own context,
which is far smaller than a word id (Pibiri and Venturini). So a look-up goes from the shortest
context to the longest, and each level gives the key for the next.

Depth ``d`` holds the n-grams of ``d + 1`` words; a unigram's index is its word.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.store.bits import address_of
from lm_plugin.store.lists import NOT_FOUND, find_key, span_of
from lm_plugin.store.sequence import sequence_at

#: Kernels see a trie as an int64 table of addresses, with a row for each depth. Its columns are
#: the keys, the spans, and then the values, such as probabilities or counts.
KEYS, SPANS, FIRST_VALUE = 0, 1, 2


class _Table(np.ndarray):
    """Keeps alive the arrays whose addresses it holds."""

    arrays: Mapping[str, Array]


def array_name(column: str, depth: int) -> str:
    return f"{depth + 1}-gram {column}"


def address_table(arrays: Mapping[str, Array], order: int, values: Sequence[str]) -> Array:
    """The table for kernels, with 0 for a column that a depth lacks."""
    owner = _Table((order, FIRST_VALUE + len(values)), np.int64)
    owner.arrays, table = arrays, np.asarray(owner)
    table.fill(0)
    for depth in range(order):
        for column, name in enumerate(("keys", "spans", *values)):
            if array_name(name, depth) in arrays:
                table[depth, column] = address_of(arrays[array_name(name, depth)])
    return table


@inlined
def children_of(trie: Array, depth: int, node: int) -> tuple[int, int]:
    """The range, one depth further on, of the n-grams whose context is ``node``."""
    return span_of(sequence_at(trie[depth, SPANS]), node)


@inlined
def ranked_among(trie: Array, depth: int, node: int, ranks: Array) -> tuple[int, int]:
    """Where the children of ``node`` begin, and how many of these rising ranks index one of them.

    Normally all do. Ranks from another model's state may not, and would read outside the file.
    """
    begin, end = children_of(trie, depth, node)
    count = len(ranks)
    while count and ranks[count - 1] >= end - begin:
        count -= 1
    return begin, count


@inlined
def find_child(trie: Array, depth: int, node: int, key: int) -> tuple[int, int]:
    """The child of ``node`` with this key, or ``NOT_FOUND``, and the key for the next depth."""
    begin, end = children_of(trie, depth, node)
    child = find_key(sequence_at(trie[depth + 1, KEYS]), begin, end, key)
    return child, NOT_FOUND if child == NOT_FOUND else child - begin
