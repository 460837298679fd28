"""The vocabulary as a tree of UTF-8 bytes, with the unigram mass under each prefix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of, run_starts
from lm_plugin.jit.compiled import inlined
from lm_plugin.text.vocabulary import UNKNOWN

ROOT = 0
#: The node of every prefix that begins no word. It has no children and no mass.
OFF_TREE = 1


class PrefixTree(NamedTuple):
    """Nodes are in level order, so node n's children are ``children[n]:children[n + 1]``."""

    #: int32 ``[nodes + 1]``: each node's first child.
    children: Array
    #: uint8 ``[nodes]``: the byte that leads to each node.
    labels: Array
    #: int32 ``[nodes]``: the word that ends at each node, or ``<unk>`` where none does.
    words: Array
    #: float32 ``[nodes]``: the log of the summed frequency of the words at and below each node.
    log_masses: Array
    #: int32 ``[nodes, 2]``: where those words begin and end among the sorted spellings.
    ranks: Array


class ByteStrings(NamedTuple):
    """Byte strings laid end to end."""

    #: uint8 ``[bytes]``
    text: Array
    #: int64 ``[strings + 1]``: string i is ``text[offsets[i]:offsets[i + 1]]``.
    offsets: Array

    @staticmethod
    def of(strings: Sequence[bytes]) -> ByteStrings:
        text = np.frombuffer(bytearray(b"".join(strings)), dtype=np.uint8)
        return ByteStrings(text, offsets_of(list(map(len, strings))))


def build_prefix_tree(spellings: ByteStrings, words: Array, frequencies: Array) -> PrefixTree:
    """The tree of distinct, sorted spellings, each with its word's id and frequency."""
    lengths = np.diff(spellings.offsets)
    nodes = np.full(len(words), ROOT)
    # Each node is named by the edge into it, 256 · parent + byte. ROOT and OFF_TREE have none.
    edges, masses = [np.full(2, -1)], [np.array([1.0, 0.0])]
    ranks = [np.array([[0, len(words)], [0, 0]])]
    unfinished, depth, size = np.arange(len(words)), 0, 2
    while len(unfinished := unfinished[lengths[unfinished] > depth]):
        keys = 256 * nodes[unfinished] + spellings.text[spellings.offsets[unfinished] + depth]
        is_first = run_starts(keys)
        nodes[unfinished] = size + np.cumsum(is_first) - 1
        edges.append(keys[is_first])
        firsts = np.flatnonzero(is_first)
        masses.append(np.add.reduceat(frequencies[unfinished], firsts))
        lasts = np.append(firsts[1:], len(keys)) - 1
        ranks.append(np.stack([unfinished[firsts], unfinished[lasts] + 1], axis=1))
        depth, size = depth + 1, size + len(edges[-1])
    parents, labels = np.divmod(np.concatenate(edges), 256)
    word_at = np.full(size, UNKNOWN, dtype=np.int32)
    word_at[nodes] = words
    with np.errstate(divide="ignore"):
        log_masses = np.log(np.concatenate(masses)).astype(np.float32)
    children = np.searchsorted(parents, np.arange(size + 1)).astype(np.int32)
    all_ranks = np.concatenate(ranks, dtype=np.int32)
    return PrefixTree(children, labels.astype(np.uint8), word_at, log_masses, all_ranks)


def find_node(tree: PrefixTree, prefix: bytes) -> int:
    """The node of a prefix, or ``OFF_TREE``."""
    node = ROOT
    for byte in prefix:
        first, last = tree.children[node : node + 2].tolist()
        place = tree.labels[first:last].tobytes().find(byte)
        node = OFF_TREE if place < 0 else first + place
    return node


@inlined
def child(tree: PrefixTree, node: int, byte: int) -> int:
    """The node that ``byte`` leads to from ``node``, or ``OFF_TREE``."""
    for other in range(tree.children[node], tree.children[node + 1]):
        if tree.labels[other] == byte:
            return other
    return OFF_TREE
