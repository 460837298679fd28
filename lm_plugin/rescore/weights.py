"""The weights of n-best rescoring."""

from __future__ import annotations

import dataclasses
import math
import numbers

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.scorer import Scorer, checked_scorer, stored_weights


@dataclasses.dataclass(frozen=True)
class RescoringWeights:
    """A hypothesis's new total is its first-pass score, plus

        lm_scale · log P(words) + word_bonus · words + token_bonus · tokens
        − oov_penalty · unknown words − replace · first-pass LM score

    The defaults were chosen on the LibriSpeech dev lists of an end-to-end model.

    Args:
        lm_scale: The weight of the LM's natural log-probability, the end of sentence included.
        word_bonus: Added for each word.
        oov_penalty: Taken off for each word that the LM lacks.
        replace: The fraction of a first-pass LM's score that is taken out, where lists record it.
        token_bonus: Added for each of the acoustic model's tokens, which the lists must record.

    >>> lm_plugin.RescoringWeights(lm_scale=0.3).word_bonus
    -0.5
    """

    lm_scale: float = 0.45
    word_bonus: float = -0.5
    oov_penalty: float = 0.3
    replace: float = 0.5
    token_bonus: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise LmPluginError(f"{name} must be a finite number, not {value!r}")

    @property
    def vector(self) -> Array:
        """The weights in the order of :data:`WEIGHT_NAMES`."""
        return np.array(dataclasses.astuple(self), dtype=np.float64)


WEIGHT_NAMES = tuple(field.name for field in dataclasses.fields(RescoringWeights))


def weights_for(
    scorer: Scorer, weights: RescoringWeights | None = None, **overrides: float | None
) -> RescoringWeights:
    """``weights``, or else the model's tuned ones, or else the defaults; then the ``overrides``."""
    checked_scorer(scorer)
    if weights is None:
        weights = stored_weights(scorer, "rescoring", RescoringWeights())
    elif not isinstance(weights, RescoringWeights):
        found = type(weights).__name__
        raise LmPluginError(f"weights must be an lm_plugin.RescoringWeights(...), not {found}")
    given = {name: value for name, value in overrides.items() if value is not None}
    return dataclasses.replace(weights, **given)
