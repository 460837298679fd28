"""Steps 2b to 2d of Virpioja and Kurimo: choosing a cluster for each history of one length."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel

NO_CLUSTER = 0
#: While clusters are chosen, this is subtracted from every count.
DISCOUNT = 1.0
#: What the prior charges, in units of one word of a cluster's distribution.
HISTORY_COST, CLUSTER_COST = 1.0, 0.3

_SURPRISING_WORDS = 3
_BUCKETS, _BUCKET_SIZE = 1 << 18, 6
_FITTING_ROUNDS = 3


class Histories(NamedTuple):
    """The histories of one length. An *event* is a history with a word that followed it."""

    #: int64 [histories + 1]: where each history's events begin.
    offsets: Array
    #: int32 [events]: the words, rising within a history.
    words: Array
    #: [events]: how often each followed it.
    counts: Array
    #: float32 [events]: P(w | h'), from the next shorter history.
    lower: Array
    #: float32 [events]: filled with P(w | h).
    probs: Array


class Clusters(NamedTuple):
    """The clusters so far. For h in c, P(w | h) = discounted(c, w) + backoff(c) P(w | h')."""

    #: int64 [clusters + 1]: where each cluster's entries begin.
    offsets: Array
    #: float64 [clusters].
    backoffs: Array
    #: int32 [entries]: the words, rising within a cluster.
    words: Array
    #: float32 [entries]: each word's relative frequency after the cluster's founder.
    frequencies: Array
    #: float32 [entries]: discounted(c, w).
    discounted: Array
    #: int32 [buckets, a few]: for each hash of one or two surprising words, clusters that have
    #: them. A history is compared only with those.
    shortlists: Array

    @staticmethod
    def none() -> Clusters:
        """Only ``NO_CLUSTER``, which leaves every probability as it is."""
        words, floats = np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.float32)
        shortlists = np.zeros((_BUCKETS, _BUCKET_SIZE), dtype=np.int32)
        return Clusters(np.zeros(2, dtype=np.int64), np.ones(1), words, floats, floats, shortlists)

    def resized(self, clusters: int, words: int) -> Clusters:
        lengths = (clusters + 1, clusters, words, words, words)
        kept = (array[:length] for array, length in zip(self, lengths))
        padded = (np.pad(array, (0, length - len(array))) for array, length in zip(kept, lengths))
        return Clusters._make([*padded, self.shortlists])


class _Scratch(NamedTuple):
    #: int64: the words of one history that the shorter history explains worst.
    surprising: Array
    #: int64: the hash of each of those words, and of each pair of them.
    buckets: Array
    #: int64 [clusters]: the last history that each was compared with, so that none is twice.
    compared: Array


