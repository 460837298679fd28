"""Kato's case of a fixed document: rescaling to a unigram distribution that the user gives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Union

import numpy as np

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.ratios import Ratios
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.vocabulary import END

#: Each word's count or probability, or a file of them.
Unigram = Union[PathLike, Mapping[str, float]]

#: Half the model's own unigram is kept, as the distribution may give most words nothing.
DEFAULT_STRENGTH = 0.5
_LEAST_RATIO, _GREATEST_RATIO = 1e-6, 1e12


def unigram_ratios(lm: StaticModel, unigram: Mapping[str, float]) -> Ratios:
    """r(w) = P(w | d) / P(w), both taken over the model's words. Special words have r = 1."""
    weights = np.array(list(unigram.values()), dtype=np.float64)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise LmPluginError("a unigram needs counts or probabilities, none of them negative")
    frequencies = lm.word_frequencies()[END + 1 :]
    known = np.bincount(lm.vocabulary.ids(unigram), weights, len(lm.vocabulary))[END + 1 :]
    if not known.any():
        raise LmPluginError("the model knows none of the unigram's words; check their letter case")
    if known.sum() < weights.sum() / 2:
        warn(f"the model knows only {known.sum() / weights.sum():.0%} of the unigram's mass")
    ratios = known / known.sum() * frequencies.sum() / np.maximum(frequencies, 1e-30)
    special = np.ones(END + 1)
    return Ratios.fixed(np.append(special, ratios.clip(_LEAST_RATIO, _GREATEST_RATIO)))


def read_unigram(path: PathLike) -> dict[str, float]:
    """Lines ``WORD NUMBER``. The numbers of a word that is listed twice add up."""
    weights: dict[str, float] = {}
    for number, line in read_lines(path):
        try:
            word, field = split_words(line)
            weight = float(field)
        except ValueError:
            weight = math.nan
        if not 0 <= weight < math.inf:
            cure = "expected a word, a space, and its count or probability (not a logarithm)"
            raise file_error(path, f"cannot read {line[:40]!r}; {cure}", number)
        weights[word] = weights.get(word, 0) + weight
    if not weights:
        raise file_error(path, "is empty; give a word and its count or probability on each line")
    return weights
