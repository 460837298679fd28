"""Which features a model of limited size keeps: those that save the most nats."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.family_parts import deviance
from lm_plugin.models.maxent.features import SKIPS, TRIGGERS, Features, sum_present
from lm_plugin.models.maxent.overlaps import Overlaps
from lm_plugin.ngram.pruning import raise_to_dependants

# New text has an n-gram about this much less often than the text that it was found in.
_DISCOUNT = 0.9
# Skip bigrams overlap each other's gains and the bigrams', and take more bits than trigrams.
_SKIP_FACTOR = 0.8


def ranking(features: Features, price: float) -> Array:
    """The positions of the features, best first. Any first part is a closed set.

    A trigram that saves more than ``price`` is taken to be kept, in judging its skip bigram.
    """
    gains = np.full(len(features.counts), np.inf, dtype=np.float32)
    parts, counts = features.split(gains), features.split(features.counts)
    levels = features.ngrams.levels
    frequencies, expected = [counts[0] / counts[0].sum()], {}
    for depth, level in enumerate(levels[1:], 1):
        # <s> is not counted as a word, but is a context as often as </s> is a word.
        totals = np.maximum(counts[depth - 1], level.sum_by_context(counts[depth]))[level.contexts]
        expected[depth] = totals * frequencies[-1][level.suffixes]
        frequencies.append((counts[depth] - _DISCOUNT) / totals)
        parts[depth][:] = _gains(counts[depth], expected[depth])

    skips, is_kept = features.skips_within(2), parts[2] > price
    size = len(counts[SKIPS])
    left = counts[SKIPS] - sum_present(skips, counts[2] * is_kept, size)
    expected_skips = _expected_skips(features, frequencies) - sum_present(
        skips, expected[2] * is_kept, size
    )
    parts[SKIPS][:] = _SKIP_FACTOR * _gains(left, expected_skips)
    parts[TRIGGERS][:] = np.inf

    raise_to_dependants(levels[1:], parts[1 : len(levels)])
    return np.argsort(-gains, kind="stable")


def _gains(counts: Array, expected: Array) -> Array:
    discounted = np.minimum(counts, np.maximum(counts - _DISCOUNT, expected))
    return deviance(discounted, np.maximum(expected, 0))


def _expected_skips(features: Features, frequencies: list[Array]) -> Array:
    """Σ_v C(u v) · P(w | v) for each skip bigram u w, under an absolutely discounted bigram."""
    bigrams, skips = features.levels[1], features.levels[SKIPS]
    counts = features.split(features.counts)[1]
    overlaps = Overlaps(bigrams, skips, bigrams.contexts, bigrams.words)
    seen = overlaps.spread(counts, (frequencies[1], np.zeros(len(skips))))[1]
    backoffs = 1 - bigrams.sum_by_context(frequencies[1])
    unseen = bigrams.sum_by_context(counts * backoffs[bigrams.words])
    return seen + unseen[skips.contexts] * frequencies[0][skips.words]
