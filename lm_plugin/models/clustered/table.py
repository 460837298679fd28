"""An unpacked model of clustered histories."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.ngram.tree import NgramTree


@dataclass(frozen=True)
class ClusterTable:
    """``clusters`` gives the cluster of each n-gram of ``tree``, but its top level, as a history.

    Cluster 0 is none. ``owners``, ``words`` and ``shares`` are the clusters' entries, sorted.
    """

    tree: NgramTree
    clusters: list[Array]
    owners: Array
    words: Array
    shares: Array
    unigrams: Array
    word_counts: Array

    @property
    def cluster_count(self) -> int:
        return 1 + max(int(own.max(initial=0)) for own in (self.owners, *self.clusters))

    def backoffs(self) -> Array:
        return 1 - np.bincount(self.owners, self.shares, self.cluster_count)

    def with_entries(self, chosen: Array) -> ClusterTable:
        """The other entries' shares go to the back-off."""
        owners, words, shares = self.owners[chosen], self.words[chosen], self.shares[chosen]
        return replace(self, owners=owners, words=words, shares=shares)

    def compacted(self) -> ClusterTable:
        """Only what scoring needs, with the clusters of the most histories numbered first."""
        has_entries = np.bincount(self.owners, self.shares, self.cluster_count) > 0
        clusters = [own * has_entries[own] for own in self.clusters]
        members = np.bincount(np.concatenate(clusters), minlength=len(has_entries))
        numbers = np.zeros(len(members), dtype=np.int32)
        numbers[1 + np.argsort(-members[1:], kind="stable")] = np.arange(1, len(members))
        alive = np.flatnonzero((self.shares > 0) & (members[self.owners] > 0))
        table = self.with_entries(alive[np.argsort(numbers[self.owners[alive]], kind="stable")])

        keep = needed_histories(self.tree, clusters)
        keep = [np.ones_like(keep[0]), *(mask for mask in keep[1:] if mask.any())]
        top = self.tree.levels[len(keep)]
        tree = NgramTree(self.tree.vocabulary, self.tree.levels[: len(keep) + 1])
        return replace(
            table,
            tree=tree.subset([*keep, np.zeros(len(top), dtype=bool)]),
            clusters=[numbers[own[mask]] for own, mask in zip(clusters, keep)],
            owners=numbers[table.owners],
        )


def needed_histories(
    tree: NgramTree, clusters: list[Array], themselves: bool = True
) -> list[Array]:
    """Masks of the prefixes and suffixes of the histories with a cluster, and of ``themselves``."""
    masks = [np.zeros(len(own), dtype=bool) for own in clusters]
    for depth in range(len(clusters) - 1, 0, -1):
        needed = np.flatnonzero(masks[depth] | (clusters[depth] > 0))
        masks[depth - 1][tree.levels[depth].contexts[needed]] = True
        masks[depth - 1][tree.levels[depth].suffixes[needed]] = True
    return [mask | (own > 0) for mask, own in zip(masks, clusters)] if themselves else masks
