"""The probability that a recognised word is right."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.text.tokens.table import WordSpan

FEATURES = ("constant", "posterior")

#: By (whether the acoustic model is a transducer, whether there is an LM).
COEFFICIENTS = {(a, b): (0.0, 1.0) for a in (False, True) for b in (False, True)}


def word_features(hypothesis: FinishedHypothesis, spans: Sequence[WordSpan]) -> Array:
    p = np.array([hypothesis.posteriors[s.first : s.last + 1].min() for s in spans], dtype=float)
    p = p.clip(1e-3, 1 - 1e-3)
    return np.stack([np.ones(len(spans)), np.log(p / (1 - p))], axis=1)


def confidences(features: Array, coefficients: Sequence[float]) -> Array:
    return 1 / (1 + np.exp(-(features @ np.array(coefficients))))
