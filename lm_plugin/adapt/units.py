"""Converting topics and unigrams of words into those of their units, such as morphs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from lm_plugin.adapt.topics import Topics, TopicTable
from lm_plugin.models.units.segmenter import Segmenter


def topics_of_units(topics: Topics, segmenter: Segmenter) -> Topics:
    """r_t(u) = Σ_w n(u, w) P(w) r_t(w) / Σ_w n(u, w) P(w), where w has the unit u n times."""
    words, ratios, prior, frequencies = topics.unpack()
    rows_of = defaultdict(list)
    for row, word in enumerate(words):
        for unit in segmenter.spell(word):
            rows_of[unit].append(row)
    if not rows_of:
        return topics
    masses = np.array([frequencies[rows].sum() for rows in rows_of.values()])
    sums = np.array([frequencies[rows] @ ratios[rows] for rows in rows_of.values()])
    means = (sums / masses[:, None]).astype(np.float32)
    table = TopicTable(list(rows_of), means, prior, masses / masses.sum())
    return Topics.pack(table, topics.contents.meta)


def unigram_of_units(unigram: Mapping[str, float], segmenter: Segmenter) -> dict[str, float]:
    weights: dict[str, float] = defaultdict(float)
    for word, weight in unigram.items():
        for unit in segmenter.spell(word):
            weights[unit] += weight
    return weights
