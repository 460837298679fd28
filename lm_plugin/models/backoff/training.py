"""Training a back-off n-gram: count, smooth, prune and pack."""

from __future__ import annotations

from collections.abc import Sequence

from lm_plugin.base.cluster import Workers
from lm_plugin.base.errors import LmPluginError
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.counts import DEFAULT_ORDER, Counts, count_ngrams
from lm_plugin.ngram.pruning import CountPruner
from lm_plugin.ngram.smoothing import fit_estimator
from lm_plugin.text.corpus import Corpus


def train_family(
    source: Corpus | Counts,
    target: Target,
    *,
    order: int = DEFAULT_ORDER,
    smoothing: str = "kneser-ney",
    cutoffs: Sequence[int] | None = None,
    held_out: Corpus | None = None,
    workers: Workers | None = None,
) -> BackoffModel:
    """Unlike the other families, this one can start from counts, and count on ``workers``."""
    if held_out is not None and smoothing != "jelinek-mercer":
        raise LmPluginError(f"{smoothing} has no use for held-out text; jelinek-mercer does")
    text = source if isinstance(source, Corpus) else None
    counts = count_ngrams(source, order, workers) if isinstance(source, Corpus) else source
    estimator = fit_estimator(smoothing, counts, text, held_out)
    keep = None if cutoffs is None else counts.above(cutoffs)
    if target.prunes:
        return target.reach(CountPruner(counts if keep is None else counts.subset(keep), estimator))
    return BackoffModel.pack(estimator.estimate(counts, keep), target.bits)
