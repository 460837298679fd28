"""From features and their weights to a stored model."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.family_parts import pack_frequencies
from lm_plugin.models.maxent.features import SKIPS, TRIGGERS, Features
from lm_plugin.models.maxent.kernels import VALUES, Tries
from lm_plugin.models.maxent.model import MaxentModel
from lm_plugin.ngram.packing import pack_ngrams
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.store.container import Contents
from lm_plugin.store.floats import pack_codes, pack_floats
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.quantiser import quantise
from lm_plugin.store.trie import array_name
from lm_plugin.text.vocabulary import BEGIN, UNKNOWN

# Unigrams and triggers are few, and each serves many words, so they get finer codes.
_LEAST_FINE_BITS = 6


def pack(features: Features, weights: Array, order: int, bits: int | None) -> MaxentModel:
    contents = Contents(MaxentModel.KIND, MaxentModel.VERSION, {"order": order, "bits": bits})
    contents.add_part("vocabulary", PackedVocabulary.pack(features.ngrams.vocabulary).contents)
    contents.arrays["word frequencies"] = pack_frequencies(features.split(features.counts)[0])
    columns = _columns(features, weights, bits)
    ngram_sets = features.ngrams, features.skips, features.triggers
    by_depth = dict(enumerate(columns[:SKIPS])), {1: columns[SKIPS]}, {1: columns[TRIGGERS]}
    for name, ngram_set, own in zip(Tries._fields, ngram_sets, by_depth):
        arrays = pack_ngrams(ngram_set) | {
            array_name(VALUES[0], depth): own[depth] for depth in own
        }
        meta = {"sizes": list(map(len, ngram_set.levels))}
        contents.add_part(name, Contents("features", MaxentModel.VERSION, meta, arrays))
    return MaxentModel(contents)


def _columns(features: Features, weights: Array, bits: int | None) -> list[Array]:
    """Each level's factors g = exp λ. A longer n-gram makes up for its suffix's rounding."""
    parts, counts = features.split(weights.astype(np.float32)), features.split(features.counts)
    # Any factor on all the unigrams cancels, and this one keeps the sums well within float32.
    parts[0][BEGIN] = -np.inf
    parts[0] -= np.logaddexp.reduce(parts[0], dtype=np.float64)
    parts[0][BEGIN] = LOG_ZERO
    if bits is None:
        return [pack_floats(np.exp(values)) for values in parts]
    columns, levels = [], features.ngrams.levels
    for depth, values in enumerate(parts):
        width = bits if 0 < depth < len(parts) - 1 else max(bits, _LEAST_FINE_BITS)
        exact = [] if depth else [LOG_ZERO, values[UNKNOWN]]
        codebook, codes = quantise(values, counts[depth], width, exact)
        columns.append(pack_codes(np.exp(codebook), codes))
        if depth + 1 < len(levels):
            parts[depth + 1] += (values - codebook[codes])[levels[depth + 1].suffixes]
    return columns
