"""Dividing a number of bytes between words, topics and n-grams.

For each of the three we estimate what it gains from a given number of bytes, and take the split
whose gains have the greatest sum. Gains are in nats of n-gram log-probability per word of text. A
larger vocabulary, or topics, count as the n-gram gain that would save as many recognition errors.
docs/adaptation.md has the measurements.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.backoff.budget import FEWEST_WORDS

# A word that the model lacks costs about as many recognition errors as this many nats do.
_NATS_PER_KNOWN_WORD = 15.0
_BYTES_PER_WORD = 5.3
# A nat gained by topics saves only this fraction of the errors that a nat gained by n-grams saves.
_NATS_PER_TOPIC_NAT = 0.35
# Rare words are rarer in new text than in the text that they were counted in.
_COUNT_DISCOUNT = 0.75
# With B bytes of n-grams, a model loses scale · ln(1 + knee / B) to one that has them all.
_NGRAM_LOSS_SCALE = 0.145
_KNEE_BYTES_PER_WORD_OF_TEXT = 0.15
# Below this, a topic file is little more than its header.
_LEAST_TOPIC_BYTES = 2500
# An empty model's header and codebooks.
_FIXED_BYTES = 1500


class TopicValue(NamedTuple):
    """Topics that are shrunk to T bytes gain ``gain · T / (T + half_bytes)`` on held-out text."""

    gain: float
    half_bytes: float
    #: Their size before any shrinking.
    most_bytes: int


class Split(NamedTuple):
    #: The size of the vocabulary, without the special words.
    words: int
    #: No topics if this is 0.
    topic_bytes: int
    ngram_bytes: int


def best_split(size: int, word_counts: Array, topics: TopicValue, fixed_words: bool) -> Split:
    """``word_counts`` are those of the training text, without the special words."""
    total = max(word_counts.sum(), 1)
    expected = np.maximum(np.sort(word_counts)[::-1] - _COUNT_DISCOUNT, 0.01)
    coverage = np.append(0, np.cumsum(expected) / total)
    fewest = len(word_counts) if fixed_words else min(len(word_counts), FEWEST_WORDS)

    # A grid, with a row for each vocabulary size and a column for each size of the topics.
    words = np.geomspace(max(fewest, 1), max(len(word_counts), 1), 200).round().astype(np.int64)
    words = np.minimum(words, len(word_counts))[:, None]
    topic_bytes = np.zeros(1)
    if topics.most_bytes:
        least = min(_LEAST_TOPIC_BYTES, topics.most_bytes)
        topic_bytes = np.append(0, np.geomspace(least, topics.most_bytes, 200).round())
    ngram_bytes = size - _FIXED_BYTES - _BYTES_PER_WORD * words - topic_bytes
    knee = _KNEE_BYTES_PER_WORD_OF_TEXT * total
    gains = (
        _NATS_PER_KNOWN_WORD * coverage[words]
        + _NATS_PER_TOPIC_NAT * topics.gain * topic_bytes / (topic_bytes + topics.half_bytes)
        - _NGRAM_LOSS_SCALE * np.log1p(knee / np.maximum(ngram_bytes, 1))
    )
    # If nothing fits, the first cell wins: the fewest words, and no topics.
    row, column = np.unravel_index(np.where(ngram_bytes > 0, gains, -np.inf).argmax(), gains.shape)
    return Split(int(words[row, 0]), int(topic_bytes[column]), int(ngram_bytes[row, column]))
