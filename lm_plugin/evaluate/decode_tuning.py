"""Choosing the weights of first-pass decoding on development data."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.tuning import rounded
from lm_plugin.evaluate.wer import measure
from lm_plugin.search.settings import Weights

#: How many times the development set is decoded, unless the user says otherwise.
DEFAULT_DECODES = 6
_FACTORS = (1.3, 1 / 1.3)


def tune_decoder(
    transcribe: Callable[[Weights], Mapping[str, str]],
    references: Mapping[str, str],
    start: Weights,
    fixed: Collection[str] = (),
    decodes: int = DEFAULT_DECODES,
    cer: bool = False,
) -> Weights:
    """The weights under which a decoder makes the fewest errors, of those that were tried.

    Args:
        transcribe: Decodes the development set with some weights, and gives the text by id.
        references: That set's references by id.
        start: The weights to try first.
        fixed: The names of the weights that keep their value in ``start``.
        decodes: The most calls of ``transcribe``.
        cer: Count errors in characters, not in words.
    """

    def errors_with(weights: dict[str, float]) -> Array:
        counts = measure(references, transcribe(Weights(**weights)), cer).counts
        return np.array([utterance.errors for utterance in counts.values()])

    return Weights(**tune_decoding(errors_with, dataclasses.asdict(start), fixed, decodes))


def tune_decoding(
    errors_with: Callable[[dict[str, float]], Array],
    start: Mapping[str, float],
    fixed: Collection[str],
    decodes: int,
) -> dict[str, float]:
    """Hill-climb from ``start``, calling ``errors_with`` at most ``decodes`` times.

    ``errors_with`` gives each utterance's number of errors under some weights. A move is taken
    only if it gains more than its own standard error. On a small set most gains are less than
    that, and following them would add noise to every comparison between models.
    """
    best = dict(start)
    free = [name for name, weight in best.items() if weight and name not in fixed]
    if not free or decodes < 2:
        return best
    errors, tried = errors_with(best), [best]
    # A stronger LM needs a larger bonus, so all the weights first move together.
    moves = [(group, factor) for group in [free, *([n] for n in free)] for factor in _FACTORS]
    waiting = list(moves)
    while waiting and len(tried) < decodes:
        group, factor = move = waiting.pop(0)
        weights = {**best, **{name: rounded(best[name] * factor) for name in group}}
        if any(np.allclose([*weights.values()], [*old.values()], rtol=0.02) for old in tried):
            continue
        tried.append(weights)
        gains = errors - (new_errors := errors_with(weights))
        if gains.sum() > np.sqrt(np.square(gains).sum()):
            best, errors, waiting = weights, new_errors, [move, *moves]
    return best
