"""The probability that a recognised word is right: a logistic regression on what the search saw."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.text.tokens.table import WordSpan

FEATURES = (
    "a constant",
    "the log-odds of the word's posterior in the beam",
    "the same for the less sure of its two neighbours",
    "the log-odds of the geometric mean of its tokens' acoustic probabilities",
    "the log of its number of tokens",
)

#: A coefficient for each feature, by whether the acoustic model is a transducer and whether there
#: is an LM. recipes/decoding/confidence.py fits them.
COEFFICIENTS = {
    (True, True): (0.42, 0.87, 0.04, 0.14, -0.21),
    (True, False): (0.20, 0.94, 0.02, 0.22, 0.05),
    (False, True): (-1.81, 0.19, 0.19, 0.76, -0.55),
    (False, False): (-1.90, 0.15, 0.15, 0.98, -1.07),
}

# Added to both sides of the odds, since a posterior of 1 only says that its rivals were pruned.
_SMOOTHING = 1e-3


def word_features(hypothesis: FinishedHypothesis, spans: Sequence[WordSpan]) -> Array:
    """float64 ``[words, FEATURES]``."""
    if not spans:
        return np.empty((0, len(FEATURES)))
    own = [slice(span.first, span.last + 1) for span in spans]
    log_probs = hypothesis.nodes["log_prob"]
    posteriors = _log_odds([hypothesis.posteriors[tokens].min() for tokens in own])
    padded = np.concatenate([_log_odds([1.0]), posteriors, _log_odds([1.0])])
    columns = [
        np.ones(len(spans)),
        posteriors,
        np.minimum(padded[:-2], padded[2:]),
        _log_odds([np.exp(log_probs[tokens].mean()) for tokens in own]),
        np.log([tokens.stop - tokens.start for tokens in own]),
    ]
    return np.stack(columns, axis=1)


def confidences(features: Array, coefficients: Sequence[float] | Array) -> Array:
    """1 / (1 + exp(−coefficients · features)), for each word."""
    return 1 / (1 + np.exp(-(features * coefficients).sum(axis=1)))


def _log_odds(probabilities: Sequence[float]) -> Array:
    clipped = np.array(probabilities, dtype=np.float64).clip(0, 1)
    return np.log((clipped + _SMOOTHING) / (1 - clipped + _SMOOTHING))
