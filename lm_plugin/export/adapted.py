"""The model adapted to one text, as a static back-off model.

With θ fixed, rescaling keeps the back-off form exactly, so no n-gram is added or approximated.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from lm_plugin.adapt.topics import Topics
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.models.loading import load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import END

_FOLDING_PASSES = 30
# The prior counts for as much as this many words, which matters for a short text.
_PRIOR_WORDS = 20


def adapted_table(
    lm: StaticModel | BackoffTable, topics: Topics, text: str | Iterable[str]
) -> BackoffTable:
    """``lm`` rescaled by the topic mixture of a whole text, or of a list of sentences."""
    table = lm if isinstance(lm, BackoffTable) else load_table(lm)
    ratios = topics.ratios_for(table.vocabulary).weakened(topics.settings.strength)
    ids = table.vocabulary.ids(split_words(text if isinstance(text, str) else " ".join(text)))
    words, counts = np.unique(ids[ids > END], return_counts=True)
    if not len(words):
        raise LmPluginError("the model knows no word of the text to adapt to; check its case")
    mixture = document_mixture(ratios.dense(words), counts, topics.prior)
    return rescaled_table(table, ratios.mixed(mixture))


def document_mixture(ratios: Array, counts: Array, prior: Array) -> Array:
    """PLSA's folding-in: θ_t ∝ Σ_w n(w) θ_t r_t(w) / (θ · r(w)), repeated."""
    mixture = prior.astype(np.float64)
    for _ in range(_FOLDING_PASSES):
        mixture = mixture * ((counts / (ratios @ mixture)) @ ratios) + _PRIOR_WORDS * prior
        mixture /= mixture.sum()
    return mixture


def rescaled_table(table: BackoffTable, ratios: Array) -> BackoffTable:
    """P'(w | h) = r(w) P(w | h) / Z(h), so backoff'(h) = backoff(h) Z(h') / Z(h)."""
    levels = table.ngram_set.levels
    masses = ratios * np.exp(table.log_probs[0], dtype=np.float64)
    normalisers = masses.sum(keepdims=True)
    rescaled = BackoffTable(table.ngram_set, [_log(masses / normalisers)], [])
    for depth, level in enumerate(levels[1:], 1):
        backoffs = np.exp(table.log_backoffs[depth - 1], dtype=np.float64)
        shorter = normalisers[levels[depth - 1].suffixes]
        unseen = shorter - level.sum_by_context(masses[level.suffixes])
        masses = ratios[level.words] * np.exp(table.log_probs[depth], dtype=np.float64)
        normalisers = level.sum_by_context(masses) + backoffs * np.maximum(unseen, 0)
        rescaled.log_probs.append(_log(masses / normalisers[level.contexts]))
        rescaled.log_backoffs.append(_log(backoffs * shorter / normalisers))
    for new, old in zip(rescaled.log_probs, table.log_probs):
        new[old <= np.float32(LOG_ZERO)] = LOG_ZERO
    return rescaled


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.exp(LOG_ZERO))).astype(np.float32)
