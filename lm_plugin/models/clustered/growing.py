"""Virpioja and Kurimo's search: histories grow a word at a time from those that were accepted."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.progress import progress
from lm_plugin.models.clustered.decisions import HISTORY_COST, Clusters, Histories, decide
from lm_plugin.models.clustered.estimation import smoothed_unigrams
from lm_plugin.models.varigram.occurrences import Occurrences
from lm_plugin.ngram.counts import Counts
from lm_plugin.text.corpus import Corpus

# A history seldom gains more than this many nats each time it occurs, so rarer ones go uncounted.
_MOST_GAIN = 1.0
# Every length widens the state, so it must bring this fraction of the histories.
_LEAST_FRACTION = 1e-3


def grow(corpus: Corpus, max_order: int, price: float) -> tuple[Counts, list[Array]]:
    """The n-grams that were counted and, for each level but the last, its histories' clusters.

    ``price`` is the prior's weight: the nats that one word of a cluster must save.
    """
    occurrences, counts = Occurrences.of_words(corpus)
    probs = smoothed_unigrams(counts.predicted(0)).astype(np.float32)
    clusters, assigned = Clusters.none(), []
    # How many of its two shorter histories are in the model: its prefix and its suffix.
    parents = np.full(len(probs), 2)
    accepted = 0
    for _ in progress("Growing", iter(range(1, max_order)), unit="order"):
        seen = counts.counts[-1]
        is_candidate = (parents > 0) & (seen > max(price / _MOST_GAIN, 1))
        occurrences, counts = occurrences.lengthened(counts, is_candidate)
        level = counts.ngram_set.levels[-1]
        lower, probs = probs[level.suffixes], probs[level.suffixes]
        histories = Histories(level.offsets, level.words, counts.counts[-1], lower, probs)
        candidates = np.flatnonzero(np.diff(level.offsets))
        commonest_first = candidates[np.argsort(-seen[candidates], kind="stable")]
        # The trie needs a node for a missing parent too.
        costs = HISTORY_COST * (3.0 - parents)
        chosen, clusters = decide(histories, commonest_first, costs, price, clusters)
        assigned.append(chosen)
        added = int(np.count_nonzero(chosen))
        accepted += added
        if added <= _LEAST_FRACTION * accepted:
            break
        is_in = (chosen > 0).astype(np.int8)
        parents = is_in[level.contexts] + is_in[level.suffixes]
    return counts, assigned
