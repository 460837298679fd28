"""Choosing the weights of first-pass decoding on development data."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.error_rate import measure
from lm_plugin.evaluate.tuning import rounded
from lm_plugin.search.settings import Weights

#: How many times a sweep decodes the development set for each model, unless it is told otherwise.
DEFAULT_DECODES = 6
_FACTORS = (1.3, 1 / 1.3)
# These weights may be best at zero or below it, so they move by steps rather than by factors.
_STEPS = {"token_bonus": 0.5, "word_bonus": 1.0, "blank_penalty": 1.0}

_Point = dict[str, float]
_Move = Callable[[_Point], _Point]


def tune_decoder(
    transcribe: Callable[[Weights], Mapping[str, str]],
    references: Mapping[str, str],
    start: Weights,
    fixed: Collection[str] = (),
    decodes: int = DEFAULT_DECODES,
    cer: bool = False,
) -> Weights:
    """The weights that :func:`tune_decoding` finds for a decoder.

    Args:
        transcribe: Decodes the development set with some weights, and gives the text by id.
        references: That set's references by id.
        start: The weights to try first.
        fixed: The names of the weights that keep their value in ``start``.
        decodes: The most calls of ``transcribe``.
        cer: Count errors in characters, not in words.
    """

    def errors_with(weights: _Point) -> Array:
        counts = measure(references, transcribe(Weights(**weights)), cer).counts
        return np.array([utterance.errors for utterance in counts.values()])

    return Weights(**tune_decoding(errors_with, dataclasses.asdict(start), fixed, decodes))


def tune_decoding(
    errors_with: Callable[[_Point], Array],
    start: Mapping[str, float],
    fixed: Collection[str],
    decodes: int,
) -> _Point:
    """Hill-climb from ``start``, calling ``errors_with`` at most ``decodes`` times.

    ``errors_with`` gives each utterance's number of errors under some weights. The climb follows
    any gain, but its result only moves to a point that gains more than one standard error. On a
    small set most gains are less than that, and they do not hold on other speakers.
    """
    moves = _moves(start, fixed)
    chosen = lowest = dict(start)
    if not moves or decodes < 2:
        return chosen
    chosen_errors = lowest_errors = errors_with(chosen)
    tried, waiting = [chosen], list(moves)
    while waiting and len(tried) < decodes:
        move = waiting.pop(0)
        weights = {**lowest, **{name: rounded(value) for name, value in move(lowest).items()}}
        if any(np.allclose([*weights.values()], [*old.values()], rtol=0.02) for old in tried):
            continue
        tried.append(weights)
        errors = errors_with(weights)
        if errors.sum() < lowest_errors.sum():
            lowest, lowest_errors, waiting = weights, errors, [move, *moves]
            gains = chosen_errors - errors
            if gains.sum() > np.sqrt(np.square(gains).sum()):
                chosen, chosen_errors = weights, errors
    return chosen


def _moves(start: Mapping[str, float], fixed: Collection[str]) -> list[_Move]:
    """The most promising first, since a small budget reaches only those."""

    def scaling(names: list[str], factor: float) -> _Move:
        return lambda point: {name: point[name] * factor for name in names}

    def stepping(name: str, step: float) -> _Move:
        return lambda point: {name: round(point[name] + step, 6)}

    free = [name for name in start if name not in fixed]
    in_use = [name for name in free if start[name]]
    # A stronger LM needs a larger bonus, so all the weights first move together.
    groups = [in_use, *([name] for name in in_use if name not in _STEPS)] if in_use else []
    steps = [(name, sign * _STEPS[name]) for name in free if name in _STEPS for sign in (1, -1)]
    return [
        *(scaling(group, factor) for group in groups for factor in _FACTORS),
        *(stepping(name, step) for name, step in steps),
        # Twice as far, which crosses a stretch where the errors happen to be level.
        *(scaling(group, factor**2) for group in groups for factor in _FACTORS),
    ]
