"""Word graphs, in the one form that every reader gives and the rescorer takes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError
from lm_plugin.jit.compiled import kernel

#: The label of an arc that says nothing, and of the arcs that end a sentence.
EPSILON, FINAL = 0, -1

# Markers, silences and disambiguation symbols, as HTK, Kaldi and Sphinx spell them.
_NOT_A_WORD = re.compile(r"<eps>|</?s>|<sil>|!(null|sil|enter|exit|sent_start|sent_end)|#\d+", re.I)
# Noises and pauses: [NOISE], ++BREATH++, <spoken_noise>, {cough}, and HTK's sil and sp.
_FILLER = re.compile(r"\[.+\]|\+.+\+|<.+>|\{.+\}|sil|sp", re.I)
_UNKNOWN_WORD = re.compile(r"\W*(unk|oov)\W*", re.I)


class Arcs(NamedTuple):
    """Every array has an entry for each arc."""

    #: int64: the nodes that it leaves and enters.
    sources: Array
    targets: Array
    #: int64: ``EPSILON``, ``FINAL`` or an index into the lattice's symbols.
    labels: Array
    #: float64: natural logs. ``graph`` is the first pass's LM score, and ``acoustic`` all the rest.
    acoustic: Array
    graph: Array

    @staticmethod
    def of(rows: Sequence[tuple[int, int, int, float, float]]) -> Arcs:
        columns = np.array(rows, dtype=np.float64).reshape(-1, 5).T
        return Arcs(*columns[:3].astype(np.int64), *columns[3:].copy())

    def taken(self, which: Array | slice) -> Arcs:
        return Arcs(*(column[which] for column in self))


class Lattice(NamedTuple):
    """Paths run from node 0 through an arc labelled ``FINAL``. Other labels index ``symbols``.

    ``lm_scale`` and ``bonus`` are the weights that its file states, or that suit its format.
    """

    id: str
    arcs: Arcs
    symbols: Sequence[str]
    lm_scale: float = 1.0
    bonus: float = 0.0


class SortedLattice(NamedTuple):
    """The arcs that lie on a complete path, by source, all ending at the node ``end``.

    A node's level is the length of the longest path to it, so arcs lead to higher levels only.
    """

    arcs: Arcs
    #: int64 [nodes + 1]: where each node's arcs begin.
    offsets: Array
    #: int64 [nodes]: each node's level, or −1 if no path reaches it.
    levels: Array
    end: int

    @staticmethod
    def of(lattice: Lattice) -> SortedLattice:
        arcs = lattice.arcs
        scores = arcs.acoustic + arcs.graph
        if not (scores < np.inf).all():
            raise LmPluginError(f"lattice {lattice.id} has a score that is infinite or no number")
        is_empty_loop = (arcs.sources == arcs.targets) & (arcs.labels == EPSILON)
        end = int(max(arcs.sources.max(initial=0), arcs.targets.max(initial=0))) + 1
        arcs = arcs._replace(targets=np.where(arcs.labels == FINAL, end, arcs.targets))
        whole = _sorted(lattice.id, arcs.taken((scores > -np.inf) & ~is_empty_loop), end)
        reaches_end = whole.best_to_end(np.zeros(len(whole.arcs.labels))) == 0
        useful = (whole.levels[whole.arcs.sources] >= 0) & reaches_end[whole.arcs.targets]
        return whole if useful.all() else _sorted(lattice.id, whole.arcs.taken(useful), end)

    @property
    def is_synchronous(self) -> bool:
        """Whether every path meets every level, as when a level is a frame."""
        return bool((self.levels[self.arcs.targets] == self.levels[self.arcs.sources] + 1).all())

    def best_to_end(self, scores: Array) -> Array:
        """The best sum of the arcs' ``scores`` from each node to the end."""
        to_end = np.full(len(self.levels), -np.inf)
        to_end[self.end] = 0
        latest_first = np.argsort(-self.levels[self.arcs.sources])
        _relax(latest_first, self.arcs.sources, self.arcs.targets, scores, to_end)
        return to_end


def is_word(symbol: str) -> bool:
    return bool(symbol) and not _NOT_A_WORD.fullmatch(symbol)


def is_filler(symbol: str) -> bool:
    """Whether a label is written as lexicons write a noise or a pause."""
    return bool(_FILLER.fullmatch(symbol)) and not _UNKNOWN_WORD.fullmatch(symbol)


def _sorted(name: str, arcs: Arcs, end: int) -> SortedLattice:
    arcs = arcs.taken(np.argsort(arcs.sources, kind="stable"))
    offsets = offsets_of(np.bincount(arcs.sources, minlength=end + 1))
    waiting = np.bincount(arcs.targets, minlength=end + 1)
    levels = np.full(end + 1, -1, dtype=np.int64)
    _number_levels(offsets, arcs.targets, waiting, np.empty_like(levels), levels)
    if waiting.any():
        raise LmPluginError(f"lattice {name} has a cycle; give a lattice, not a decoding graph")
    return SortedLattice(arcs, offsets, levels, end)


@kernel
def _number_levels(
    offsets: Array, targets: Array, waiting: Array, ready: Array, levels: Array
) -> None:
    """Kahn's topological sort. A node that the start does not reach keeps level −1."""
    count = 0
    for node in range(len(levels)):
        ready[count] = node
        count += waiting[node] == 0
    levels[0] = 0
    while count:
        count -= 1
        node = ready[count]
        for arc in range(offsets[node], offsets[node + 1]):
            target = targets[arc]
            if levels[node] >= 0:
                levels[target] = max(levels[target], levels[node] + 1)
            waiting[target] -= 1
            if waiting[target] == 0:
                ready[count] = target
                count += 1


@kernel
def _relax(order: Array, sources: Array, targets: Array, scores: Array, to_end: Array) -> None:
    for arc in order:
        to_end[sources[arc]] = max(to_end[sources[arc]], scores[arc] + to_end[targets[arc]])
