"""An unpacked model of clustered histories."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.ngram.ngram_set import NgramSet


@dataclass(frozen=True)
class ClusterTable:
    """An *entry* is one word of one cluster. Entries are sorted by cluster and then by word."""

    #: The histories are the n-grams of every level but the top.
    ngram_set: NgramSet
    #: For each of those levels, int32 [n-grams]: each history's cluster, or 0 for none.
    clusters: list[Array]
    #: int32 [entries]: each entry's cluster.
    entry_clusters: Array
    #: int32 [entries]: its word.
    words: Array
    #: float64 [entries]: the probability that the cluster itself gives the word.
    discounted: Array
    #: float64 [vocabulary]: P(w).
    unigrams: Array
    #: [vocabulary]: the words' counts in the text, for look-ahead.
    word_counts: Array

    @property
    def cluster_count(self) -> int:
        return 1 + max(int(own.max(initial=0)) for own in (self.entry_clusters, *self.clusters))

    def backoffs(self) -> Array:
        return 1 - np.bincount(self.entry_clusters, self.discounted, self.cluster_count)

    def with_entries(self, chosen: Array) -> ClusterTable:
        """Only the ``chosen`` entries. The probability of the others goes to the back-off."""
        entry_clusters, words, discounted = (
            self.entry_clusters[chosen],
            self.words[chosen],
            self.discounted[chosen],
        )
        return replace(self, entry_clusters=entry_clusters, words=words, discounted=discounted)

    def compacted(self) -> ClusterTable:
        """Only what scoring needs, with the clusters of the most histories numbered first."""
        has_entries = np.bincount(self.entry_clusters, self.discounted, self.cluster_count) > 0
        clusters = [own * has_entries[own] for own in self.clusters]
        members = np.bincount(np.concatenate(clusters), minlength=len(has_entries))
        numbers = np.zeros(len(members), dtype=np.int32)
        numbers[1 + np.argsort(-members[1:], kind="stable")] = np.arange(1, len(members))
        alive = np.flatnonzero((self.discounted > 0) & (members[self.entry_clusters] > 0))
        table = self.with_entries(
            alive[np.argsort(numbers[self.entry_clusters[alive]], kind="stable")]
        )

        keep = needed_histories(self.ngram_set, clusters)
        keep = [np.ones_like(keep[0]), *(mask for mask in keep[1:] if mask.any())]
        top = self.ngram_set.levels[len(keep)]
        ngram_set = NgramSet(self.ngram_set.vocabulary, self.ngram_set.levels[: len(keep) + 1])
        return replace(
            table,
            ngram_set=ngram_set.subset([*keep, np.zeros(len(top), dtype=bool)]),
            clusters=[numbers[own[mask]] for own, mask in zip(clusters, keep)],
            entry_clusters=numbers[table.entry_clusters],
        )


def needed_histories(ngram_set: NgramSet, clusters: list[Array]) -> list[Array]:
    """For each level, a mask of the histories that have a cluster or are inner histories."""
    return [mask | (own > 0) for mask, own in zip(inner_histories(ngram_set, clusters), clusters)]


def inner_histories(ngram_set: NgramSet, clusters: list[Array]) -> list[Array]:
    """For each level, a mask of the histories that are part of a longer one with a cluster."""
    masks = [np.zeros(len(own), dtype=bool) for own in clusters]
    for depth in range(len(clusters) - 1, 0, -1):
        needed = np.flatnonzero(masks[depth] | (clusters[depth] > 0))
        masks[depth - 1][ngram_set.levels[depth].contexts[needed]] = True
        masks[depth - 1][ngram_set.levels[depth].suffixes[needed]] = True
    return masks
