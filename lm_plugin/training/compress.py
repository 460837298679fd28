"""From a model to a smaller one."""

from __future__ import annotations

import os
from functools import partial

from lm_plugin.base.files import PathLike
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.bundle import Bundle
from lm_plugin.models.compression import compress_backoff
from lm_plugin.models.loading import load
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.models.units.model import UnitModel
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.store.container import is_container
from lm_plugin.training.adapted import compress_bundle


def compress(
    model: PathLike | StaticModel | BackoffTable,
    *,
    size: int | str | None = None,
    ngrams: int | None = None,
    bits: int | None = None,
) -> StaticModel:
    """Prune and quantise a back-off model or an ARPA file, with no need of its counts.

    A model that adapts keeps its cache and its stored weights. Its topics are shrunk with it, and
    count towards ``size``.

    Args:
        model: A back-off model, or the path of one or of an ARPA file.
        size: The most that the whole file may take, in bytes or like ``"2MB"``.
        ngrams: Instead of ``size``, how many n-grams to keep above the first order.
        bits: Bits for each probability, 2 to 16. With ``size``, the best are chosen by default.

    Example:
        >>> small = lm_plugin.compress("books.lmp", size="10kB")
        >>> small.nbytes <= 10_000
        True
    """
    target = Target.of(size, ngrams, bits)
    opened = load(model) if isinstance(model, (str, os.PathLike)) and is_container(model) else model
    if isinstance(opened, Bundle):
        return compress_bundle(opened, target, _compress_static)
    # Any other family is refused, and the path tells the user which file that was.
    return _compress_static(
        opened if isinstance(opened, (BackoffModel, UnitModel)) else model, target
    )


def _compress_static(model: PathLike | StaticModel | BackoffTable, target: Target) -> StaticModel:
    if isinstance(model, UnitModel):
        return UnitModel.build(model.segmenter, target, partial(compress_backoff, model.inner))
    return compress_backoff(model, target)
