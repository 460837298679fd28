"""The factors r_t(w) = P(w | t) / P(w) by which topics rescale a model's words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel, vector_kernel
from lm_plugin.jit.memory import prefetch

_PREFETCH_DISTANCE = 6


class Ratios(NamedTuple):
    """r_t(w) = floor(w) + scale(w) · code(w, t)², for each of a model's word ids.

    A word with ``topic_count`` bytes of codes has one for each topic. Any other has pairs of bytes:
    the gap from the previous topic, and a code. The topics that it leaves out have code 0.
    """

    #: float32 [vocabulary, 2]: each word's floor and scale.
    coefficients: Array
    #: uint32 [vocabulary, 2]: where each word's bytes begin and end in ``codes``.
    spans: Array
    #: uint8 [bytes]: a part of the mapped topic file.
    codes: Array
    topic_count: int

    @staticmethod
    def fixed(values: Array) -> Ratios:
        """One topic with the given ratio for each word: Kato's fixed document."""
        coefficients = np.zeros((len(values), 2), dtype=np.float32)
        coefficients[:, 0] = values
        no_codes = np.frombuffer(b"", dtype=np.uint8)
        return Ratios(coefficients, np.zeros(coefficients.shape, dtype=np.uint32), no_codes, 1)

    def weakened(self, strength: float) -> Ratios:
        """(1 − strength) + strength · r."""
        coefficients = self.coefficients * np.float32(strength)
        coefficients[:, 0] += np.float32(1 - strength)
        return self._replace(coefficients=coefficients)

    def dense(self, words: Array | None = None) -> Array:
        """The ratios of some words, or of all, as float32 ``[words, topics]``."""
        ids = np.arange(len(self.coefficients)) if words is None else words
        table = np.zeros((len(ids), self.topic_count), dtype=np.float32)
        _fill(self, ids.astype(np.int32), table)
        return table

    def mixed(self, topic_weights: Array) -> Array:
        """θ · r(w) for every word."""
        values = np.empty(len(self.coefficients))
        _mix_all(self, topic_weights.astype(np.float32), values)
        return values

    def weighted_sum(self, weights: Array) -> Array:
        """Σ_w weights[w] · r(w) in float64: the normaliser of a whole distribution."""
        total = np.zeros(self.topic_count)
        _add_all(self, np.array(weights, dtype=np.float64), total)
        return total


@inlined
def add_ratios(ratios: Ratios, word: int, weight: float | np.float32, total: Array) -> None:
    """``total += weight · r(word)``. Sum many words in float64, or the rare ones are lost."""
    floor, scale = weight * ratios.coefficients[word, 0], weight * ratios.coefficients[word, 1]
    codes = ratios.codes[ratios.spans[word, 0] : ratios.spans[word, 1]]
    if len(codes) == len(total):
        for topic in range(len(total)):
            code = np.float32(codes[topic])
            total[topic] += floor + scale * (code * code)
        return
    for topic in range(len(total)):
        total[topic] += floor
    topic = 0
    for pair in range(len(codes) // 2):
        topic = min(topic + codes[2 * pair], len(total) - 1)
        code = np.float32(codes[2 * pair + 1])
        total[topic] += scale * (code * code)


@inlined
def add_many_ratios(ratios: Ratios, words: Array, weights: Array, total: Array) -> None:
    """``total += Σ_i weights[i] · r(words[i])``."""
    if len(ratios.codes):
        for index in range(len(words)):
            prefetch_ratios(ratios, words, index)
            add_ratios(ratios, words[index], weights[index], total)
        return
    # A fixed document has only floors, whose sum stays in a register.
    floors = 0.0
    for index in range(len(words)):
        floors += weights[index] * ratios.coefficients[words[index], 0]
    for topic in range(len(total)):
        total[topic] += floors


@inlined
def mixed_ratio(ratios: Ratios, word: int, topic_weights: Array) -> float:
    """θ · r(word), for topic weights θ that sum to one."""
    codes = ratios.codes[ratios.spans[word, 0] : ratios.spans[word, 1]]
    total = np.float32(0)
    if len(codes) == len(topic_weights):
        for topic in range(len(topic_weights)):
            code = np.float32(codes[topic])
            total += topic_weights[topic] * (code * code)
    else:
        topic = 0
        for pair in range(len(codes) // 2):
            topic = min(topic + codes[2 * pair], len(topic_weights) - 1)
            code = np.float32(codes[2 * pair + 1])
            total += topic_weights[topic] * (code * code)
    return ratios.coefficients[word, 0] + ratios.coefficients[word, 1] * total


@inlined
def prefetch_ratios(ratios: Ratios, words: Array, index: int) -> None:
    """In a loop over ``words``, fetch ahead: first where a word's codes are, later the codes."""
    far = min(index + 2 * _PREFETCH_DISTANCE, len(words) - 1)
    near = min(index + _PREFETCH_DISTANCE, len(words) - 1)
    prefetch(ratios.coefficients[words[far]].ctypes.data)
    prefetch(ratios.spans[words[far]].ctypes.data)
    prefetch_array(ratios.codes[ratios.spans[words[near], 0] : ratios.spans[words[near], 1]])


@inlined
def prefetch_array(array: Array) -> None:
    """Ask the processor for each of the array's cache lines, which have 2 ** 6 bytes."""
    begin = np.int64(array.ctypes.data)
    for line in range(begin >> 6, (begin + array.nbytes + 63) >> 6):
        prefetch(line << 6)


@kernel
def _fill(ratios: Ratios, words: Array, table: Array) -> None:
    for index in range(len(words)):
        add_ratios(ratios, words[index], np.float32(1), table[index])


@kernel
def _add_all(ratios: Ratios, weights: Array, total: Array) -> None:
    for word in range(len(weights)):
        add_ratios(ratios, word, weights[word], total)


@vector_kernel
def _mix_all(ratios: Ratios, topic_weights: Array, values: Array) -> None:
    for word in range(len(values)):
        values[word] = mixed_ratio(ratios, word, topic_weights)
