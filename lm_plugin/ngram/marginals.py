"""How often a back-off model's n-grams occur in running text, judged from the model alone.

The chain rule over the stored values will not do, because Kneser-Ney's lower orders describe
only the text that backs off to them. So the model is taken as a Markov chain instead, and iterated
to its stationary distribution.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.text.vocabulary import BEGIN, END

_MOST_ITERATIONS = 20
# Iteration stops once less than this fraction of the probability moves between words.
_SETTLED = 0.005


def occurrences_of(table: BackoffTable) -> list[Array]:
    """For each level, the table's counts if it has them, or else the stationary frequencies."""
    if table.occurrences is not None:
        return table.occurrences
    levels = table.ngram_set.levels
    excess = [_excess(table, depth) for depth in range(table.order)]
    frequencies = [np.zeros(len(level), dtype=np.float32) for level in levels]
    frequencies[0] = np.exp(table.log_probs[0])
    frequencies[0][BEGIN] = frequencies[0][END]
    for _ in range(_MOST_ITERATIONS):
        before = frequencies[0]
        visits = context_visits(table, frequencies)
        # frequency(hw) = visits(h) · P(w | h) + what longer contexts add to w over backing off.
        added: Array | float = 0.0
        for depth in reversed(range(table.order)):
            level, arriving = levels[depth], visits[depth][levels[depth].contexts]
            frequencies[depth] = np.maximum(arriving * np.exp(table.log_probs[depth]) + added, 0)
            if depth:
                added = level.sum_by_suffix(arriving * excess[depth] + added).astype(np.float32)
        frequencies[0][BEGIN] = frequencies[0][END]
        if np.abs(frequencies[0] - before).sum() < 2 * _SETTLED * before.sum():
            break
    return frequencies


def word_frequencies(occurrences: list[Array]) -> Array:
    """Each word's relative frequency. One that was never seen gets half the rarest one's."""
    words = occurrences[0].astype(np.float64)
    words = np.maximum(words, words.min(where=words > 0, initial=words.max() or 1) / 2)
    return words / words.sum()


def context_visits(table: BackoffTable, occurrences: list[Array]) -> list[Array]:
    """For each level, how often a word is drawn from each context, directly or by backing off.

    visits(h) = occurrences(h) − Σ_x [occurrences(xh) − backoff(xh) · visits(xh)]
    """
    visits: list[Array] = []
    diverted: Array | float = 0.0
    for depth in reversed(range(table.order - 1)):
        level = table.ngram_set.levels[depth]
        reached = occurrences[depth] * (level.words != END)
        visits.insert(0, np.maximum(reached - diverted, 0).astype(np.float32))
        diverted = level.sum_by_suffix(reached - np.exp(table.log_backoffs[depth]) * visits[0])
    everything = occurrences[0].sum() - occurrences[0][END]
    return [np.maximum(np.reshape(everything - diverted, 1), 1e-9).astype(np.float32), *visits]


def _excess(table: BackoffTable, depth: int) -> Array:
    """P(w | h) − backoff(h) · P(w | h')."""
    if not depth:
        return np.exp(table.log_probs[0])
    level = table.ngram_set.levels[depth]
    log_backoffs, lower = table.log_backoffs[depth - 1], table.log_probs[depth - 1]
    return blockwise(
        lambda log_probs, h, suffix: np.exp(log_probs) - np.exp(log_backoffs[h] + lower[suffix]),
        table.log_probs[depth],
        level.contexts,
        level.suffixes,
    )
