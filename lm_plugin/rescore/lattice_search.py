"""The word graph method: a pass over a lattice that keeps a path for each node and LM state."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, run_starts
from lm_plugin.rescore.lattice import EPSILON, SortedLattice
from lm_plugin.rescore.lattice_states import ROOT, Prefixes, Step, hash_pairs, hash_rows


class FinishedPath(NamedTuple):
    labels: list[int]
    score: float
    #: The part of ``score`` that is the LM's, weights included.
    lm_score: float


class _Paths(NamedTuple):
    """Partial paths. Every array has an entry for each."""

    #: int64: the node that the path has reached.
    nodes: Array
    #: int64: its labels before the last arc, as a number in :class:`Prefixes`.
    prefixes: Array
    #: int64: the label of the last arc.
    labels: Array
    #: float64: the sum of the arcs' own scores, and the weighted LM score.
    arc_scores: Array
    lm_scores: Array
    #: uint64: hashes of all its labels, and of its LM state.
    label_hashes: Array
    state_hashes: Array

    def taken(self, which: Array) -> _Paths:
        return _Paths(*(column[which] for column in self))


def best_paths(
    lattice: SortedLattice,
    arc_scores: Array,
    start: Array,
    step: Step,
    count: int,
    beam: float,
    max_paths: int,
) -> list[FinishedPath]:
    """The ``count`` best distinct label sequences, given each arc's score without the LM.

    Paths that meet at a node in the same LM state have the same future, so keeping the ``count``
    best of them loses nothing. Only ``beam`` and ``max_paths`` a node can lose one.
    """
    if lattice.levels[lattice.end] < 0:
        return []
    prefixes = Prefixes(start, step)
    future, is_synchronous = lattice.best_to_end(arc_scores), lattice.is_synchronous
    node, prefix, label = np.array([[0], [ROOT], [EPSILON]])
    zero, first_hash = np.zeros(1), hash_rows(start)
    waiting: dict[int, list[_Paths]] = defaultdict(list)
    waiting[0].append(_Paths(node, prefix, label, zero, zero, first_hash, first_hash))
    while True:
        paths = _Paths(*map(np.concatenate, zip(*waiting.pop(min(waiting)))))
        estimates = paths.arc_scores + paths.lm_scores + future[paths.nodes]
        # Paths at different nodes compete only if the LM has scored the same speech for each.
        best = estimates.max() if is_synchronous else _best_by(paths.nodes, estimates)
        in_beam = np.flatnonzero(estimates >= best - beam)
        paths = paths.taken(in_beam[np.argsort(-estimates[in_beam], kind="stable")])
        if count > 1:
            paths = paths.taken(_leading(hash_pairs(paths.label_hashes, paths.nodes), 1))
        paths = paths.taken(_leading(hash_pairs(paths.state_hashes, paths.nodes), count))
        if len(paths.nodes) > max_paths:
            paths = paths.taken(_leading(paths.nodes, max(max_paths, count)))
        if paths.nodes[0] == lattice.end:
            break
        paths = _extended(paths, lattice, arc_scores, prefixes)
        levels = lattice.levels[paths.nodes]
        for level in set(levels.tolist()):
            waiting[level].append(paths if is_synchronous else paths.taken(levels == level))
    # The last arc of each is the one that ends the sentence, so its prefix has all its labels.
    totals = (paths.arc_scores + paths.lm_scores).tolist()
    labels = map(prefixes.labels, paths.prefixes[:count])
    return list(map(FinishedPath, labels, totals, paths.lm_scores.tolist()))


def _extended(
    paths: _Paths, lattice: SortedLattice, arc_scores: Array, prefixes: Prefixes
) -> _Paths:
    """Each path, along each arc that leaves its node. ``paths`` is used up."""
    said = paths.labels != EPSILON
    paths.prefixes[said] = prefixes.extend(paths.prefixes[said], paths.labels[said])
    first, last = lattice.offsets[paths.nodes], lattice.offsets[paths.nodes + 1]
    parents = np.repeat(np.arange(len(first)), last - first)
    arcs = np.arange(len(parents)) + (last - np.cumsum(last - first))[parents]

    new = paths.taken(parents)
    new = new._replace(nodes=lattice.arcs.targets[arcs], labels=lattice.arcs.labels[arcs])
    new.arc_scores[:] += arc_scores[arcs]
    said = new.labels != EPSILON
    lm_scores, new.state_hashes[said] = prefixes.peek(new.prefixes[said], new.labels[said])
    new.lm_scores[said] += lm_scores
    new.label_hashes[said] = hash_pairs(new.label_hashes[said], new.labels[said])
    return new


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
