"""A document's topic weights θ, which are updated after each word.

θ follows the last few dozen words. A second, slow set of weights φ follows the last few hundred. It
helps to decide which topic a word came from, so that a document's subject outlasts a digression.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined

# The prior counts for as much as this many words.
_PRIOR_WORDS = 7
_SLOW_RATE = 0.004
# The parts that φ and the prior have in guessing a word's topic. Without the prior's, a topic whose
# weight has fallen to zero could never return.
_SLOW_FRACTION, _PRIOR_FRACTION = 0.2, 0.02


@inlined
def dot(left: Array, right: Array) -> np.float32:
    """The dot product, over the length of ``left``; ``right`` may be longer."""
    total = np.float32(0)
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@inlined
def update_topic_weights(
    fast_and_slow: Array, prior: Array, ratios: Array, words_seen: int, rate: float
) -> None:
    """θ ← (1 − g) θ + g P(t | w), with g = max(1 / (n + 7), rate) after n words; φ likewise.

    P(t | w) ∝ (0.78 θ_t + 0.2 φ_t + 0.02 P(t)) r_t(w).

    ``fast_and_slow`` is θ followed by φ. ``ratios`` is r(w), and is overwritten.
    """
    fast, slow = fast_and_slow[: len(prior)], fast_and_slow[len(prior) :]
    evidence = np.float32(0)
    for topic in range(len(prior)):
        belief = np.float32(1 - _SLOW_FRACTION - _PRIOR_FRACTION) * fast[topic]
        belief += (
            np.float32(_SLOW_FRACTION) * slow[topic] + np.float32(_PRIOR_FRACTION) * prior[topic]
        )
        ratios[topic] *= belief
        evidence += ratios[topic]
    first_words = 1 / (words_seen + _PRIOR_WORDS)
    _move(fast, ratios, evidence, np.float32(max(first_words, rate)))
    _move(slow, ratios, evidence, np.float32(max(first_words, min(rate, _SLOW_RATE))))


@inlined
def _move(topic_weights: Array, joint: Array, evidence: np.float32, step: np.float32) -> None:
    kept, added = np.float32(1) - step, step / evidence
    for topic in range(len(joint)):
        topic_weights[topic] = kept * topic_weights[topic] + added * joint[topic]
