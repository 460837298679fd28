"""The leaves' distributions, smoothed along their paths and pruned.

P(w | n) = discounted(n, w) + backoff(n) · P(w | the next node up that keeps words)

As in Kneser-Ney, a node learns from what the nodes below it discounted or pruned, not from their
whole counts. One question changes a distribution little, so only the leaves and a few nodes on each
path keep words.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.family_parts import deviance
from lm_plugin.models.tree.growing import GrownTree
from lm_plugin.models.tree.shape import depths_below, nearest_above, parents_of

# An inner node keeps words where the number of events falls past a power of this, from its parent.
SHRINK_FACTOR = 8
# A count c passes c ** POWER up the path, and loses DISCOUNT times that (Huang and Renals).
DISCOUNT, POWER = 0.85, 0.6


class Entries(NamedTuple):
    """Every (node, word) that may be kept, in tiers: the root's, then those a step below, ..."""

    #: int64 [entries]: each one's node.
    nodes: Array
    #: int32 [entries]: its word.
    words: Array
    #: [entries]: how often the word follows at that node, if it is a leaf, and otherwise 0.
    counts: Array
    #: int64 [entries]: the same word's entry at the next node up, as an index in its tier.
    parents: Array
    #: The range of the entries of each tier.
    tiers: list[slice]
    node_count: int
    word_count: int

    @staticmethod
    def of(grown: GrownTree) -> Entries:
        distances = grown.shape.distances
        above = nearest_above(distances, _keeps_words(grown))
        depths = depths_below(above)
        # A key has the node in its high 32 bits and the word in its low ones.
        seen, seen_counts = np.unique((grown.leaves << 32) | grown.words, return_counts=True)
        tiers: list[list[Array]] = []
        passed = np.empty(0, dtype=np.int64)
        for depth in range(depths.max(), -1, -1):
            here = depths[seen >> 32] == depth
            own = seen[here]
            keys, places = np.unique(np.concatenate([own, passed]), return_inverse=True)
            if tiers:
                tiers[-1].append(places[len(own) :])
            counts = np.bincount(places[: len(own)], seen_counts[here], len(keys))
            tiers.append([keys >> 32, keys.astype(np.int32), counts])
            passed = (above[keys >> 32] << 32) | tiers[-1][1]
        tiers[-1].append(np.zeros(len(passed), dtype=np.int64))
        ends = np.cumsum([len(tier[0]) for tier in tiers[::-1]]).tolist()
        nodes, words, counts, parents = (np.concatenate(column[::-1]) for column in zip(*tiers))
        bounds = list(map(slice, [0, *ends], ends))
        return Entries(
            nodes, words, counts, parents, bounds, len(distances), len(grown.shape.classes)
        )


class Estimate(NamedTuple):
    """A smoothed model of some of the entries."""

    #: int64 [kept]: their indices among all the entries, rising.
    kept: Array
    #: float32 [kept]: their discounted counts.
    counts: Array
    #: float64 [kept]: the nats that each saves; infinite for the root's, which always stay.
    gains: Array
    #: float64 [nodes]: each node's back-off weight.
    backoffs: Array

    def best(self, count: int) -> Array:
        """The root's entries and ``count`` more."""
        fixed = np.count_nonzero(self.gains == np.inf)
        return np.sort(self.kept[np.argpartition(-self.gains, fixed + count - 1)[: fixed + count]])

    @property
    def prunable(self) -> int:
        return int(np.count_nonzero(self.gains < np.inf))


def estimate(entries: Entries, kept: Array) -> Estimate:
    """The model of some entries, in order, among which are all the root's."""
    counts, discounts = entries.counts.astype(np.float32), np.empty(len(kept), dtype=np.float32)
    edges = np.searchsorted(kept, [0, *(tier.stop for tier in entries.tiers)])
    tiers = list(zip(entries.tiers, map(slice, edges, edges[1:])))
    for (tier, own), upper in zip(tiers[::-1], [*entries.tiers[-2::-1], None]):
        passed = counts[tier].copy()
        passed[kept[own] - tier.start] **= POWER
        discounts[own] = DISCOUNT * passed[kept[own] - tier.start]
        if upper:
            counts[upper] += np.bincount(entries.parents[tier], passed, upper.stop - upper.start)

    nodes, discounted = entries.nodes[kept], counts[kept] - discounts
    totals = np.maximum(np.bincount(entries.nodes, counts, entries.node_count), 1)
    backoffs = 1 - np.bincount(nodes, discounted, entries.node_count) / totals
    gains, probabilities = np.empty(len(kept)), np.full(1, 1 / (entries.word_count - 1))
    for tier, own in tiers:
        lower, places = probabilities[entries.parents[tier]], kept[own] - tier.start
        probabilities = lower * backoffs[entries.nodes[tier]]
        # Were it pruned, an entry's probability would go to the back-off.
        expected = totals[nodes[own]] * probabilities[places]
        gains[own] = deviance(
            expected + discounted[own], expected + discounted[own] * lower[places]
        )
        probabilities[places] += discounted[own] / totals[nodes[own]]
    gains[tiers[0][1]] = np.inf
    return Estimate(kept, discounted, gains, backoffs)


def _keeps_words(grown: GrownTree) -> Array:
    distances = grown.shape.distances
    parents, sizes = parents_of(distances), np.bincount(grown.leaves, minlength=len(distances))
    depths = depths_below(parents)
    for level in np.split(np.arange(len(distances)), np.flatnonzero(np.diff(depths)) + 1)[:0:-1]:
        np.add.at(sizes, parents[level], sizes[level])
    digits = np.floor(np.log2(sizes) / np.log2(SHRINK_FACTOR))
    return digits < digits[parents]
