"""Steps 2b to 2d of Virpioja and Kurimo: what becomes of each history of one length."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel

NO_CLUSTER = 0
#: While deciding, every count is taken to overstate its word by this much.
DISCOUNT = 1.0
#: What the prior charges, in units of one word of a cluster's distribution.
HISTORY_COST, CLUSTER_COST = 1.0, 0.3

_TELLING_WORDS = 3
_BUCKETS, _BUCKET_SIZE = 1 << 18, 6
_FITTING_ROUNDS = 3


class Histories(NamedTuple):
    """History h's events lie from ``offsets[h]``: its words in order, how often each followed it,
    and what the next shorter history gives each. ``probs`` is filled with what h gives them."""

    offsets: Array
    words: Array
    counts: Array
    lower: Array
    probs: Array


class Clusters(NamedTuple):
    """Cluster c's words lie from ``offsets[c]``, and P(w | h) = share(w) + backoff(c) P(w | h').

    ``shortlists`` has a few clusters for each hash of one or two words that mark them out.
    """

    offsets: Array
    backoffs: Array
    words: Array
    frequencies: Array
    shares: Array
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


def decide(
    histories: Histories, ranking: Array, costs: Array, price: float, clusters: Clusters
) -> tuple[Array, Clusters]:
    """Take the histories in ``ranking`` in turn. Returns each one's cluster, and all clusters."""
    count = len(clusters.backoffs)
    clusters = clusters.resized(count + len(ranking), len(clusters.words) + len(histories.words))
    chosen = np.zeros(len(histories.offsets) - 1, dtype=np.int32)
    buckets = np.empty((2, _TELLING_WORDS * (_TELLING_WORDS + 1) // 2), dtype=np.int64)
    compared = np.full(len(clusters.backoffs), -1, dtype=np.int64)
    count = _decide(histories, ranking, costs, price, clusters, count, buckets, compared, chosen)
    return chosen, clusters.resized(count, clusters.offsets[count])


@kernel
def _decide(
    histories: Histories,
    ranking: Array,
    costs: Array,
    price: float,
    clusters: Clusters,
    count: int,
    room: Array,
    compared: Array,
    chosen: Array,
) -> int:
    telling, buckets = room[0, :_TELLING_WORDS], room[1]
    for history in ranking:
        events = _events_of(histories, history)
        if _best_possible_gain(events) <= price * costs[history]:
            continue
        _find_buckets(events, telling, buckets)
        nearest = _nearest(events, clusters, buckets, compared, history)
        joining = _apply(events, clusters, nearest)
        founding = _draft(events, price, clusters, count) - price * CLUSTER_COST
        if max(joining, founding) > price * costs[history]:
            chosen[history] = nearest if joining >= founding else count
        if chosen[history] == count:
            _enlist(clusters, buckets, count)
            count += 1
        _apply(events, clusters, chosen[history])
    return count


class _Events(NamedTuple):
    """One history's part of :class:`Histories`."""

    words: Array
    counts: Array
    lower: Array
    probs: Array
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
def _find_buckets(events: _Events, telling: Array, buckets: Array) -> None:
    """The shortlists of the words that the shorter history explains worst, alone and in pairs."""
    ceiling = math.inf
    for rank in range(len(telling)):
        best, telling[rank] = -math.inf, telling[max(rank - 1, 0)]
        for index in range(len(events.words)):
            gain = _own_gain(events, index)
            if best < gain < ceiling:
                best, telling[rank] = gain, events.words[index]
        ceiling = best
    place = 0
    for first in range(len(telling)):
        for second in telling[first:]:
            low, high = min(telling[first], second), max(telling[first], second)
            buckets[place] = ((low * 1_000_003 + high) * 2_654_435_761 >> 14) & (_BUCKETS - 1)
            place += 1


@inlined
def _enlist(clusters: Clusters, buckets: Array, cluster: int) -> None:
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
    """IRad(p ‖ q) = D(p ‖ (p + q) / 2) + D(q ‖ (p + q) / 2), which needs only the shared words:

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
def _apply(events: _Events, clusters: Clusters, cluster: int) -> float:
    """Predict the history's words by a cluster, and return Δ log P(O | G) less its luck.

    Among so many clusters, one will suit any single occurrence. So the best is left out.
    """
    gain = luck = 0.0
    for index in range(len(events.words)):
        place = _place_of(clusters, cluster, events.words[index])
        share = clusters.shares[place] if place >= 0 else 0.0
        events.probs[index] = share + clusters.backoffs[cluster] * events.lower[index]
        log_ratio = math.log(events.probs[index] / events.lower[index])
        gain, luck = gain + events.counts[index] * log_ratio, max(luck, log_ratio)
    return gain - luck


@inlined
def _draft(events: _Events, price: float, clusters: Clusters, cluster: int) -> float:
    """Write the history's own cluster after the last, and return its gain less its words' price.

    A word has p = (c − D) / C if that saves its price, and the others share what is left.
    """
    first = clusters.offsets[cluster]
    clusters.offsets[cluster + 1] = first + len(events.words)
    backoff, gain = 1.0, 0.0
    for _ in range(_FITTING_ROUNDS):
        left, left_below, gain = 1.0, 1.0, 0.0
        for index in range(len(events.words)):
            p, q = (events.counts[index] - DISCOUNT) / events.total, events.lower[index]
            excess, place = p - backoff * q, first + index
            clusters.words[place], clusters.shares[place] = events.words[index], 0
            clusters.frequencies[place] = events.counts[index] / events.total
            if excess > 0 and events.total * (p * math.log(p / (backoff * q)) - excess) > price:
                clusters.shares[place] = p
                left, left_below = left - p, left_below - q
                gain += events.total * p * math.log(p / q) - price
        backoff = left / max(left_below, left)
        gain += events.total * left * math.log(backoff)
    for index in range(len(events.words)):
        share = clusters.shares[first + index] - backoff * events.lower[index]
        clusters.shares[first + index] = max(share, 0)
    clusters.backoffs[cluster] = backoff
    return gain
