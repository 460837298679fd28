"""The factors r_t(w) = P(w | t) / P(w) by which topics rescale a model's words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel, vector_kernel
from lm_plugin.jit.memory import prefetch

_LOOK_AHEAD = 6


class Ratios(NamedTuple):
    """r_t(w) = floor(w) + scale(w) · code(w, t)², for each of a model's word ids.

    ``levels[w]`` is (floor, scale), and ``spans[w]`` bounds the word's bytes in ``codes``, which
    is the mapped topic file itself. A span of ``topic_count`` bytes has a code for each topic.
    Any other has pairs: the gap from the previous topic, and a code. Topics left out have code 0.
    """

    levels: Array
    spans: Array
    codes: Array
    topic_count: int

    @staticmethod
    def fixed(values: Array) -> Ratios:
        """One topic with the given ratio for each word: Kato's fixed document."""
        levels = np.zeros((len(values), 2), dtype=np.float32)
        levels[:, 0] = values
        no_codes = np.frombuffer(b"", dtype=np.uint8)
        return Ratios(levels, np.zeros(levels.shape, dtype=np.uint32), no_codes, 1)

    def weakened(self, strength: float) -> Ratios:
        """(1 − strength) + strength · r."""
        levels = self.levels * np.float32(strength)
        levels[:, 0] += np.float32(1 - strength)
        return self._replace(levels=levels)

    def dense(self, words: Array | None = None) -> Array:
        """The ratios of some words, or of all, as float32 ``[words, topics]``."""
        ids = np.arange(len(self.levels)) if words is None else words
        table = np.zeros((len(ids), self.topic_count), dtype=np.float32)
        _fill(self, ids.astype(np.int32), table)
        return table

    def mixed(self, mixture: Array) -> Array:
        """θ · r(w) for every word."""
        values = np.empty(len(self.levels))
        _mix_all(self, mixture.astype(np.float32), values)
        return values

    def weighted_sum(self, weights: Array) -> Array:
        """Σ_w weights[w] · r(w) in float64: the normaliser of a whole distribution."""
        total = np.zeros(self.topic_count)
        _add_all(self, np.array(weights, dtype=np.float64), total)
        return total


@inlined
def add_ratios(ratios: Ratios, word: int, weight: float | np.float32, total: Array) -> None:
    """``total += weight · r(word)``. Sum many words in float64, or the rare ones are lost."""
    floor, scale = weight * ratios.levels[word, 0], weight * ratios.levels[word, 1]
    codes = ratios.codes[ratios.spans[word, 0] : ratios.spans[word, 1]]
    if len(codes) == len(total):
        for topic in range(len(total)):
            code = np.float32(codes[topic])
            total[topic] += floor + scale * (code * code)
        return
    for topic in range(len(total)):
        total[topic] += floor
    topic = 0
    for pair in range(len(codes) >> 1):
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
        floors += weights[index] * ratios.levels[words[index], 0]
    for topic in range(len(total)):
        total[topic] += floors


@inlined
def mixed_ratio(ratios: Ratios, word: int, mixture: Array) -> float:
    """θ · r(word), for a mixture θ that sums to one."""
    codes = ratios.codes[ratios.spans[word, 0] : ratios.spans[word, 1]]
    total = np.float32(0)
    if len(codes) == len(mixture):
        for topic in range(len(mixture)):
            code = np.float32(codes[topic])
            total += mixture[topic] * (code * code)
    else:
        topic = 0
        for pair in range(len(codes) >> 1):
            topic = min(topic + codes[2 * pair], len(mixture) - 1)
            code = np.float32(codes[2 * pair + 1])
            total += mixture[topic] * (code * code)
    return ratios.levels[word, 0] + ratios.levels[word, 1] * total


@inlined
def prefetch_ratios(ratios: Ratios, words: Array, index: int) -> None:
    """In a loop over ``words``, fetch ahead: first where a word's codes are, later the codes."""
    far, near = (
        min(index + 2 * _LOOK_AHEAD, len(words) - 1),
        min(index + _LOOK_AHEAD, len(words) - 1),
    )
    prefetch(ratios.levels[words[far]].ctypes.data)
    prefetch(ratios.spans[words[far]].ctypes.data)
    prefetch_array(ratios.codes[ratios.spans[words[near], 0] : ratios.spans[words[near], 1]])


@inlined
def prefetch_array(array: Array) -> None:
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
def _mix_all(ratios: Ratios, mixture: Array, values: Array) -> None:
    for word in range(len(values)):
        values[word] = mixed_ratio(ratios, word, mixture)
