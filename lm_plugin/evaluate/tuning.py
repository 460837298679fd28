"""Choosing the weights of n-best rescoring on development data."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.evaluate.alignment import ErrorCounts, align
from lm_plugin.evaluate.error_rate import as_compared, measure
from lm_plugin.evaluate.references import Transcripts, references_of
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_readers import Lists, as_lists
from lm_plugin.rescore.nbest_scores import ScoredLists, padded_shape, score_lists
from lm_plugin.rescore.weights import WEIGHT_NAMES, RescoringWeights, weights_for
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.transcripts import document_map, name_some

# The softmax's temperature, as a fraction of the typical spread of the totals within a list.
_SMOOTHING = 0.2
_FINEST_STEP = 1 / 256
_MOST_ROUNDS = 200


class TunedRescoring(NamedTuple):
    """What :func:`tune_rescoring` chose. The rates are percentages, on the development lists.

    Attributes:
        weights: The weights to give to :func:`rescore`.
        first_pass: The WER of the lists as they came.
        after: Their WER with ``weights``.
    """

    weights: RescoringWeights
    first_pass: float
    after: float


def tune_rescoring(
    lists: Lists,
    scorer: Scorer,
    references: Transcripts | None = None,
    start: RescoringWeights | None = None,
    *,
    fixed: Collection[str] = (),
    documents: PathLike | Mapping[str, str] | None = None,
    history: History | None = None,
    two_pass: bool = False,
) -> TunedRescoring:
    """Choose the weights of :func:`rescore` on development lists, which are scored only once.

    Args:
        lists: The development lists, or their path.
        scorer: The LM.
        references: What was said, by utterance id, unless the lists hold it.
        start: The weights to start from. By default, those that :func:`rescore` would use.
        fixed: The names of the weights that keep their value in ``start``. ``token_bonus``
            always does, since ``word_bonus`` does the same job.
        documents: As for :func:`rescore`.
        history: As for :func:`rescore`.
        two_pass: As for :func:`rescore`.

    >>> fairy = lm_plugin.Hypothesis("THE FAIRY LEFT", -1.2)
    >>> ferry = lm_plugin.Hypothesis("THE FERRY LEFT", -1.9)
    >>> dev = [lm_plugin.NbestList("talk-1", [fairy, ferry], ref="THE FERRY LEFT")]
    >>> tuned = lm_plugin.tune_rescoring(dev, lm_plugin.Scorer(lm_plugin.load("books.lmp")))
    >>> round(tuned.first_pass), tuned.after
    (33, 0.0)
    """
    start, listed = weights_for(scorer, start), as_lists(lists)
    spoken = references_of(listed, "the development lists", references)
    scored = score_lists(listed, scorer, start, document_map(documents), history, two_pass)
    first_pass = measure(spoken, {nbest.id: nbest.best for nbest in listed}).rate
    weights = best_weights(scored, hypothesis_errors(listed, spoken), start, fixed)
    return TunedRescoring(weights, first_pass, measure(spoken, scored.transcripts(weights)).rate)


def best_weights(
    scored: ScoredLists, errors: Array, start: RescoringWeights, fixed: Collection[str] = ()
) -> RescoringWeights:
    """The weights with the fewest expected errors. Those named in ``fixed`` stay as in ``start``.

    The plain count of errors moves in steps as the weights change, and its minimum is mostly luck.
    The expected count under a softmax is smooth, and its minimum holds better on other speakers.
    """
    for name in set(fixed).difference(WEIGHT_NAMES):
        raise LmPluginError(unknown_name("weight", name, WEIGHT_NAMES))
    has_choice = np.isfinite(scored.scores).sum(axis=1) > 1
    if not has_choice.any():
        return start
    scores, features, errors = (each[has_choice] for each in (*scored[1:], errors))
    is_free = np.array([name not in (*fixed, "token_bonus") for name in WEIGHT_NAMES])
    origin, directions = start.vector, _directions(scores, features, is_free)

    def objective(point: Array) -> float:
        weights = origin + point @ directions
        if RescoringWeights(*weights).lm_scale < min(start.lm_scale, 0):
            return np.inf
        return _expected_errors(scores + features @ weights, errors)

    best = origin + _compass_search(objective, len(directions)) @ directions
    tuned = {name: rounded(value) for name, value, free in zip(WEIGHT_NAMES, best, is_free) if free}
    return dataclasses.replace(start, **tuned)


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
    if in_both := [name for name, _ in dev.items() & test.items()]:
        return f"the weights are tuned on {name_some(in_both)} of the test set, which flatters it"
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

    Log-probability and length are strongly correlated, so a search along the weights themselves
    would need many small steps. A feature that never differs within a list gives no direction.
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
