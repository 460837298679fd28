"""Deleted interpolation (Jelinek, section 5), with weights that depend on the context's count."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise, collected
from lm_plugin.ngram.counts import Counts, count_ngrams
from lm_plugin.ngram.estimator import Estimator
from lm_plugin.ngram.ngram_set import ABSENT
from lm_plugin.text.corpus import Corpus

_BUCKETS_PER_DOUBLING = 2
_BUCKETS = 64 * _BUCKETS_PER_DOUBLING
_EM_ITERATIONS = 60
# Runs of sentences are held out, as a lone sentence has too much in common with its neighbours.
_HELD_OUT_ONE_IN, _HELD_OUT_RUNS = 20, 50
_LONGEST_RUN = 1000


class DeletedInterpolation(Estimator):
    """P(w | h) = λ(C(h)) · f(w | h) + (1 − λ(C(h))) · P(w | h')   (equations 15 and 16)."""

    def __init__(self, counts: Counts, held_out: Corpus, is_counted: bool) -> None:
        """Fit the weights on ``held_out``, lowest order first.

        If that text ``is_counted`` in ``counts``, its own counts are subtracted for the fit.
        """
        held = count_ngrams(held_out.with_vocabulary(counts.vocabulary), counts.order)
        self.weights: list[Array] = []
        nodes = np.zeros(1, dtype=np.int32)
        probs = np.full(1, 1 / (len(counts.vocabulary) - 1))
        for depth, level in enumerate(held.ngram_set.levels):
            occurrences, contexts = held.predicted(depth), nodes[level.contexts]
            nodes = counts.ngram_set.levels[depth].find(contexts, level.words)
            seen = _take(counts.predicted(depth), nodes)
            totals = _take(counts.context_totals(depth), contexts)
            if is_counted:
                seen = seen - occurrences
                totals = totals - held.context_totals(depth)[level.contexts]
            frequencies, lower = seen / np.maximum(totals, 1), probs[level.suffixes]
            buckets = bucket_of(totals)
            self.weights.append(_fit_weights(buckets, occurrences, frequencies, lower))
            weights = self.weights[depth][buckets]
            probs = weights * frequencies + (1 - weights) * lower

    def discounted_probs(self, counts: Counts, depth: int) -> Array:
        events, totals = self.events(counts, depth)
        weights = self.weights[depth]
        scales = blockwise(lambda total: weights[bucket_of(total)] / np.maximum(total, 1), totals)
        return counts.ngram_set.levels[depth].times_context(events, scales)


def bucket_of(totals: Array) -> Array:
    """Buckets of equal width in log C(h). Bucket 0 is for contexts that were never seen."""
    return np.floor(_BUCKETS_PER_DOUBLING * np.log2(totals + 1)).astype(np.int64)


def held_out_part(corpus: Corpus) -> Corpus:
    """A twentieth of the sentences, or fewer of a large text: the weights are few."""
    starts = corpus.sentence_starts
    count = len(starts) - 1
    stride = max(count // _HELD_OUT_RUNS, _HELD_OUT_ONE_IN)
    run = min(stride // _HELD_OUT_ONE_IN, _LONGEST_RUN)
    spans = ((starts[first], starts[min(first + run, count)]) for first in range(0, count, stride))
    ids = collected((corpus.ids[begin:end] for begin, end in spans), np.int32)
    return Corpus(corpus.vocabulary, ids, np.array([0, len(ids)]), np.array([0, len(ids)]))


def _fit_weights(buckets: Array, occurrences: Array, frequencies: Array, lower: Array) -> Array:
    """Each bucket's most likely λ, by EM. A pseudo-count on each side keeps it from 0 and 1."""
    sizes = np.bincount(buckets, occurrences, _BUCKETS)
    weights = np.full(_BUCKETS, 0.5)
    for _ in range(_EM_ITERATIONS):
        own = weights[buckets] * frequencies
        posteriors = own / (own + (1 - weights[buckets]) * lower)
        weights = (np.bincount(buckets, occurrences * posteriors, _BUCKETS) + 1) / (sizes + 2)
    # The whole text reaches buckets that the held-out part does not.
    if len(used := np.flatnonzero(sizes[1:]) + 1):
        weights = np.interp(np.arange(_BUCKETS), used, weights[used])
    weights[0] = 0
    return weights


def _take(values: Array, indices: Array) -> Array:
    taken = np.zeros(len(indices), dtype=np.int64)
    taken[indices != ABSENT] = values[indices[indices != ABSENT]]
    return taken
