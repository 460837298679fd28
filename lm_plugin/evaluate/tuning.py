"""Choosing the weights of n-best rescoring on development data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.alignment import ErrorCounts, align
from lm_plugin.evaluate.error_rate import as_compared
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_rescoring import RescoringWeights, ScoredLists, padded_shape
from lm_plugin.text.transcripts import name_some

# The softmax's temperature, as a fraction of the typical spread of the totals within a list.
_SMOOTHING = 0.2
_FINEST_STEP = 1 / 256
_MOST_ROUNDS = 200


def tune_rescoring(
    scored: ScoredLists, errors: Array, fixed: Mapping[str, float]
) -> RescoringWeights:
    """The weights with the fewest expected errors. Those in ``fixed`` keep their values.

    The count of errors is a staircase in the weights, and its lowest step is mostly luck. The
    expected count under a softmax is smooth, and its minimum holds better on other speakers.
    """
    start = np.array(RescoringWeights(**fixed))
    contested = np.isfinite(scored.scores).sum(axis=1) > 1
    if not contested.any():
        return RescoringWeights(**fixed)
    scores, features, errors = (
        scored.scores[contested],
        scored.features[contested],
        errors[contested],
    )
    free = np.array([name not in fixed for name in RescoringWeights._fields])
    directions = _directions(scores, features, free)

    def objective(point: Array) -> float:
        weights = start + point @ directions
        if RescoringWeights(*weights).lm_scale < min(start[0], 0):
            return np.inf
        return _expected_errors(scores + features @ weights, errors)

    best = start + _compass_search(objective, len(directions)) @ directions
    return RescoringWeights(*map(rounded, best))._replace(**fixed)


def hypothesis_errors(
    lists: Sequence[NbestList],
    references: Mapping[str, str],
    cer: bool = False,
    normalise: bool = False,
) -> Array:
    """The errors in each hypothesis, laid out as :attr:`ScoredLists.scores`."""
    errors = np.zeros(padded_shape(lists))
    for row, nbest in zip(errors, lists):
        reference = as_compared(references[nbest.id], normalise)
        for column, hyp in enumerate(nbest.hyps):
            alignment = align(reference, as_compared(hyp.text, normalise), cer)
            row[column] = ErrorCounts.of(alignment).errors
    return errors


def tuning_leak(dev: Mapping[str, str], test: Mapping[str, str]) -> str | None:
    """A warning, if two sets of references have utterances with the same id and words."""
    if shared := [name for name, _ in dev.items() & test.items()]:
        return f"the weights are tuned on {name_some(shared)} of the test set, which flatters it"
    return None


def rounded(weight: float) -> float:
    """To three significant digits, so that a printed weight can be typed in again."""
    return float(f"{weight:.3g}")


def _expected_errors(totals: Array, errors: Array) -> float:
    """Σ_lists Σ_h softmax(totals / T)_h · errors_h.

    T follows the spread of the totals. Were it fixed, larger weights would gain merely by
    sharpening the softmax.
    """
    gaps = totals - totals.max(axis=1, keepdims=True)
    temperature = _SMOOTHING * _spread(totals) + 1e-12
    odds = np.exp(gaps / temperature)
    return float(((odds * errors).sum(axis=1) / odds.sum(axis=1)).sum())


def _spread(totals: Array) -> float:
    """The mean, over lists, of the standard deviation within a list."""
    return float(np.std(np.nan_to_num(totals, neginf=0), axis=1, where=np.isfinite(totals)).mean())


def _directions(scores: Array, features: Array, free: Array) -> Array:
    """Moves of the free weights that change the totals independently, and about equally.

    Log-probability and length go closely together, so a search along the weights themselves
    would crawl. A feature that never differs within a list gives no direction.
    """
    real = np.isfinite(scores)
    differences = (features - features[:, :1])[real] * free
    variances, axes = np.linalg.eigh(differences.T @ differences / len(differences))
    useful = variances > 1e-9
    return (axes[:, useful] / np.sqrt(variances[useful])).T * (_spread(scores) or 1)


def _compass_search(objective: Callable[[Array], float], dimensions: int) -> Array:
    """From the origin, step along each axis while that helps; then halve the step."""
    point, step = np.zeros(dimensions), 0.5
    lowest = objective(point)
    for _ in range(_MOST_ROUNDS):
        before = lowest
        for move in np.concatenate([np.eye(dimensions), -np.eye(dimensions)]) * step:
            if (value := objective(point + move)) < lowest - 1e-3:
                point, lowest = point + move, value
        if lowest == before and (step := step / 2) < _FINEST_STEP:
            break
    return point
