"""What a search records as it goes: each hypothesis' tokens, their frames, and its competitors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned

#: No node, no token or no slot.
NONE = -1

#: One token of a hypothesis. Hypotheses that begin alike point back to the same nodes.
NODE = np.dtype(
    [
        ("previous", np.int32),  # The node of the token before, or NONE.
        ("token", np.int32),
        ("first_frame", np.int32),
        ("last_frame", np.int32),  # Later than the first where CTC repeats the token.
        ("log_prob", np.float32),  # The acoustic model's, in the token's best frame.
    ]
)

#: A hypothesis that was in the beam after some frame. A snapshot is all those of one frame.
COMPETITOR = np.dtype(
    [
        ("frame", np.int32),
        ("node", np.int32),  # That of its last token, or NONE.
        ("margin", np.float32),  # How far its score was below the best one.
    ]
)

#: A snapshot of the beam is taken once in this many frames, of at most this many hypotheses.
SNAPSHOT_INTERVAL, SNAPSHOT_SIZE = 4, 16


class Backpointers(NamedTuple):
    """Two lists for each beam of a batch, which grow until its utterance ends."""

    #: ``NODE [beams, capacity]``, and int64 ``[beams]``: how many of each row are in use.
    nodes: Array
    node_counts: Array
    #: ``COMPETITOR [beams, capacity]`` in the order of their frames, and int64 ``[beams]``.
    competitors: Array
    competitor_counts: Array

    @staticmethod
    def empty(batch_size: int) -> Backpointers:
        return Backpointers(
            nodes=np.empty((batch_size, 0), dtype=NODE),
            node_counts=np.zeros(batch_size, dtype=np.int64),
            competitors=np.empty((batch_size, 0), dtype=COMPETITOR),
            competitor_counts=np.zeros(batch_size, dtype=np.int64),
        )

    def with_capacity(self, nodes: int, competitors: int) -> Backpointers:
        """The same lists, each able to hold at least so many entries."""
        if nodes <= self.nodes.shape[1] and competitors <= self.competitors.shape[1]:
            return self
        return self._replace(
            nodes=_widened(self.nodes, self.node_counts, nodes),
            competitors=_widened(self.competitors, self.competitor_counts, competitors),
        )

    def with_capacity_for(self, frames: int, beam_size: int) -> Backpointers:
        """The same lists, able to take all that so many more frames can add."""
        # In a frame, each member may get a new node for a better time, and so may its successor.
        nodes = self.node_counts.max() + 2 * beam_size * frames
        competitors = self.competitor_counts.max() + SNAPSHOT_SIZE * (
            frames // SNAPSHOT_INTERVAL + 1
        )
        return self.with_capacity(nodes, competitors)

    def copy_beam(self, beam: int, source: Backpointers, source_beam: int) -> Backpointers:
        """The same lists, but for those of ``beam``, which become the source beam's."""
        nodes = source.node_counts.item(source_beam)
        competitors = source.competitor_counts.item(source_beam)
        target = self.with_capacity(nodes, competitors)
        target.node_counts[beam], target.competitor_counts[beam] = nodes, competitors
        _copy(target.nodes[beam, :nodes], source.nodes[source_beam, :nodes])
        _copy(target.competitors[beam, :competitors], source.competitors[source_beam, :competitors])
        return target

    def path(self, beam: int, last_node: int) -> Array:
        """A copy of a hypothesis' nodes, from its first token to its last."""
        nodes = self.nodes[beam]
        # A hypothesis has at most one token a frame.
        length = 0 if last_node == NONE else nodes["first_frame"].item(last_node) + 1
        path = np.empty(length, dtype=NODE)
        first = _trace_back(nodes, last_node, path)
        return path[first:].view(np.uint8).copy().view(NODE)


def _widened(lists: Array, counts: Array, capacity: int) -> Array:
    if capacity <= lists.shape[1]:
        return lists
    wider = np.empty((len(lists), 2 * capacity), dtype=lists.dtype)
    for beam in np.flatnonzero(counts):
        _copy(wider[beam, : counts[beam]], lists[beam, : counts[beam]])
    return wider


def _copy(target: Array, source: Array) -> None:
    """As bytes, since NumPy copies records a field at a time."""
    target.view(np.uint8)[:] = source.view(np.uint8)


@inlined
def add_node(
    backpointers: Backpointers, beam: int, previous: int, token: int, frame: int, log_prob: float
) -> int:
    """Record a token that was emitted in ``frame``, and return its node."""
    index = backpointers.node_counts[beam]
    backpointers.node_counts[beam] += 1
    node = backpointers.nodes[beam, index]
    node["previous"], node["token"], node["log_prob"] = previous, token, log_prob
    node["first_frame"], node["last_frame"] = frame, frame
    return index


@inlined
def add_competitor(
    backpointers: Backpointers, beam: int, frame: int, node: int, margin: float
) -> None:
    competitor = backpointers.competitors[beam, backpointers.competitor_counts[beam]]
    competitor["frame"], competitor["node"], competitor["margin"] = frame, node, margin
    backpointers.competitor_counts[beam] += 1


@Pinned
@kernel
def _trace_back(nodes: Array, node: int, path: Array) -> int:
    """Fill ``path`` from its end, and return where the first token went."""
    place = len(path)
    while node != NONE and place > 0:
        place -= 1
        path[place] = nodes[node]
        node = nodes[node]["previous"]
    return place
