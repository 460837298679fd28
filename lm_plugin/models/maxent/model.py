"""The maximum-entropy model, packed and queried in place."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.backoff.kernels import start_state
from lm_plugin.models.family_parts import unpack_frequencies
from lm_plugin.models.maxent.kernels import VALUES, Tries, fill_products, trace_states
from lm_plugin.models.maxent.normalisers import Normalisers
from lm_plugin.models.maxent.recent_triggers import REMEMBERED_TRIGGERS
from lm_plugin.models.protocol import ModelWithoutUnigrams, Trace
from lm_plugin.models.ratios import Ratios
from lm_plugin.models.row_cache import RowCache
from lm_plugin.ngram.packing import unpack_ngrams
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.store.floats import unpack_floats
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.stored import Stored
from lm_plugin.store.trie import address_table, array_name

if TYPE_CHECKING:
    from lm_plugin.store.container import Contents

_CACHE_BYTES = 4_000_000
_TRIGGERS_SHOWN = 12


class MaxentModel(Stored, ModelWithoutUnigrams):
    """P(w | h) = q(w, h) / Σ_w' q(w', h). No normaliser is stored: each is summed when needed."""

    KIND = "maxent"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        self.vocabulary = PackedVocabulary(contents.part("vocabulary"))
        self._parts = ngrams, _, triggers = [contents.part(name) for name in Tries._fields]
        self._tries = Tries._make(
            address_table(part.arrays, len(part.meta["sizes"]), VALUES) for part in self._parts
        )
        self.state_width = len(ngrams.meta["sizes"]) + REMEMBERED_TRIGGERS * bool(
            triggers.meta["sizes"][1]
        )

    def start(self, sentence_start: bool = True) -> Array:
        return start_state(self.state_width, sentence_start)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        trace = Trace.empty(states, len(words))
        trace_states(self._tries, trace.states, words, offsets, trace.contexts)
        return trace._replace(log_probs=self._score(trace.contexts, np.arange(len(words)), words))

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        used, places = np.unique(parents, return_inverse=True)
        return self._score(states[used], places, words)

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        sums, own = Normalisers(self._tries, self._unigrams, ratios, cache), self._own_normalisers
        return lambda contexts: (sums.after(contexts) / own.after(contexts)).astype(np.float32)

    def word_frequencies(self) -> Array:
        return unpack_frequencies(self.contents.arrays["word frequencies"])

    def describe(self) -> dict[str, Any]:
        ngrams, skips, triggers = (part.meta["sizes"] for part in self._parts)
        order = self.contents.meta["order"]
        return {
            **super().describe(),
            "order": order,
            "words": len(self.vocabulary),
            "ngrams": ngrams[:order],
            "skip_bigrams": skips[1],
            "triggers": triggers[1],
            "bits": self.contents.meta["bits"],
            **({"strongest_triggers": self._strongest_triggers()} if triggers[1] else {}),
        }

    @cached_property
    def _unigrams(self) -> Array:
        return unpack_floats(self._parts[0].arrays[array_name(VALUES[0], 0)])

    @cached_property
    def _own_normalisers(self) -> Normalisers:
        ones = Ratios.fixed(np.ones(len(self.vocabulary)))
        return Normalisers(self._tries, self._unigrams, ones, RowCache.within(_CACHE_BYTES, 1))

    def _score(self, states: Array, parents: Array, words: Array) -> Array:
        products = np.empty(len(words))
        fill_products(self._tries, states, parents, words, products)
        products *= self._unigrams[words] / self._own_normalisers.after(states)[parents, 0]
        return np.log(np.maximum(products, np.exp(LOG_ZERO)))

    def _strongest_triggers(self) -> list[str]:
        arrays, words = self._parts[-1].arrays, self.vocabulary
        pairs = unpack_ngrams(words, arrays, 2).ngrams(2).tolist()
        factors = unpack_floats(arrays[array_name(VALUES[0], 1)])
        best = np.argsort(-factors, kind="stable")[:_TRIGGERS_SHOWN]
        return [f"{words[pairs[i][0]]} ... {words[pairs[i][1]]} x{factors[i]:.1f}" for i in best]