def decide(
    histories: Histories, ranking: Array, costs: Array, price: float, clusters: Clusters
) -> tuple[Array, Clusters]:
    """Take the histories in ``ranking`` in turn. Returns each one's cluster, and all clusters."""
    count = len(clusters.backoffs)
    clusters = clusters.resized(count + len(ranking), len(clusters.words) + len(histories.words))
    chosen = np.zeros(len(histories.offsets) - 1, dtype=np.int32)
    scratch = _Scratch(
        surprising=np.empty(_SURPRISING_WORDS, dtype=np.int64),
        buckets=np.empty(_SURPRISING_WORDS * (_SURPRISING_WORDS + 1) // 2, dtype=np.int64),
        compared=np.full(len(clusters.backoffs), -1, dtype=np.int64),
    )
    count = _decide(histories, ranking, costs, price, clusters, count, scratch, chosen)
    return chosen, clusters.resized(count, clusters.offsets[count])


@kernel
def _decide(
    histories: Histories,
    ranking: Array,
    costs: Array,
    price: float,
    clusters: Clusters,
    count: int,
    scratch: _Scratch,
    chosen: Array,
) -> int:
    """Each history joins its nearest cluster, founds one or gets none. Returns the new count."""
    surprising, buckets, compared = scratch
    for history in ranking:
        events = _events_of(histories, history)
        if _best_possible_gain(events) <= price * costs[history]:
            continue
        _find_buckets(events, surprising, buckets)
        nearest = _nearest(events, clusters, buckets, compared, history)
        joining = _predict_with(events, clusters, nearest)
        founding = _own_cluster_gain(events, price, clusters, count) - price * CLUSTER_COST
        if max(joining, founding) > price * costs[history]:
            chosen[history] = nearest if joining >= founding else count
        if chosen[history] == count:
            _add_to_shortlists(clusters, buckets, count)
            count += 1
        _predict_with(events, clusters, chosen[history])
    return count


class _Events(NamedTuple):
    """One history's part of :class:`Histories`."""

    words: Array
    counts: Array
    lower: Array
    probs: Array
    #: The sum of ``counts``.
    total: float


@inlined
def _events_of(histories: Histories, history: int) -> _Events:
    part = slice(histories.offsets[history], histories.offsets[history + 1])
    counts, total = histories.counts[part], 0.0
    for count in counts:
        total += count
    return _Events(
        histories.words[part], counts, histories.lower[part], histories.probs[part], total
    )


@inlined
def _own_gain(events: _Events, index: int) -> float:
    count = events.counts[index]
    return count * math.log(count / events.total / events.lower[index])


@inlined
def _best_possible_gain(events: _Events) -> float:
    """No cluster can predict a history's words better than their own frequencies do."""
    gain = 0.0
    for index in range(len(events.words)):
        gain += _own_gain(events, index)
    return gain


@inlined
def _find_buckets(events: _Events, surprising: Array, buckets: Array) -> None:
    """The shortlists of the words that the shorter history explains worst, alone and in pairs."""
    ceiling = math.inf
    for rank in range(len(surprising)):
        best, surprising[rank] = -math.inf, surprising[max(rank - 1, 0)]
        for index in range(len(events.words)):
            gain = _own_gain(events, index)
            if best < gain < ceiling:
                best, surprising[rank] = gain, events.words[index]
        ceiling = best
    place = 0
    for first in range(len(surprising)):
        for second in surprising[first:]:
            low, high = min(surprising[first], second), max(surprising[first], second)
            # A multiplicative hash of the pair. Its lowest bits are poor, and are shifted out.
            buckets[place] = (((low * 1_000_003 + high) * 2_654_435_761) >> 14) & (_BUCKETS - 1)
            place += 1


@inlined
def _add_to_shortlists(clusters: Clusters, buckets: Array, cluster: int) -> None:
    """A full shortlist stays as it is: its clusters came first, so they are the best estimated."""
    for bucket in buckets:
        shortlist = clusters.shortlists[bucket]
        for place in range(len(shortlist)):
            if shortlist[place] == NO_CLUSTER or shortlist[place] == cluster:
                shortlist[place] = cluster
                break


@inlined
def _nearest(
    events: _Events, clusters: Clusters, buckets: Array, compared: Array, history: int
) -> int:
    nearest, least = NO_CLUSTER, math.inf
    for bucket in buckets:
        for cluster in clusters.shortlists[bucket]:
            if cluster != NO_CLUSTER and compared[cluster] != history:
                compared[cluster] = history
                radius = _information_radius(events, clusters, cluster)
                if radius < least:
                    nearest, least = cluster, radius
    return nearest


@inlined
def _place_of(clusters: Clusters, cluster: int, word: int) -> int:
    """Where the cluster has the word, or -1."""
    low = clusters.offsets[cluster]
    length = clusters.offsets[cluster + 1] - low
    while length > 1:
        half = length >> 1
        low += half * (clusters.words[low + half] <= word)
        length -= half
    return low if length and clusters.words[low] == word else -1


@inlined
def _information_radius(events: _Events, clusters: Clusters, cluster: int) -> float:
    """IRad(p ‖ q) = D(p ‖ (p + q) / 2) + D(q ‖ (p + q) / 2), which needs only the words in both:

    2 log 2 + Σ_{w in both} p log(p / (p + q)) + q log(q / (p + q))
    """
    radius = 2 * math.log(2)
    for index in range(len(events.words)):
        place = _place_of(clusters, cluster, events.words[index])
        if place >= 0:
            p, q = events.counts[index] / events.total, clusters.frequencies[place]
            radius += p * math.log(p / (p + q)) + q * math.log(q / (p + q))
    return radius


@kernel
def _predict_with(events: _Events, clusters: Clusters, cluster: int) -> float:
    """Fill in the history's probabilities from a cluster, and return the gain Δ log P(O | G).

    Among so many clusters, one will suit any single occurrence by chance. So the occurrence that
    gains most is left out.
    """
    gain = best_single = 0.0
    for index in range(len(events.words)):
        place = _place_of(clusters, cluster, events.words[index])
        own_prob = clusters.discounted[place] if place >= 0 else 0.0
        events.probs[index] = own_prob + clusters.backoffs[cluster] * events.lower[index]
        log_ratio = math.log(events.probs[index] / events.lower[index])
        gain, best_single = gain + events.counts[index] * log_ratio, max(best_single, log_ratio)
    return gain - best_single


@inlined
def _own_cluster_gain(events: _Events, price: float, clusters: Clusters, cluster: int) -> float:
    """Write the history's own cluster after the last, and return its gain less its words' price.

    A word has p = (c − D) / C if that saves its price, and the others get what is left by back-off.
    """
    first = clusters.offsets[cluster]
    clusters.offsets[cluster + 1] = first + len(events.words)
    backoff, gain = 1.0, 0.0
    for _ in range(_FITTING_ROUNDS):
        left, left_below, gain = 1.0, 1.0, 0.0
        for index in range(len(events.words)):
            p, q = (events.counts[index] - DISCOUNT) / events.total, events.lower[index]
            excess, place = p - backoff * q, first + index
            clusters.words[place], clusters.discounted[place] = events.words[index], 0
            clusters.frequencies[place] = events.counts[index] / events.total
            if excess > 0 and events.total * (p * math.log(p / (backoff * q)) - excess) > price:
                clusters.discounted[place] = p
                left, left_below = left - p, left_below - q
                gain += events.total * p * math.log(p / q) - price
        backoff = left / max(left_below, left)
        gain += events.total * left * math.log(backoff)
    for index in range(len(events.words)):
        own_prob = clusters.discounted[first + index] - backoff * events.lower[index]
        clusters.discounted[first + index] = max(own_prob, 0)
    clusters.backoffs[cluster] = backoff
    return gain
