"""Coding the table of ratios in as few bytes as are allowed.

Most words matter to a few topics. Such a word keeps codes for those, and one floor for all the
rest; a common word keeps a code for every topic; a word that is alike in all is left out.
``models.ratios.Ratios`` gives the layout that is read.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array

LEFT_OUT = -1
_TOP_CODE = 255
_LONGEST_GAP = 255
# What any stored word takes: its floor, peak, frequency and length, and its spelling.
_BYTES_PER_WORD = 9


class CodedRatios(NamedTuple):
    """The arrays of a topic file that hold the ratios."""

    #: float16 [words, 2]: each word's floor and its greatest ratio, the peak.
    extremes: Array
    #: Unsigned [words]: how many bytes of ``codes`` each word has.
    lengths: Array
    #: uint8 [bytes].
    codes: Array


class StorageChoices:
    """What each way to store each word would gain and cost."""

    def __init__(self, ratios: Array, prior: Array, frequencies: Array) -> None:
        topic_count = len(prior)
        self._ratios, self._prior = ratios, prior
        self._order = np.argsort(-ratios, axis=1, kind="stable").astype(np.int16)
        forced = len(_forced_topics(topic_count))
        sparse = np.arange(1, max((topic_count + 1) // 2 - forced, 1))
        self._kept = np.array([LEFT_OUT, *sparse, topic_count])
        costs = _BYTES_PER_WORD + np.minimum(2 * (self._kept + forced), topic_count)
        self._costs = np.where(self._kept == LEFT_OUT, 0, costs).astype(np.float32)
        ranked = np.take_along_axis(ratios, self._order, axis=1)
        gains = _information(ranked, prior[self._order])[:, np.maximum(self._kept, 0)]
        self._gains = (gains * frequencies[:, None]).astype(np.float32)

    def within(self, allowance: int) -> Array:
        """How many topics each word keeps, or ``LEFT_OUT``, to gain most from about so many bytes.

        Every word takes its best choice at one price for a byte, which is found by bisection.
        One word stays, however small the allowance.
        """
        low_price, high_price = 1e-16, 1.0
        best = np.full(len(self._gains), LEFT_OUT)
        best[self._gains[:, 1].argmax()] = self._kept[1]
        for _ in range(16):
            price = (low_price * high_price) ** 0.5
            kept = self._kept[(self._gains - np.float32(price) * self._costs).argmax(axis=1)]
            if self.cost(kept) <= allowance:
                best, high_price = kept if self.cost(kept) else best, price
            else:
                low_price = price
        return best

    def cost(self, kept: Array) -> int:
        return int(self._costs[np.searchsorted(self._kept, kept)].sum(dtype=np.int64))

    def coded(self, words: Array, kept: Array) -> CodedRatios:
        """Some of the words, each with its ``kept`` largest ratios."""
        ratios, topic_count = self._ratios[words], len(self._prior)
        is_kept = np.empty(ratios.shape, dtype=bool)
        ranks = np.arange(topic_count) < kept[:, None]
        np.put_along_axis(is_kept, self._order[words], ranks, axis=1)
        is_dense = kept == topic_count
        rest = ~is_kept * self._prior
        mean_of_rest = (rest * ratios).sum(axis=1) / np.maximum(rest.sum(axis=1), 1e-30)
        floors = np.where(is_dense, ratios.min(axis=1), mean_of_rest)
        extremes = _to_half(np.stack([floors, ratios.max(axis=1)], axis=1))
        floors, scales = floors_and_scales(extremes).T[:, :, None]
        codes = np.sqrt(np.maximum(ratios - floors, 0) / np.maximum(scales, 1e-30))
        codes = (np.minimum(np.rint(codes), _TOP_CODE) * is_kept).astype(np.uint8)
        is_kept[:, _forced_topics(topic_count)] = True
        return CodedRatios(extremes, *_lay_out(codes, is_kept, is_dense))


def floors_and_scales(extremes: Array) -> Array:
    """From (floor, peak) as stored to (floor, scale): the top code stands for the peak."""
    decoded = extremes.astype(np.float32)
    decoded[:, 1] = (decoded[:, 1] - decoded[:, 0]) / _TOP_CODE**2
    return decoded


def _information(ranked: Array, prior: Array) -> Array:
    """Σ_t P(t) r log(r / mean r) for each k, when all but the k largest r take their own mean."""
    mass = prior * ranked
    zeros = np.zeros((len(ranked), 1))
    kept = np.hstack([zeros, np.cumsum(mass * np.log(ranked), axis=1, dtype=np.float64)])
    rest_mass, rest_prior = (
        np.cumsum(part[:, ::-1], axis=1, dtype=np.float64)[:, ::-1] for part in (mass, prior)
    )
    kept[:, :-1] += rest_mass * np.log(rest_mass / rest_prior)
    return kept - kept[:, :1]


def _forced_topics(topic_count: int) -> Array:
    """Topics that every sparse word lists, so that no gap outgrows its byte."""
    return np.arange(_LONGEST_GAP, topic_count - 1, _LONGEST_GAP)


def _to_half(values: Array) -> Array:
    limits = np.finfo(np.float16)
    return np.clip(values, limits.tiny, limits.max).astype(np.float16)


def _lay_out(codes: Array, is_kept: Array, is_dense: Array) -> tuple[Array, Array]:
    """Each word's number of bytes, and the bytes: codes if it is dense, else (gap, code) pairs."""
    words, topics = np.nonzero(is_kept)
    previous = np.where(words == np.roll(words, 1), np.roll(topics, 1), 0)
    previous[:1] = 0
    pairs = np.stack([topics - previous, codes[words, topics]], axis=1).astype(np.uint8)
    is_written = np.stack([~is_dense[words], np.ones(len(words), dtype=bool)], axis=1)
    lengths = is_kept.sum(axis=1) * np.where(is_dense, 1, 2)
    return lengths.astype(np.min_scalar_type(codes.shape[1])), pairs[is_written]
