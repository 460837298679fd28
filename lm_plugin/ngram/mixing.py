"""Interpolating back-off models into one back-off model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.progress import progress
from lm_plugin.ngram.assembly import Assembler, Entries
from lm_plugin.ngram.marginals import occurrences_of, word_frequencies
from lm_plugin.ngram.ngram_set import ABSENT, NgramSet
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, UNKNOWN, Vocabulary

_EM_TOLERANCE = 1e-7
_MOST_EM_PASSES = 1000
# Less probability than this is float32's rounding, not mass to redistribute.
_NO_MASS = 1e-6


def interpolate(tables: Sequence[BackoffTable], weights: Array) -> BackoffTable:
    """P(w | h) = Σ_i λ_i P_i(w | h) for each n-gram of any table; back-offs make up the rest.

    A table gives no probability to a word that it lacks, and takes it for ``<unk>`` in a context.
    """
    frequencies = [word_frequencies(occurrences_of(table)) for table in tables]
    ngram_set = _union(
        tables, joint_vocabulary([t.vocabulary for t in tables], frequencies, weights)
    )
    sums = [np.zeros(len(level), dtype=np.float32) for level in ngram_set.levels]
    for table, weight in progress("Mixing", list(zip(tables, weights)), unit="model"):
        for total, probabilities in zip(sums, _probabilities_on(ngram_set, table)):
            total += np.float32(weight) * probabilities
    return _normalised(ngram_set, sums)


def fit_weights(probabilities: Array) -> Array:
    """EM on ``[words, models]``: λ_i ← the mean over words of λ_i P_i / Σ_j λ_j P_j."""
    weights = np.full(probabilities.shape[1], 1 / probabilities.shape[1])
    for _ in range(_MOST_EM_PASSES):
        previous = weights
        weights = weights * ((1 / (probabilities @ weights)) @ probabilities) / len(probabilities)
        if np.abs(weights - previous).max() < _EM_TOLERANCE:
            break
    return weights


def word_probabilities(table: BackoffTable, text: Corpus) -> Array:
    """P(w | h) at each place in ``text``, or 0 for ``<s>`` and for a word that the table lacks."""
    ids = table.vocabulary.ids(text.vocabulary)[text.ids]
    starts = text.sentence_starts
    reach = np.minimum(np.arange(len(ids)) - starts[:-1].repeat(np.diff(starts)), table.order - 1)
    probabilities = np.zeros(len(ids))
    for length in range(table.order):
        places = np.flatnonzero((reach == length) & (ids != BEGIN) & (ids != UNKNOWN))
        probabilities[places] = np.exp(table.score(ids[places[:, None] + np.arange(-length, 1)]))
    return probabilities


def joint_vocabulary(
    vocabularies: Sequence[Vocabulary], frequencies: Sequence[Array], weights: Array
) -> Vocabulary:
    """Every word of some models, in the order of its frequency in their mixture."""
    joint = Vocabulary(word for vocabulary in vocabularies for word in vocabulary)
    mixed = np.zeros(len(joint))
    for vocabulary, own, weight in zip(vocabularies, frequencies, weights):
        mixed[joint.ids(vocabulary)] += weight * own
    return Vocabulary.by_frequency(list(joint), mixed)


def _union(tables: Sequence[BackoffTable], vocabulary: Vocabulary) -> NgramSet:
    joint_ids = [vocabulary.ids(table.vocabulary) for table in tables]
    assembler = Assembler(vocabulary, *np.zeros((2, len(vocabulary)), dtype=np.float32))
    for order in range(2, max(table.order for table in tables) + 1):
        ngrams = (
            Entries.of(ids[table.ngram_set.ngrams(order).T])
            for table, ids in zip(tables, joint_ids)
            if table.order >= order
        )
        assembler.add_order(Entries.joined(list(ngrams)))
    return assembler.table().ngram_set


def _probabilities_on(ngram_set: NgramSet, table: BackoffTable) -> Iterator[Array]:
    """The table's P(w | h) for the n-grams of a larger set, a level at a time."""
    own_ids = table.vocabulary.ids(ngram_set.vocabulary)
    is_predicted = own_ids != UNKNOWN
    is_predicted[[UNKNOWN, BEGIN]] = True, False
    found, log_probs = own_ids, table.log_probs[0][own_ids]
    yield np.exp(log_probs) * is_predicted
    for depth, level in enumerate(ngram_set.levels[1:], 1):
        log_probs = log_probs[level.suffixes]
        if depth < table.order:
            contexts = found[level.contexts]
            found = table.ngram_set.levels[depth].find(contexts, own_ids[level.words])
            has_context, stored = contexts != ABSENT, found != ABSENT
            log_probs[has_context] += table.log_backoffs[depth - 1][contexts[has_context]]
            log_probs[stored] = table.log_probs[depth][found[stored]]
        yield np.exp(log_probs) * is_predicted[level.words]


def _normalised(ngram_set: NgramSet, probabilities: list[Array]) -> BackoffTable:
    """Sums to one even if the inputs, being quantised or another toolkit's, did not quite.

    A context's n-grams are scaled where a back-off cannot do it: where they leave nothing for the
    other words, or where there are no other words.
    """
    for depth, level in enumerate(ngram_set.levels):
        seen = level.sum_by_context(probabilities[depth])
        below = level.sum_by_context(probabilities[depth - 1][level.suffixes]) if depth else 1
        wanted = np.where(1 - below < _NO_MASS, 1, np.minimum(seen, 1 - _NO_MASS))
        scales = np.divide(wanted, seen, out=np.ones_like(seen), where=seen > 0)
        probabilities[depth] *= scales.astype(np.float32)[level.contexts]
    with np.errstate(divide="ignore"):
        log_probs = [np.maximum(np.log(values), np.float32(LOG_ZERO)) for values in probabilities]
    return BackoffTable.normalised(ngram_set, log_probs)
