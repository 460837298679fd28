"""Mixing back-off models into one: the usual way to add a domain."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Union

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import status
from lm_plugin.models.backoff import BackoffModel
from lm_plugin.models.loading import load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.training import Target, Text, compress
from lm_plugin.ngram.mixing import fit_weights, interpolate, word_probabilities
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.text.corpus import Corpus, read_corpus

Source = Union[StaticModel, PathLike]


def mix(
    models: Sequence[Source],
    *,
    weights: Sequence[float] | None = None,
    dev: Text | None = None,
    size: int | str | None = None,
    ngrams: int | None = None,
    bits: int | None = None,
) -> BackoffModel:
    """Interpolate back-off models or ARPA files, of any orders and vocabularies, into one.

    The weights are given, or fitted on ``dev`` text, or else equal. The result is made smaller as
    by :func:`lm_plugin.compress`.
    """
    Target.of(size, ngrams, bits)
    return compress(mixed_table(models, weights, dev)[0], size=size, ngrams=ngrams, bits=bits)


def mixed_table(
    models: Sequence[Source], weights: Sequence[float] | None, dev: Text | None
) -> tuple[BackoffTable, Array]:
    """The mixture, and its weights."""
    if isinstance(models, (str, os.PathLike, StaticModel)) or len(models) < 2:
        raise LmPluginError("mixing takes two models or more")
    if weights is not None and dev is not None:
        raise LmPluginError("give weights, or dev text to fit them on, not both")
    shares = _shares(len(models), weights)
    text = dev if dev is None or isinstance(dev, Corpus) else read_corpus(dev)
    tables = [load_table(model) for model in models]
    if text is not None:
        shares = _fitted(tables, text)
        status(f"Fitted weights: {', '.join(f'{share:.4f}' for share in shares)}")
    used = np.flatnonzero(shares)
    return interpolate([tables[index] for index in used], shares[used]), shares


def _shares(count: int, weights: Sequence[float] | None) -> Array:
    shares = np.ones(count) if weights is None else np.array(weights, dtype=np.float64)
    if shares.shape != (count,):
        raise LmPluginError(f"{count} models need {count} weights, not {shares.size}")
    if not (shares.min() >= 0 and 0 < shares.sum() < np.inf):
        raise LmPluginError("weights must be finite, none below zero and not all zero")
    return shares / shares.sum()


def _fitted(tables: Sequence[BackoffTable], text: Corpus) -> Array:
    probabilities = np.stack([word_probabilities(table, text) for table in tables], axis=1)
    # A word that no model has says nothing about the weights.
    is_known = probabilities.any(axis=1)
    sentences = len(text.sentence_starts) - 1
    known, words = is_known.sum() - sentences, len(text.ids) - 2 * sentences
    cure = "check its language and letter case"
    if known <= 0:
        raise LmPluginError(f"the models know no word of the dev text; {cure}")
    if known < words / 2:
        warn(f"the models know only {known / words:.0%} of the dev text's words; {cure}")
    return fit_weights(probabilities[is_known])
