"""Mixing models into one: the usual way to add a domain, or to combine families."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, Union

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import status
from lm_plugin.models import mixture
from lm_plugin.models.compression import compress_backoff
from lm_plugin.models.loading import load, load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.mixing import fit_weights, interpolate, word_probabilities
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.store.container import is_container
from lm_plugin.text.corpus import Corpus, read_corpus
from lm_plugin.text.inputs import Text

Source = Union[StaticModel, PathLike]


def mix(
    models: Sequence[Source],
    *,
    weights: Sequence[float] | None = None,
    dev: Text | Corpus | None = None,
    merge: bool | None = None,
    size: int | str | None = None,
    ngrams: int | None = None,
    bits: int | None = None,
) -> StaticModel:
    """Interpolate models or ARPA files, of any families, orders and vocabularies, into one.

    Args:
        models: Two or more models, or the paths of model or ARPA files.
        weights: One for each model, which are scaled to sum to one. By default they are equal.
        dev: Text to fit the weights on, in the place of ``weights``.
        merge: Whether to make one back-off model of them, or to keep each whole and interpolate
            as they score. By default they are merged if all are back-off models.
        size: The most bytes for a merged model, like ``"10MB"``.
        ngrams: The most n-grams above the unigrams for a merged model.
        bits: The bits of each of a merged model's probabilities and back-off weights.

    >>> domain = lm_plugin.train(lm_plugin.Sentences(["THE TUG LEFT THE QUAY"] * 3), order=2)
    >>> "TUG" in lm_plugin.mix(["books.lmp", domain], weights=[0.7, 0.3]).vocabulary
    True
    """
    return mixed_model(models, weights, dev, merge, size=size, ngrams=ngrams, bits=bits)[0]


def mixed_model(
    models: Sequence[Source],
    weights: Sequence[float] | None,
    dev: Text | Corpus | None,
    merge: bool | None,
    **target: Any,
) -> tuple[StaticModel, Array]:
    """The result of :func:`mix`, and its weights."""
    is_limited = Target.of(**target) != Target()
    if isinstance(models, (str, os.PathLike, StaticModel)) or len(models) < 2:
        raise LmPluginError("mixing takes two models or more")
    if merge or (merge is None and all(map(_is_backoff, models))):
        table, lambdas = mixed_table(models, weights, dev)
        return compress_backoff(table, Target.of(**target)), lambdas
    if is_limited:
        raise LmPluginError("models that are not merged keep their sizes; train each to a size")
    members, lambdas = _weighed(models, weights, dev, _open_member, mixture.word_probabilities)
    return mixture.Mixture.of(members, lambdas[lambdas > 0]), lambdas


def mixed_table(
    models: Sequence[Source], weights: Sequence[float] | None, dev: Text | Corpus | None
) -> tuple[BackoffTable, Array]:
    """The merged mixture, and its weights."""
    tables, lambdas = _weighed(models, weights, dev, load_table, word_probabilities)
    return interpolate(tables, lambdas[lambdas > 0]), lambdas


def _is_backoff(source: Source) -> bool:
    if isinstance(source, StaticModel):
        return hasattr(source, "unpack")
    return not is_container(source) or _is_backoff(load(source))


def _open_member(source: Source) -> StaticModel:
    return mixture.checked_member(source if isinstance(source, StaticModel) else load(source))


def _weighed(
    models: Sequence[Source],
    weights: Sequence[float] | None,
    dev: Text | Corpus | None,
    open_model: Callable[[Source], Any],
    score: Callable[[Any, Corpus], Array],
) -> tuple[list[Any], Array]:
    """The models that have any weight, opened, and the weights of all."""
    if weights is not None and dev is not None:
        raise LmPluginError("give weights, or dev text to fit them on, not both")
    lambdas = _normalised_weights(len(models), weights)
    text = dev if dev is None or isinstance(dev, Corpus) else read_corpus(dev)
    opened = [open_model(model) for model in models]
    if text is not None:
        lambdas = _fitted(np.stack([score(model, text) for model in opened], axis=1), text)
        status(f"Fitted weights: {', '.join(f'{weight:.4f}' for weight in lambdas)}")
    return [opened[index] for index in np.flatnonzero(lambdas)], lambdas


def _normalised_weights(count: int, weights: Sequence[float] | None) -> Array:
    lambdas = np.ones(count) if weights is None else np.array(weights, dtype=np.float64)
    if lambdas.shape != (count,):
        raise LmPluginError(f"{count} models need {count} weights, not {lambdas.size}")
    if not (lambdas.min() >= 0 and 0 < lambdas.sum() < np.inf):
        raise LmPluginError("weights must be finite, none below zero and not all zero")
    return lambdas / lambdas.sum()


def _fitted(probabilities: Array, text: Corpus) -> Array:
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
