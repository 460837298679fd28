"""Estimating each cluster's distribution from all its histories, and pruning by the prior.

    P(w | h) = discounted(c(h), w) + backoff(c(h)) · P(w | h')

EM divides each count between the cluster and the shorter history. As in Kneser-Ney, the cluster's
part is discounted, and a shorter history learns only from what the longer ones leave to it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import kernel
from lm_plugin.models.clustered.decisions import CLUSTER_COST, HISTORY_COST, NO_CLUSTER
from lm_plugin.models.clustered.table import ClusterTable, inner_histories, needed_histories
from lm_plugin.ngram.counts import Counts
from lm_plugin.text.vocabulary import BEGIN

# EM starts with this much of the probability in the clusters, and the rest in the back-off.
_FIRST_MASS = 0.7
_DISCOUNT, _DISCOUNT_POWER, _UNIGRAM_DISCOUNT = 0.8, 0.25, 0.5
# A history whose node must stay for longer ones costs only its cluster's number.
_INNER_HISTORY_COST = 0.4


def smoothed_unigrams(counts: Array) -> Array:
    """Absolute discounting, onto a uniform distribution over all but ``<s>``."""
    discounted = (counts - np.minimum(counts, 1) * _UNIGRAM_DISCOUNT) / max(counts.sum(), 1)
    probs = discounted + (1 - discounted.sum()) / (len(counts) - 1)
    probs[BEGIN] = 0
    return probs


class _Level(NamedTuple):
    """The events (h, w) of one length of history."""

    #: int64 [histories + 1]: where each history's events begin.
    offsets: Array
    #: int32 [histories]: each one's cluster.
    clusters: Array
    #: int32 [events]: the entry of w in h's cluster, or 0.
    entries: Array
    #: [events]: the index of (h', w) in the level below.
    suffixes: Array


class _Sums(NamedTuple):
    """What the E-step adds up."""

    #: float64 [entries]: the expected count that each entry explains.
    taken: Array
    #: float64 [entries]: the nats that it saves on those.
    gains: Array
    #: float64 [clusters]: the count that longer histories leave to each cluster.
    arrived: Array


@dataclass(frozen=True)
class Estimate:
    """A model with the counts that it explains. An *entry* is one word of one cluster."""

    counts: Counts
    table: ClusterTable
    #: For each level above the first, each n-gram's entry. Entry 0 is none, and has no probability.
    entries: list[Array]
    #: The count that each entry took in the last E-step.
    taken: Array
    #: float64 [entries], from :meth:`improved`: the nats that each entry saves.
    gains: Array = field(default_factory=lambda: np.zeros(0))
    #: For each level, float32 [histories, 2]: the nats that a history saves, and its part in the
    #: counts of its cluster's entries, summed over those.
    history_gains: Sequence[Array] = ()

    @staticmethod
    def pooled(counts: Counts, clusters: list[Array]) -> Estimate:
        """A first guess, with an entry for every word that a cluster's histories saw."""
        counts, clusters, _ = _without_unused(counts, clusters)
        size, levels = len(counts.vocabulary), counts.ngram_set.levels[1:]
        entry_clusters = [
            own[level.contexts].astype(np.int64) for own, level in zip(clusters, levels)
        ]
        keys = [
            (own * size + level.words) * (own > 0) for own, level in zip(entry_clusters, levels)
        ]
        distinct, entries = np.unique(np.concatenate([[0], *keys]), return_inverse=True)
        taken = np.bincount(entries, np.concatenate([[0], *counts.counts[1:]]))
        cluster_of, words = (part.astype(np.int32) for part in np.divmod(distinct, size))
        discounted = _FIRST_MASS * _discounted(taken, np.bincount(cluster_of, taken)[cluster_of])
        frequencies = counts.counts[0] + _UNIGRAM_DISCOUNT
        unigrams = smoothed_unigrams(counts.predicted(0))
        table = ClusterTable(
            counts.ngram_set, clusters, cluster_of, words, discounted, unigrams, frequencies
        )
        edges = np.cumsum([1, *map(len, keys)])
        return Estimate(counts, table, np.split(entries.astype(np.int32), edges)[1:-1], taken)

    def improved(self) -> Estimate:
        """One iteration of EM, which also measures the gains that :meth:`pruned` needs."""
        table, counts = self.table, self.counts
        backoffs = table.backoffs()
        levels = [
            _Level(level.offsets, clusters, entries, level.suffixes)
            for level, clusters, entries in zip(
                counts.ngram_set.levels[1:], table.clusters, self.entries
            )
        ]
        probs = [table.unigrams]
        for level in levels[:-1]:
            probs.append(np.empty(len(level.entries)))
            _predict(level, table.discounted, backoffs, probs[-2], probs[-1])

        sums = _Sums(np.zeros_like(self.taken), np.zeros_like(self.taken), 0 * backoffs)
        history_gains = [np.zeros((len(clusters), 2), np.float32) for clusters in table.clusters]
        withheld = np.zeros(len(counts.counts[-1]))
        kept_fractions = _discounted(self.taken, self.taken)
        for depth in range(len(levels), 0, -1):
            level, lower, gains = levels[depth - 1], probs[depth - 1], history_gains[depth - 1]
            seen, above, withheld = counts.counts[depth], withheld, np.zeros(len(lower))
            model = (table.discounted, backoffs, self.taken, kept_fractions)
            _expect(level, model, lower, seen, above, withheld, sums, gains)

        arrived, backoff = sums.arrived[table.entry_clusters], backoffs[table.entry_clusters]
        returned = arrived * (table.discounted + backoff) * np.log1p(table.discounted / backoff)
        unigrams = smoothed_unigrams(np.maximum(counts.predicted(0) - withheld, 0))
        table = replace(table, discounted=_discounted(sums.taken, arrived), unigrams=unigrams)
        gains = sums.gains - returned
        return Estimate(counts, table, self.entries, sums.taken, gains, history_gains)

    def pruned(self, price: float) -> Estimate:
        """Without the entries and histories that save less than the prior charges for them."""
        table = self.table
        members = np.bincount(np.concatenate(table.clusters))
        longer = inner_histories(table.ngram_set, table.clusters)
        clusters = []
        for own, sums, is_inner in zip(table.clusters, self.history_gains, longer):
            gains, entries = sums.T
            costs = np.where(is_inner, _INNER_HISTORY_COST, HISTORY_COST) + entries
            clusters.append(own * (gains > price * (costs + CLUSTER_COST / members[own])))
        counts, clusters, keep = _without_unused(self.counts, clusters)

        alive = np.flatnonzero((self.gains > price) & (table.discounted > 0))
        alive = np.append(0, alive)
        renumbered = np.zeros(len(self.gains), dtype=np.int32)
        renumbered[alive] = np.arange(len(alive))
        entries = [renumbered[own[mask]] for own, mask in zip(self.entries, keep[1:])]
        table = replace(table.with_entries(alive), ngram_set=counts.ngram_set, clusters=clusters)
        return Estimate(counts, table, entries, self.taken[alive])


