"""Scoring straight from a count store, with no table of probabilities (Wessel et al.)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.models.backoff.kernels import context_length, start_state, write_start
from lm_plugin.models.protocol import StaticModel, Trace
from lm_plugin.ngram.count_store import CountStore
from lm_plugin.ngram.discounting import DISCOUNTINGS
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.store.container import Contents
from lm_plugin.store.lists import NOT_FOUND
from lm_plugin.store.sequence import read_value, seek, sequence_at, unpack_sequence, value_at
from lm_plugin.store.trie import FIRST_VALUE, address_table, array_name, children_of, find_child
from lm_plugin.text.vocabulary import BEGIN, END

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache


class _Smoothed(NamedTuple):
    #: The address table of the trie, whose values are the counts that each order is estimated from.
    trie: Array
    #: float64 [orders, 4]: the discounts for the counts 0, 1, 2, and 3 or more.
    discounts: Array
    #: See :mod:`lm_plugin.ngram.discounting`.
    fanout_weight: float
    #: float64 [vocabulary]: P(w).
    unigrams: Array
    #: float64 [vocabulary, 2]: :func:`_context_sums` of each one-word context. These are worked out
    #: at the start, as such contexts have too many successors to scan at each step.
    word_sums: Array


class CountModel(StaticModel):
    """The exact interpolated model of a count store. Slower than a trained one, and smaller."""

    def __init__(self, store: CountStore, smoothing: str = "kneser-ney") -> None:
        if smoothing not in DISCOUNTINGS:
            message = unknown_name("smoothing", smoothing, DISCOUNTINGS)
            raise LmPluginError(f"to score straight from counts: {message}")
        kind = DISCOUNTINGS[smoothing]
        self.store, self.smoothing = store, smoothing
        self.vocabulary, self.order = store.vocabulary, store.order
        self.state_width = max(self.order - 1, 1)

        arrays = store.contents.arrays
        trie = address_table(arrays, self.order, [kind.LOWER_COUNTS])
        trie[-1] = address_table(arrays, self.order, ["counts"])[-1]
        discounts = kind(store.contents.meta["spectra"][kind.LOWER_COUNTS]).discounts
        counts = unpack_sequence(
            arrays[array_name(kind.LOWER_COUNTS if self.order > 1 else "counts", 0)]
        )
        counts[BEGIN] = 0
        total = max(counts.sum() + kind.FANOUT_WEIGHT * np.count_nonzero(counts), 1)
        discounted = (counts - discounts[0].take(counts, mode="clip")) / total
        unigrams = discounted + (1 - discounted.sum()) / (len(counts) - 1)
        word_sums = np.zeros((len(counts) if self.order > 1 else 0, 2))
        self._smoothed = _Smoothed(trie, discounts, kind.FANOUT_WEIGHT, unigrams, word_sums)
        _fill_word_sums(self._smoothed)

    @staticmethod
    def from_contents(contents: Contents) -> CountModel:
        return CountModel(CountStore.from_contents(contents))

    def describe(self) -> dict[str, Any]:
        return self.store.describe()

    def save(self, path: PathLike) -> None:
        self.store.save(path)

    def start(self, sentence_start: bool = True) -> Array:
        return start_state(self.state_width, sentence_start)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        trace = Trace.empty(states, len(words))
        _trace(self._smoothed, words, offsets, trace)
        return trace

    def word_frequencies(self) -> Array:
        counts = unpack_sequence(self.store.contents.arrays[array_name("counts", 0)]) + 0.5
        return counts / counts.sum()

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        raise LmPluginError("topics cannot adapt bare counts; `train` a model from them first")

    def __reduce__(self) -> tuple[Any, ...]:
        return CountModel, (self.store, self.smoothing)


@inlined
def _context_sums(model: _Smoothed, depth: int, node: int) -> tuple[float, float]:
    """The denominator of a context's discounted probabilities, and its back-off weight."""
    counts = sequence_at(model.trie[depth + 1, FIRST_VALUE])
    begin, end = children_of(model.trie, depth, node)
    position = seek(counts, begin)
    total = left = model.fanout_weight * (end - begin)
    for index in range(begin, end):
        count, position = read_value(counts, index, position)
        total += count
        left += model.discounts[depth + 1, min(count, 3)]
    return (total, left / total) if total else (1.0, 1.0)


@kernel
def _fill_word_sums(model: _Smoothed) -> None:
    for word in range(len(model.word_sums)):
        model.word_sums[word, 0], model.word_sums[word, 1] = _context_sums(model, 0, word)


@inlined
def _step(model: _Smoothed, state: Array, word: int, following: Array) -> float:
    """ln P(word | state), from the unigram up. The next state is written to ``following``."""
    write_start(following, word)
    # Adding 0 widens the word to int64, the type of the keys that follow it.
    prob, key = model.unigrams[word], word + 0
    for depth in range(context_length(model.trie, state)):
        node = state[depth]
        total, backoff = model.word_sums[state[0], 0], model.word_sums[state[0], 1]
        if depth:
            total, backoff = _context_sums(model, depth, node)
        prob *= backoff
        child = NOT_FOUND
        if key != NOT_FOUND:
            child, key = find_child(model.trie, depth, node, key)
        if child != NOT_FOUND:
            count = value_at(sequence_at(model.trie[depth + 1, FIRST_VALUE]), child)
            prob += (count - model.discounts[depth + 1, min(count, 3)]) / total
        if depth + 1 < len(following):
            following[depth + 1] = child
    if word == END:
        write_start(following, BEGIN)
    return LOG_ZERO if word == BEGIN else math.log(prob)


@kernel
def _trace(model: _Smoothed, words: Array, offsets: Array, trace: Trace) -> None:
    for run in range(len(trace.states)):
        state = trace.states[run]
        for index in range(offsets[run], offsets[run + 1]):
            for depth in range(len(state)):
                trace.contexts[index, depth] = state[depth]
            trace.log_probs[index] = _step(model, trace.contexts[index], words[index], state)
