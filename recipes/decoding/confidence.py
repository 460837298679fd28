"""Fit the coefficients of word confidence on speech/tune, or judge ours on speech/eval.

python -m recipes.decoding.confidence DATA --lm books.lmp [--fit] [--am MODEL]
"""

from __future__ import annotations

from collections.abc import Mapping

import click
import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.alignment import align
from lm_plugin.search.confidence import confidences, word_features
from lm_plugin.search.documents import Document
from recipes.decoding.common import Experiment, print_table, recipe

NEWTON_STEPS, RIDGE, BINS = 25, 0.1, 10


def is_right(texts: Mapping[str, str], references: Mapping[str, str]) -> Array:
    """For each recognised word, whether it is aligned with the same word of the reference."""
    pairs = (pair for name, text in texts.items() for pair in align(references[name], text))
    return np.array([ref == hyp for ref, hyp in pairs if hyp])


def fit(decoder: lm_plugin.Decoder, experiment: Experiment) -> Array:
    """Logistic regression by Newton's method, with a small ridge penalty."""
    frames = experiment.frames("tune")
    found = decoder.search(frames, [Document([name], None) for name in frames])
    spans = {name: decoder.table.word_spans(best.tokens) for name, (best,) in found.items()}
    features = np.concatenate([word_features(found[name][0], spans[name]) for name in spans])
    texts = {name: " ".join(span.text for span in own) for name, own in spans.items()}
    right = is_right(texts, experiment.references("tune"))
    coefficients = np.zeros(features.shape[1])
    for _ in range(NEWTON_STEPS):
        sure = confidences(features, coefficients)
        hessian = (features.T * sure * (1 - sure)) @ features + RIDGE * np.eye(len(coefficients))
        coefficients += np.linalg.solve(hessian, features.T @ (right - sure) - RIDGE * coefficients)
    return coefficients


def area_under_roc(sure: Array, right: Array) -> float:
    """How often a right word is surer than a wrong one, with ties counting a half."""
    wrong = np.sort(sure[~right])
    below = wrong.searchsorted(sure[right], "left") + wrong.searchsorted(sure[right], "right")
    return float(below.mean() / 2 / len(wrong))


def calibration_error(sure: Array, right: Array) -> float:
    """The gap between mean confidence and accuracy in ten bins, weighted by their words."""
    bins = (BINS * sure).astype(int).clip(max=BINS - 1)
    return float(np.abs(np.bincount(bins, sure - right)).sum() / len(sure))


@recipe
@click.option("--fit", "fitting", is_flag=True, help="Print coefficients, and judge nothing.")
@click.option("--beam", default=lm_plugin.Beam.size, show_default=True, help="For judging.")
def main(experiment: Experiment, fitting: bool, beam: int) -> None:
    rows = []
    for name, with_lm in ("With the LM", True), ("With none", False):
        decoder = experiment.decoder(with_lm)
        if fitting:
            click.echo(f"{name}: {tuple(fit(decoder, experiment).round(2).tolist())}")
            continue
        lists = decoder.decode(experiment.frames("eval"), beam=lm_plugin.Beam(beam))
        sure = np.array([word.confidence for nbest in lists for word in nbest.hyps[0].words])
        right = is_right({nbest.id: nbest.best for nbest in lists}, experiment.references("eval"))
        row = [name, f"{len(right):,}", f"{(~right).sum():,}", f"{area_under_roc(sure, right):.3f}"]
        row.append(f"{calibration_error(sure, right):.3f}")
        for low, high in (0, 0.5), (0.5, 0.9), (0.9, 1):
            own = (low < sure) & (sure <= high)
            row.append(f"{sure[own].mean():.2f} / {right[own].mean():.2f} ({own.sum():,})")
        rows.append(row)
    if rows:
        bands = [f"{band}: confidence / accuracy" for band in ("To 0.5", "To 0.9", "Above")]
        print_table(["", "Words", "Wrong", "AUC", "Calibration error", *bands], rows)


if __name__ == "__main__":
    main()
