"""Making a back-off model smaller, with no need of its counts."""

from __future__ import annotations

from dataclasses import replace

from lm_plugin.base.files import PathLike
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.loading import load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.pruning import TablePruner
from lm_plugin.ngram.table import BackoffTable


def compress_backoff(model: PathLike | StaticModel | BackoffTable, target: Target) -> BackoffModel:
    if isinstance(model, BackoffModel) and target.bits is None:
        # Unpacking turns quantised values into floats. Keep the model as it is if it fits, and
        # otherwise keep its bits, so that the result is not larger than what came in.
        if target.ngrams is None and (target.size is None or model.nbytes <= target.size):
            return model
        if target.size is None:
            target = replace(target, bits=model.bits)
    table = model if isinstance(model, BackoffTable) else load_table(model)
    if target.prunes:
        return target.reach(TablePruner(table))
    return BackoffModel.pack(table, target.bits)
