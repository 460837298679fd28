"""Any static model, rescaled by a document's topics and mixed with a cache of its words."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from lm_plugin.adapt.kernels import Rule, adapt_rows, adapt_scores, empty_history, mixture_in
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

# So many normalisers are fetched at a time as stay in the processor's second cache.
_CHUNK_VALUES = 1 << 16
_NO_ROOM = np.empty(0, dtype=np.float32)
_FIRST = np.zeros(1, dtype=np.int64)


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
        self._rule = Rule(prior, self.settings.update_rate, lm.state_width, bool(cache))
        self._empty_history = empty_history(self._rule)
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
        owners = np.arange(len(states)).repeat(offsets[1:] - offsets[:-1])
        self._adapt(following, owners, words, contexts, log_probs, self._room())
        return log_probs, following

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        following, size = bytearray(state), 8 * self.lm.state_width
        states = np.ndarray((1, self.state_width), np.int64, following)
        vectors = self._normalisers(states[:, : self.lm.state_width])
        log_prob, following[:size] = self.lm.step(state[:size], word)
        words, scores = np.array([word], dtype=np.int32), np.array([log_prob])
        adapt_scores(self._rule, self.ratios, states, _FIRST, words, vectors, scores, self._room())
        return scores.item(), bytes(following)

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        contexts = states[parents, : self.lm.state_width]
        log_probs = self.lm.advance(contexts, words, np.arange(len(words) + 1))[0]
        self._adapt(states, parents, words, contexts, log_probs, _NO_ROOM)
        return log_probs

    def rows(self, states: Array) -> Array:
        contexts = states[:, : self.lm.state_width].copy()
        rows = np.exp(self.lm.rows(contexts))
        adapt_rows(self._rule, self.ratios, states, self._normalisers(contexts), rows)
        return np.log(rows, out=rows)

    def mixture(self, state: Array) -> Array:
        """θ, from this model's state or from any other that ends with its history."""
        return mixture_in(self._rule, state[-len(self._empty_history) :])

    @cached_property
    def history_kind(self) -> str:
        """The same for models that give a history the same meaning: its topics and word ids."""
        words = "\n".join(self.vocabulary) if self._rule.caches else ""
        content = self._rule.prior.tobytes() + words.encode(errors="surrogatepass")
        return hashlib.sha256(content).hexdigest()[:16]

    def _room(self) -> Array:
        return np.empty_like(self._rule.prior) if self.history_width else _NO_ROOM

    def _adapt(
        self,
        states: Array,
        owners: Array,
        words: Array,
        contexts: Array,
        log_probs: Array,
        room: Array,
    ) -> None:
        rule, ratios = self._rule, self.ratios
        length = _CHUNK_VALUES // ratios.topic_count
        for begin in range(0, len(words), length):
            part = slice(begin, begin + length)
            vectors = self._normalisers(contexts[part])
            scores = log_probs[part]
            adapt_scores(rule, ratios, states, owners[part], words[part], vectors, scores, room)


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
