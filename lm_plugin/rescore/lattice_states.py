"""The LM states of the partial paths through a lattice, in bounded memory.

A state with a cache takes kilobytes, and a large lattice has millions of candidate paths. So a
candidate keeps only a hash of its state. Only those that survive pruning get the state itself, and
the oldest of those are overwritten. One that is needed again is computed again from its labels.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import kernel

#: From LM states and labels to the weighted scores of those labels, and the states after them.
Step = Callable[[Array, Array], tuple[Array, Array]]

#: The prefix with no labels.
ROOT = 0
_MEMORY_BYTES = 128 << 20
_STATES_PER_STEP = 4096


class Prefixes:
    """A tree of the label sequences that have survived pruning, numbered as they are added."""

    def __init__(self, start: Array, step: Step) -> None:
        """``start`` is int64 ``[1, state width]``."""
        self._start, self._step = start, step
        self._count = 1
        self._parents, self._labels = np.zeros((2, 1024), dtype=np.int64)
        # A ring, in which prefix p has row p % len(ring). Rows take no memory until written.
        self._ring = np.empty((max(_MEMORY_BYTES // start.nbytes, 1), start.size), dtype=np.int64)
        self._ring[ROOT] = start

    def peek(self, prefixes: Array, labels: Array) -> tuple[Array, Array]:
        """The score of each label after its prefix, and a hash of the state that would follow."""
        firsts, places = _distinct(prefixes, labels)
        scores, hashes = np.empty(len(firsts)), np.empty(len(firsts), dtype=np.uint64)
        for part in _parts(len(firsts)):
            chosen = firsts[part]
            scores[part], states = self._step(self._states(prefixes[chosen]), labels[chosen])
            hashes[part] = hash_rows(states)
        return scores[places], hashes[places]

    def extend(self, prefixes: Array, labels: Array) -> Array:
        """Add each prefix followed by its label, and return their numbers."""
        firsts, places = _distinct(prefixes, labels)
        numbers = self._count + np.arange(len(firsts))
        if (needed := self._count + len(firsts)) > len(self._parents):
            self._parents = np.resize(self._parents, 2 * needed)
            self._labels = np.resize(self._labels, 2 * needed)
        self._parents[numbers], self._labels[numbers] = prefixes[firsts], labels[firsts]
        for part in _parts(len(firsts)):
            new = numbers[part]
            states = self._step(self._states(self._parents[new]), self._labels[new])[1]
            kept = slice(-len(self._ring), None)
            self._ring[new[kept] % len(self._ring)] = states[kept]
            self._count += len(new)
        return numbers[places]

    def labels(self, prefix: int) -> list[int]:
        labels = []
        while prefix != ROOT:
            labels.append(int(self._labels[prefix]))
            prefix = self._parents[prefix]
        return labels[::-1]

    def _states(self, prefixes: Array) -> Array:
        """A copy of each prefix's state."""
        states = self._ring[prefixes % len(self._ring)]
        overwritten = prefixes < self._count - len(self._ring)
        if overwritten.any():
            lost, places = np.unique(prefixes[overwritten], return_inverse=True)
            states[overwritten] = self._replayed(lost)[places]
        return states

    def _replayed(self, prefixes: Array) -> Array:
        """The states of some prefixes, from the start state and their labels."""
        ancestors = []
        while (prefixes != ROOT).any():
            ancestors.append(prefixes)
            prefixes = self._parents[prefixes]
        states = self._start.repeat(len(prefixes), axis=0)
        for generation in reversed(ancestors):
            begun = generation != ROOT
            states[begun] = self._step(states[begun], self._labels[generation[begun]])[1]
        return states


def hash_rows(rows: Array) -> Array:
    """uint64: a hash of each row of 64-bit integers. Rows with equal hashes count as equal."""
    hashes = np.empty(len(rows), dtype=np.uint64)
    _hash_rows(np.ascontiguousarray(rows).view(np.uint64), hashes)
    return hashes


def hash_pairs(hashes: Array, integers: Array) -> Array:
    """Hashes of some hashes, each together with an int64."""
    return hash_rows(np.column_stack([hashes, integers.view(np.uint64)]))


@kernel
def _hash_rows(rows: Array, hashes: Array) -> None:
    for index in range(len(rows)):
        value = np.uint64(0x9E3779B97F4A7C15)
        for item in rows[index]:
            # SplitMix64's mixer: products carry low bits up, and shifts carry high bits down.
            value = (value ^ item) * np.uint64(0xBF58476D1CE4E5B9)
            value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            value ^= value >> np.uint64(31)
        hashes[index] = value


def _distinct(prefixes: Array, labels: Array) -> tuple[Array, Array]:
    """Where each distinct pair first stands, and which of those each pair is."""
    # The prefix goes in the high half of one integer. Labels start at −1, and fill the low half.
    keys = (prefixes << 32) + (labels + 1)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _parts(count: int) -> list[slice]:
    return [slice(first, first + _STATES_PER_STEP) for first in range(0, count, _STATES_PER_STEP)]
