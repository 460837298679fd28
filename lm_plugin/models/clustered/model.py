"""The model of clustered histories, packed and queried in place."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.backoff.kernels import start_state
from lm_plugin.models.clustered.kernels import Packed, fill_normalisers, trace_runs
from lm_plugin.models.clustered.table import ClusterTable
from lm_plugin.models.protocol import ModelWithoutUnigrams, Trace
from lm_plugin.models.ratios import Ratios
from lm_plugin.models.row_cache import RowCache
from lm_plugin.ngram.packing import pack_ngrams
from lm_plugin.store.bits import address_of
from lm_plugin.store.container import Contents
from lm_plugin.store.floats import pack_codes, pack_floats, unpack_floats
from lm_plugin.store.lists import pack_keys, pack_spans, unpack_spans
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.quantiser import quantise
from lm_plugin.store.sequence import pack_sequence
from lm_plugin.store.stored import Stored
from lm_plugin.store.trie import address_table, array_name
from lm_plugin.text.vocabulary import BEGIN

_CLUSTERS = "clusters"
_LISTS = ("cluster spans", "cluster words", "cluster odds")
_LEAST_UNIGRAM_BITS = 7
_FREQUENCY_BITS = 6
# Every look-up reads a cluster's number and span, so their sequences get an entry point at every
# 2 ** 4 values.
_SHIFT = 4


class ClusteredModel(Stored, ModelWithoutUnigrams):
    KIND = "clustered"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        arrays = contents.arrays
        self.vocabulary = PackedVocabulary(contents.part("vocabulary"))
        self.state_width = len(contents.meta["histories"])
        self.order = self.state_width + 1
        offsets = unpack_spans(arrays["cluster spans"])
        sums = np.append(0, np.cumsum(unpack_floats(arrays["cluster odds"]), dtype=np.float64))
        unigrams = unpack_floats(arrays["unigrams"]).astype(np.float64)
        unigrams[BEGIN] = 0
        spans, words, odds = (address_of(arrays[name]) for name in _LISTS)
        trie = address_table(arrays, self.order, [_CLUSTERS])
        backoffs = 1 / (1 + np.diff(sums[offsets]))
        self._packed = Packed(trie, spans, words, odds, backoffs, unigrams / unigrams.sum())

    @staticmethod
    def pack(table: ClusterTable, bits: int | None = None) -> ClusteredModel:
        """Pack a table, with its values whole or in codes of ``bits`` bits."""
        table = table.compacted()
        meta = {"histories": list(map(len, table.clusters)), "entries": len(table.words)}
        contents = Contents(ClusteredModel.KIND, ClusteredModel.VERSION, {**meta, "bits": bits})
        contents.add_part("vocabulary", PackedVocabulary.pack(table.ngram_set.vocabulary).contents)
        arrays = contents.arrays
        arrays.update(pack_ngrams(table.ngram_set))
        for depth, clusters in enumerate(table.clusters):
            arrays[array_name(_CLUSTERS, depth)] = pack_sequence(clusters, _SHIFT)
        offsets = offsets_of(np.bincount(table.entry_clusters, minlength=table.cluster_count))
        odds = table.discounted / table.backoffs()[table.entry_clusters]
        arrays["cluster spans"] = pack_spans(offsets, _SHIFT)
        arrays["cluster words"] = pack_keys(table.words, offsets)
        arrays["cluster odds"] = _pack_positive(odds, table.discounted, bits)
        # <s> is never predicted, and a zero would waste the range of the codes.
        unigrams = np.where(table.unigrams > 0, table.unigrams, table.unigrams.max())
        unigram_bits = bits and max(bits, _LEAST_UNIGRAM_BITS)
        arrays["unigrams"] = _pack_positive(unigrams, np.sqrt(unigrams), unigram_bits)
        counts = table.word_counts
        arrays["word frequencies"] = _pack_positive(counts, np.sqrt(counts), _FREQUENCY_BITS)
        return ClusteredModel(contents)

    @property
    def parameter_count(self) -> int:
        """Histories of two words or more, and clusters' words: like n-grams above the first."""
        return sum(self.contents.meta["histories"][1:]) + self.contents.meta["entries"]

    def start(self, sentence_start: bool = True) -> Array:
        return start_state(self.state_width, sentence_start)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        trace = Trace.empty(states, len(words))
        trace_runs(self._packed, words, offsets, trace)
        return trace

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        empty = ratios.weighted_sum(self._packed.unigrams).astype(np.float32)

        def normalisers(contexts: Array) -> Array:
            vectors = empty[None].repeat(len(contexts), axis=0)
            total, own = np.empty(len(empty)), np.empty_like(empty)
            fill_normalisers(self._packed, ratios, cache, contexts, total, own, vectors)
            return vectors

        return normalisers

    def word_frequencies(self) -> Array:
        counts = unpack_floats(self.contents.arrays["word frequencies"]).astype(np.float64)
        return counts / counts.sum()

    def describe(self) -> dict[str, Any]:
        meta = self.contents.meta
        return {
            **super().describe(),
            "order": self.order,
            "words": len(self.vocabulary),
            "histories": meta["histories"],
            "clusters": len(self._packed.backoffs) - 1,
            "cluster_words": meta["entries"],
            "parameters": self.parameter_count,
            "bits": meta["bits"],
        }


def _pack_positive(values: Array, weights: Array, bits: int | None) -> Array:
    """Codes are chosen among logarithms, but stand for the values themselves."""
    if bits is None or not len(values):
        return pack_floats(values)
    codebook, codes = quantise(np.log(values).astype(np.float32), weights, bits)
    return pack_codes(np.exp(codebook), codes)
