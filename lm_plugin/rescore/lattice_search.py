"""The word graph method: a pass over a lattice that keeps a path for each node and LM state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, run_starts
from lm_plugin.rescore.lattice import EPSILON, Layout

#: From LM states and labels to the weighted scores of those labels, and the states after them.
Step = Callable[[Array, Array], tuple[Array, Array]]


class Path(NamedTuple):
    labels: list[int]
    score: float
    lm: float


class _Paths(NamedTuple):
    """Partial paths. ``scores`` are the lattice's share; the LM's belongs to the prefix."""

    nodes: Array
    prefixes: Array
    scores: Array

    def taken(self, which: Array) -> _Paths:
        return _Paths(*(column[which] for column in self))


class Prefixes:
    """The label sequences met so far, as a tree. Each is scored once, however many paths say it."""

    def __init__(self, start: Array, step: Step) -> None:
        self._step = step
        self._children: dict[int, int] = {}
        self._keys = [0]
        self._states = [start.tobytes()]
        self._first_with_state = {self._states[0]: 0}
        #: For each prefix, its weighted LM score, and the first prefix with the same LM state.
        self.scores, self.classes = np.zeros(1), np.zeros(1, dtype=np.int64)

    def extended(self, prefixes: Array, labels: Array) -> Array:
        keys, places = np.unique((prefixes << 32) + (labels + 1), return_inverse=True)
        known = self._children.get
        children = np.array([known(key, 0) for key in keys.tolist()], dtype=np.int64)
        if not children.all():
            children[children == 0] = self._add(keys[children == 0])
        return children[places]

    def labels(self, prefix: int) -> list[int]:
        labels = []
        while prefix:
            prefix, label = _split(self._keys[prefix])
            labels.append(label)
        return labels[::-1]

    def _add(self, keys: Array) -> Array:
        parents, labels = _split(keys)
        joined = bytearray().join([self._states[parent] for parent in parents.tolist()])
        scores, states = self._step(np.frombuffer(joined, np.int64).reshape(len(keys), -1), labels)
        new = range(len(self._keys), len(self._keys) + len(keys))
        if new.stop > len(self.scores):
            self.scores = np.resize(self.scores, 2 * new.stop)
            self.classes = np.resize(self.classes, 2 * new.stop)
        self._keys += keys.tolist()
        self._children.update(zip(self._keys[new.start :], new))
        self._states += map(np.ndarray.tobytes, states)
        classes = map(self._first_with_state.setdefault, self._states[new.start :], new)
        self.classes[new.start : new.stop] = list(classes)
        self.scores[new.start : new.stop] = self.scores[parents] + scores
        return np.arange(new.start, new.stop)


def best_paths(
    layout: Layout, scores: Array, prefixes: Prefixes, count: int, beam: float, max_paths: int
) -> list[Path]:
    """The ``count`` best distinct label sequences, given each arc's score without the LM.

    Paths that meet at a node in the same LM state have the same future, so keeping the ``count``
    best of them loses nothing. Only ``beam`` and ``max_paths`` a node can lose one.
    """
    if layout.levels[layout.end] < 0:
        return []
    ahead, is_synchronous = layout.best_ahead(scores), layout.is_synchronous
    waiting: dict[int, list[_Paths]] = defaultdict(list)
    waiting[0].append(_Paths(np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1)))
    while True:
        paths = _Paths(*map(np.concatenate, zip(*waiting.pop(min(waiting)))))
        promise = paths.scores + prefixes.scores[paths.prefixes] + ahead[paths.nodes]
        # Paths at different nodes are rivals only if they have paid the LM for the same speech.
        rivals = promise.max() if is_synchronous else _best_by(paths.nodes, promise)
        near = np.flatnonzero(promise >= rivals - beam)
        paths = paths.taken(near[np.argsort(-promise[near], kind="stable")])
        if count > 1:
            paths = paths.taken(_leading(paths.nodes << 32 | paths.prefixes, 1))
        paths = paths.taken(_leading(paths.nodes << 32 | prefixes.classes[paths.prefixes], count))
        if len(paths.nodes) > max_paths:
            paths = paths.taken(_leading(paths.nodes, max(max_paths, count)))
        if paths.nodes[0] == layout.end:
            break
        paths = _followed(paths, layout, scores, prefixes)
        levels = layout.levels[paths.nodes]
        for level in set(levels.tolist()):
            waiting[level].append(paths if is_synchronous else paths.taken(levels == level))
    ended = zip(paths.prefixes.tolist(), paths.scores.tolist(), prefixes.scores[paths.prefixes])
    return [
        Path(prefixes.labels(prefix)[:-1], score + float(lm), float(lm))
        for prefix, score, lm in ended
    ][:count]


def _followed(paths: _Paths, layout: Layout, scores: Array, prefixes: Prefixes) -> _Paths:
    """Each path, along each arc that leaves its node."""
    first, last = layout.offsets[paths.nodes], layout.offsets[paths.nodes + 1]
    owners = np.repeat(np.arange(len(first)), last - first)
    arcs = np.arange(len(owners)) + (last - np.cumsum(last - first))[owners]
    labels, reached = layout.arcs.labels[arcs], paths.prefixes[owners]
    speaks = labels != EPSILON
    reached[speaks] = prefixes.extended(reached[speaks], labels[speaks])
    return _Paths(layout.arcs.targets[arcs], reached, paths.scores[owners] + scores[arcs])


def _best_by(groups: Array, values: Array) -> Array:
    places = np.unique(groups, return_inverse=True)[1]
    best = np.full(len(groups), -np.inf)
    np.maximum.at(best, places, values)
    return best[places]


def _leading(groups: Array, count: int) -> Array:
    """A mask of the first ``count`` items of each group."""
    ranked = np.argsort(groups, kind="stable")
    positions = np.arange(len(groups))
    group_starts = np.maximum.accumulate(positions * run_starts(groups[ranked]))
    mask = np.empty(len(groups), dtype=bool)
    mask[ranked] = positions - group_starts < count
    return mask


def _split(key: Any) -> tuple[Any, Any]:
    """A prefix's parent and last label."""
    return key >> 32, (key & 0xFFFFFFFF) - 1
