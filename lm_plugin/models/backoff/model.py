"""The back-off n-gram model, packed and queried in place."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from types import MethodType
from typing import TYPE_CHECKING, Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.threads import thread_map
from lm_plugin.jit.dispatch import for_types_of
from lm_plugin.jit.numba_internals import CAN_MAKE_BYTES
from lm_plugin.models.backoff.batch import trace_runs
from lm_plugin.models.backoff.kernels import VALUES, Successors, fill_rows, start_state, step
from lm_plugin.models.protocol import StaticModel, Trace
from lm_plugin.ngram.marginals import occurrences_of, word_frequencies
from lm_plugin.ngram.packing import pack_ngrams, unpack_ngrams
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.store.container import Contents
from lm_plugin.store.floats import pack_codes, pack_floats, unpack_floats
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.quantiser import quantise
from lm_plugin.store.stored import Stored
from lm_plugin.store.trie import address_table, array_name
from lm_plugin.text.vocabulary import UNKNOWN

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache

_PROBS, _BACKOFFS = VALUES
# A unigram's values serve many more words than any other's, so they get finer codes.
_LEAST_UNIGRAM_BITS = 6
_FREQUENCY_BITS = 4


class BackoffModel(Stored, StaticModel):
    KIND = "backoff"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        self.vocabulary = PackedVocabulary(contents.part("vocabulary"))
        self.ngram_counts: list[int] = contents.meta["ngrams"]
        self.bits: int | None = contents.meta["bits"]
        self.order = len(self.ngram_counts)
        self.state_width = max(self.order - 1, 1)
        self.trie = address_table(contents.arrays, self.order, VALUES)

    @staticmethod
    def pack(table: BackoffTable, bits: int | None = None) -> BackoffModel:
        """Pack a table, with its values whole or in codes of ``bits`` bits."""
        meta = {"ngrams": [len(level) for level in table.ngram_set.levels], "bits": bits}
        contents = Contents(BackoffModel.KIND, BackoffModel.VERSION, meta)
        contents.add_part("vocabulary", PackedVocabulary.pack(table.vocabulary).contents)
        contents.arrays.update(pack_ngrams(table.ngram_set))
        contents.arrays.update(_pack_values(table, bits))
        return BackoffModel(contents)

    def unpack(self) -> BackoffTable:
        ngram_set = unpack_ngrams(self.vocabulary, self.contents.arrays, self.order)
        log_probs = [self._column(_PROBS, depth) for depth in range(self.order)]
        log_backoffs = [self._column(_BACKOFFS, depth) for depth in range(self.order - 1)]
        return BackoffTable(ngram_set, log_probs, log_backoffs)

    def start(self, sentence_start: bool = True) -> Array:
        return start_state(self.state_width, sentence_start)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        return trace_runs(self.trie, states, words, offsets)

    @cached_property
    def step(self) -> Callable[[bytes, int], tuple[float, bytes]]:  # type: ignore[override]
        """The kernel, bound to the trie: a Python method around it would be much slower."""
        if not CAN_MAKE_BYTES:
            return super().step
        return MethodType(for_types_of(step, self.trie, b"", 0), self.trie)

    def rows(self, states: Array) -> Array:
        rows = np.empty((len(states), len(self.vocabulary)))
        scratch = Successors.scratch(len(self.vocabulary))
        fill_rows(self.trie, states, self.unigram_log_probs, scratch, rows)
        return rows

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        from lm_plugin.models.backoff.normalisers import backoff_normalisers

        return backoff_normalisers(self.trie, self.unigram_log_probs, ratios, cache)

    def word_frequencies(self) -> Array:
        frequencies = np.exp(unpack_floats(self.contents.arrays["word frequencies"]), dtype=float)
        frequencies *= np.exp(self.unigram_log_probs)
        return frequencies / frequencies.sum()

    @cached_property
    def unigram_log_probs(self) -> Array:
        return self._column(_PROBS, 0)

    def describe(self) -> dict[str, Any]:
        facts = super().describe()
        return {
            **facts,
            "order": self.order,
            "words": len(self.vocabulary),
            "ngrams": self.ngram_counts,
            "bits": self.bits,
            "bytes_per_ngram": round(facts["bytes"] / sum(self.ngram_counts), 3),
        }

    def _column(self, name: str, depth: int) -> Array:
        return unpack_floats(self.contents.arrays[array_name(name, depth)])


def _pack_values(table: BackoffTable, bits: int | None) -> Iterator[tuple[str, Array]]:
    occurrences = occurrences_of(table)

    def pack_column(column: tuple[str, int]) -> Array:
        name, depth = column
        values = (table.log_probs if name == _PROBS else table.log_backoffs)[depth]
        if bits is None:
            return pack_floats(values)
        # Two values stay exact: a back-off of 0, which most contexts have, and <unk>'s
        # probability, which every unknown word gets.
        exact = [0.0] if name == _BACKOFFS else [] if depth else [values[UNKNOWN]]
        width = bits if depth else max(bits, _LEAST_UNIGRAM_BITS)
        return pack_codes(*quantise(values, occurrences[depth], width, [LOG_ZERO, *exact]))

    columns = [(_PROBS, depth) for depth in range(table.order)]
    columns += [(_BACKOFFS, depth) for depth in range(table.order - 1)]
    yield from zip(itertools.starmap(array_name, columns), thread_map(pack_column, columns))

    # Look-ahead needs word frequencies, which Kneser-Ney's unigrams are not. Their ratio to the
    # unigrams is kept, in a few bits.
    frequencies = word_frequencies(occurrences)
    factors = np.clip(np.log(frequencies) - table.log_probs[0], -8, 8).astype(np.float32)
    yield "word frequencies", pack_codes(*quantise(factors, frequencies, _FREQUENCY_BITS))
