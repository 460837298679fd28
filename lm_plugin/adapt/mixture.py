"""The topic mixture θ of a document, which moves after each word.

θ follows the last few dozen words. A second, slow mixture φ follows the last few hundred, and
helps to decide which topic a word came from, so that a document's subject outlasts a digression.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined

# The prior counts for as much as this many words.
_PRIOR_WORDS = 7
_SLOW_RATE = 0.004
# Without a share for the prior, a topic that has faded could never return.
_SLOW_SHARE, _PRIOR_SHARE = 0.2, 0.02


@inlined
def dot(left: Array, right: Array) -> np.float32:
    """``right`` may be the longer."""
    total = np.float32(0)
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@inlined
def update_mixtures(mixtures: Array, prior: Array, ratios: Array, seen: int, rate: float) -> None:
    """θ ← (1 − g) θ + g P(t | w), with g = max(1 / (n + 7), rate) after n words; φ likewise.

    P(t | w) ∝ (0.78 θ_t + 0.2 φ_t + 0.02 P(t)) r_t(w). ``mixtures`` is θ followed by φ, and
    ``ratios`` is overwritten.
    """
    fast, slow = mixtures[: len(prior)], mixtures[len(prior) :]
    evidence = np.float32(0)
    for topic in range(len(prior)):
        belief = np.float32(1 - _SLOW_SHARE - _PRIOR_SHARE) * fast[topic]
        belief += np.float32(_SLOW_SHARE) * slow[topic] + np.float32(_PRIOR_SHARE) * prior[topic]
        ratios[topic] *= belief
        evidence += ratios[topic]
    first_words = 1 / (seen + _PRIOR_WORDS)
    _move(fast, ratios, evidence, np.float32(max(first_words, rate)))
    _move(slow, ratios, evidence, np.float32(max(first_words, min(rate, _SLOW_RATE))))


@inlined
def _move(mixture: Array, joint: Array, evidence: np.float32, step: np.float32) -> None:
    kept, added = np.float32(1) - step, step / evidence
    for topic in range(len(joint)):
        mixture[topic] = kept * mixture[topic] + added * joint[topic]