def _discounted(taken: Array, arrived: Array) -> Array:
    """discounted(c, w) = max(n − 0.8 n^¼, 0) / N, where the entry took n of the cluster's N."""
    discounts = _DISCOUNT * np.maximum(taken, 1) ** _DISCOUNT_POWER
    discounted = np.maximum(taken - discounts, 0) / np.maximum(arrived, _DISCOUNT)
    discounted[0] = 0
    return discounted


def _without_unused(
    counts: Counts, clusters: list[Array]
) -> tuple[Counts, list[Array], list[Array]]:
    """Only the events of the histories that are needed, and the masks that chose them."""
    needed = needed_histories(counts.ngram_set, clusters)
    keep = [np.ones(len(counts.vocabulary), dtype=bool)]
    keep += [mask[level.contexts] for mask, level in zip(needed, counts.ngram_set.levels[1:])]
    subset = Counts(
        counts.ngram_set.subset(keep), [c[mask] for c, mask in zip(counts.counts, keep)]
    )
    return subset, [own[mask] for own, mask in zip(clusters, keep)], keep


@kernel
def _predict(level: _Level, discounted: Array, backoffs: Array, lower: Array, probs: Array) -> None:
    for history, cluster in enumerate(level.clusters):
        for event in range(level.offsets[history], level.offsets[history + 1]):
            own_prob = 0.0 if cluster == NO_CLUSTER else discounted[level.entries[event]]
            probs[event] = own_prob + backoffs[cluster] * lower[level.suffixes[event]]


@kernel
def _expect(
    level: _Level,
    model: tuple[Array, Array, Array, Array],
    lower: Array,
    counts: Array,
    withheld: Array,
    withheld_below: Array,
    sums: _Sums,
    history_gains: Array,
) -> None:
    """The E-step for one length. ``withheld`` is what longer histories kept of each count.

    As when it joined, a history is not credited with the one occurrence that suits others best.
    """
    discounted, backoffs, last_taken, kept_fractions = model
    for history, cluster in enumerate(level.clusters):
        total = gain = used = best_single = 0.0
        for event in range(level.offsets[history], level.offsets[history + 1]):
            entry, suffix = level.entries[event], level.suffixes[event]
            arriving, kept = counts[event] - withheld[event], 0.0
            if cluster != NO_CLUSTER and discounted[entry] > 0:
                odds = discounted[entry] / (backoffs[cluster] * lower[suffix])
                taken = arriving * odds / (1 + odds)
                part = min(taken / last_taken[entry], 1.0)
                kept = taken * kept_fractions[entry]
                saved = (arriving - taken + kept) * math.log1p(odds)
                sums.taken[entry] += taken
                sums.gains[entry] += saved
                best_single = max(best_single, (1 - part) * min(arriving, 1.0) * math.log1p(odds))
                gain, used = gain + saved, used + part
            withheld_below[suffix] += withheld[event] + kept
            total += arriving
        if cluster != NO_CLUSTER:
            sums.arrived[cluster] += total
            history_gains[history, 0] = gain - best_single + total * math.log(backoffs[cluster])
            history_gains[history, 1] = used
