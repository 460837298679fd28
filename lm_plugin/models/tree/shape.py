"""A tree's questions, and how its nodes are connected.

Nodes are numbered level by level from the root, a yes before its no. Knowing which nodes ask a
question is therefore enough to find every node's parent and children.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array

ROOT = 0


class Shape(NamedTuple):
    """A node asks whether an earlier word is in a set; see :mod:`.questions` for the sets."""

    #: uint8 [vocabulary]: each word's class.
    classes: Array
    #: [nodes]: how many words back each node asks about, or 0 for a leaf.
    distances: Array
    #: [questions, 2]: the first class of each question's set, and one past its last.
    ranges: Array
    #: int64 [questions + 1]: where each question's words start in ``flips``.
    flip_offsets: Array
    #: int32 [flips]: the words that answer otherwise than their class, sorted for each question.
    flips: Array


def parents_of(distances: Array) -> Array:
    """Each node's parent. The root is its own."""
    return np.append(ROOT, np.flatnonzero(distances).repeat(2))


def nearest_above(distances: Array, is_marked: Array) -> Array:
    """Each node's nearest marked ancestor, or else the root."""
    above = parents_of(distances)
    while len(unsettled := np.flatnonzero(~is_marked[above] & (above != ROOT))):
        above[unsettled] = above[above[unsettled]]
    return above


def depths_below(above: Array) -> Array:
    """How many steps along ``above`` lead from each node to the root."""
    depths = (np.arange(len(above)) != ROOT).astype(np.int64)
    while above.any():
        depths, above = depths + depths[above], above[above]
    return depths
