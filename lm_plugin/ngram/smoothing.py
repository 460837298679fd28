"""The smoothing methods, by name."""

from __future__ import annotations

from lm_plugin.base.errors import LmPluginError, unknown_name
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.deleted_interpolation import DeletedInterpolation, held_out_part
from lm_plugin.ngram.discounting import DISCOUNTINGS
from lm_plugin.ngram.estimator import Estimator
from lm_plugin.ngram.katz import Katz
from lm_plugin.text.corpus import Corpus

SMOOTHINGS = (*DISCOUNTINGS, "katz", "jelinek-mercer")


def check_smoothing(name: str) -> None:
    if name not in SMOOTHINGS:
        raise LmPluginError(unknown_name("smoothing", name, SMOOTHINGS))


def fit_estimator(
    name: str, counts: Counts, text: Corpus | None = None, held_out: Corpus | None = None
) -> Estimator:
    """Fit a method's parameters.

    Only deleted interpolation needs text: ``held_out``, or else the ``text`` that was counted.
    """
    check_smoothing(name)
    if name in DISCOUNTINGS:
        return DISCOUNTINGS[name].fit(counts)
    if name == "katz":
        return Katz(counts)
    if held_out is not None:
        return DeletedInterpolation(counts, held_out, is_counted=False)
    if text is not None:
        return DeletedInterpolation(counts, held_out_part(text), is_counted=True)
    raise LmPluginError("jelinek-mercer fits its weights on text; with counts, give --held-out")
