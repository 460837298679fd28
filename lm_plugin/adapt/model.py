"""Any static model, rescaled by a document's topics and mixed with a cache of its words."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from lm_plugin.adapt.kernels import (
    Adaptation,
    adapt_rows,
    adapt_scores,
    empty_history,
    topic_weights_in,
)
from lm_plugin.adapt.settings import Settings
from lm_plugin.adapt.topics import Topics
from lm_plugin.adapt.unigram import DEFAULT_STRENGTH, Unigram, read_unigram, unigram_ratios
from lm_plugin.adapt.units import topics_of_units, unigram_of_units
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.sizes import parse_size
from lm_plugin.models.protocol import Model, StaticModel
from lm_plugin.models.ratios import Ratios
from lm_plugin.models.row_cache import RowCache
from lm_plugin.models.units.model import UnitModel

# Normalisers are fetched in chunks of this many floats, which stay in the processor's L2 cache.
_CHUNK_VALUES = 1 << 16
_ONLY_STATE = np.zeros(1, dtype=np.int64)


class AdaptedModel(Model):
    """A state is the static model's, followed by the history. It sums to one in every state.

    :class:`lm_plugin.Scorer` describes the arguments.
    """

    def __init__(
        self,
        lm: StaticModel,
        topics: Topics | None = None,
        cache: bool = False,
        *,
        unigram: Unigram | None = None,
        strength: float | None = None,
        update_rate: float | None = None,
        normaliser_memory: int | str | None = None,
    ) -> None:
        if topics is not None and not isinstance(topics, Topics):
            raise LmPluginError(f"expected topics, not {topics!r}; see lm_plugin.load_topics")
        if topics is not None and unigram is not None:
            raise LmPluginError("rescale by topics or by a fixed unigram, not by both")
        if unigram is not None and not isinstance(unigram, Mapping):
            unigram = read_unigram(unigram)
        defaults = Settings(DEFAULT_STRENGTH) if topics is None else topics.settings
        self.lm, self.vocabulary = lm, lm.vocabulary
        self.settings = defaults.changed(strength, update_rate)
        self.ratios = _ratios(lm, topics, unigram).weakened(self.settings.strength)
        prior = np.ones(1, dtype=np.float32) if topics is None else topics.prior.copy()
        self._adaptation = Adaptation(prior, self.settings.update_rate, lm.state_width, bool(cache))
        self._empty_history = empty_history(self._adaptation)
        self.state_width = lm.state_width + len(self._empty_history)
        self.history_width = len(self._empty_history) if cache or topics is not None else 0
        memory = None if normaliser_memory is None else parse_size(normaliser_memory)
        self.normaliser_cache = RowCache.within(memory, len(prior))
        self._normalisers = lm.normalisers(self.ratios, self.normaliser_cache)
        options: dict[str, Any] = {
            "strength": strength,
            "update_rate": update_rate,
            "normaliser_memory": memory,
        }
        self._rebuild = partial(AdaptedModel, lm, topics, cache, unigram=unigram, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        """The model and the topics pickle as their paths, and the normalisers stay behind."""
        return self._rebuild, ()

    def start(self, sentence_start: bool = True) -> Array:
        return np.concatenate([self.lm.start(sentence_start), self._empty_history])

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        static = states[:, : self.lm.state_width].copy()
        log_probs, static, contexts = self.lm.trace(static, words, offsets)
        following = states.copy()
        following[:, : self.lm.state_width] = static
        state_indices = np.arange(len(states)).repeat(offsets[1:] - offsets[:-1])
        self._adapt(following, state_indices, words, contexts, log_probs, advances=True)
        return log_probs, following

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        following, size = bytearray(state), 8 * self.lm.state_width
        states = np.ndarray((1, self.state_width), np.int64, following)
        vectors = self._normalisers(states[:, : self.lm.state_width])
        log_prob, following[:size] = self.lm.step(state[:size], word)
        words, scores = np.array([word], dtype=np.int32), np.array([log_prob])
        adaptation, advances = self._adaptation, self.history_width > 0
        scratch = np.empty_like(adaptation.prior)
        adapt_scores(
            adaptation, self.ratios, states, _ONLY_STATE, words, vectors, scores, scratch, advances
        )
        return scores.item(), bytes(following)

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        contexts = states[parents, : self.lm.state_width]
        log_probs = self.lm.advance(contexts, words, np.arange(len(words) + 1))[0]
        self._adapt(states, parents, words, contexts, log_probs, advances=False)
        return log_probs

    def rows(self, states: Array) -> Array:
        contexts = states[:, : self.lm.state_width].copy()
        rows = np.exp(self.lm.rows(contexts))
        adapt_rows(self._adaptation, self.ratios, states, self._normalisers(contexts), rows)
        return np.log(rows, out=rows)

    def topic_weights(self, state: Array) -> Array:
        """θ, from this model's state or from any other that ends with its history."""
        return topic_weights_in(self._adaptation, state[-len(self._empty_history) :])

    @cached_property
    def history_kind(self) -> str:
        """A hash of the topics and cached word ids: models with the same can swap histories."""
        words = "\n".join(self.vocabulary) if self._adaptation.has_cache else ""
        content = self._adaptation.prior.tobytes() + words.encode(errors="surrogatepass")
        return hashlib.sha256(content).hexdigest()[:16]

    def _adapt(
        self,
        states: Array,
        state_indices: Array,
        words: Array,
        contexts: Array,
        log_probs: Array,
        *,
        advances: bool,
    ) -> None:
        """:func:`adapt_scores` in chunks. ``contexts`` is the static state before each word."""
        # Rescaling to a fixed unigram has no history, so equal contexts stay equal states.
        advances = advances and self.history_width > 0
        scratch = np.empty_like(self._adaptation.prior)
        adaptation, ratios = self._adaptation, self.ratios
        length = _CHUNK_VALUES // ratios.topic_count
        for begin in range(0, len(words), length):
            part = slice(begin, begin + length)
            vectors = self._normalisers(contexts[part])
            scores = log_probs[part]
            adapt_scores(
                adaptation,
                ratios,
                states,
                state_indices[part],
                words[part],
                vectors,
                scores,
                scratch,
                advances,
            )


def _ratios(lm: StaticModel, topics: Topics | None, unigram: Mapping[str, float] | None) -> Ratios:
    if isinstance(lm, UnitModel):
        topics = None if topics is None else topics_of_units(topics, lm.segmenter)
        unigram = None if unigram is None else unigram_of_units(unigram, lm.segmenter)
    if topics is not None:
        return topics.ratios_for(lm.vocabulary)
    if unigram is not None:
        return unigram_ratios(lm, unigram)
    # A quantised model sums only roughly to one; normalising it makes the cache's sum exact.
    return Ratios.fixed(np.ones(len(lm.vocabulary)))
