"""A tree's questions and how its nodes hang together.

Nodes are numbered level by level from the root, a yes before its no, so the shape needs no more
than which nodes ask a question.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array

ROOT = 0


class Shape(NamedTuple):
    """Each node asks about the word ``backs`` before, or is a leaf with 0 there.

    ``ranges`` and the lists in ``flips`` have an entry for each question.
    """

    classes: Array
    backs: Array
    ranges: Array
    flip_offsets: Array
    flips: Array


def parents_of(backs: Array) -> Array:
    """Each node's parent. The root is its own."""
    return np.append(ROOT, np.flatnonzero(backs).repeat(2))


def nearest_above(backs: Array, is_marked: Array) -> Array:
    """Each node's nearest marked ancestor, or else the root."""
    above = parents_of(backs)
    while len(unsettled := np.flatnonzero(~is_marked[above] & (above != ROOT))):
        above[unsettled] = above[above[unsettled]]
    return above


def depths_below(above: Array) -> Array:
    """How many steps along ``above`` lead from each node to the root."""
    depths = (np.arange(len(above)) != ROOT).astype(np.int64)
    while above.any():
        depths, above = depths + depths[above], above[above]
    return depths
