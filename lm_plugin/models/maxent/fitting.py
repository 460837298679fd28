"""Solving for the weights λ.

Iterative scaling stops where every expected count meets its target, which is where the text's
likelihood is greatest. L-BFGS finds the same point in a few dozen passes.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.progress import progress
from lm_plugin.models.maxent.expectations import Expectations
from lm_plugin.models.maxent.features import SKIPS
from lm_plugin.text.vocabulary import BEGIN

# The penalty on a weight is α · √(λ² + ε²) + λ² / 2σ². The first term discounts a target by α.
_ALPHA, _EPSILON, _VARIANCE = 0.6, 0.3, 5.0
# A word that never occurs is fitted to this count.
_UNSEEN_COUNT = 0.5
_TOLERANCE = 2e-4
_MOST_PASSES = 1000
_REMEMBERED_STEPS = 5
_LONGEST_STEP = 5.0
_SUFFICIENT_DECREASE = 1e-4
_DAMPING = 1e-9


class _Point(NamedTuple):
    #: float64 [features]: λ.
    weights: Array
    loss: float
    #: float64 [features]: that of the loss.
    gradient: Array
    #: float64 [features]: the counts that the model expects.
    expected: Array


class _Step(NamedTuple):
    #: float64 [features]: the change in the weights, s in the usual notation of L-BFGS.
    move: Array
    #: float64 [features]: the change in the gradient, y.
    change: Array
    #: s · y.
    curvature: float


class Objective:
    """−log P(text) + the penalty. The words with C(w) < M, being ``rare``, share one weight."""

    def __init__(self, expectations: Expectations, rare: Array, regularisation: float) -> None:
        self._expectations, self._features = expectations, expectations.features
        self._strength = regularisation
        self._words = slice(len(rare))
        self._ties = np.where(rare, len(rare), np.arange(len(rare)))
        self._ties[BEGIN] = BEGIN
        self._targets = self._features.counts.copy()
        unigrams = self._targets[self._words]
        self.word_count = unigrams.sum()
        unigrams[unigrams == 0] = _UNSEEN_COUNT * min(regularisation, 1)
        unigrams[BEGIN] = 0
        unigrams *= self.word_count / unigrams.sum()

    def start(self) -> _Point:
        """The unigram model."""
        weights = np.zeros(len(self._targets))
        counts = self._tied(self._targets[self._words]) / self._tied(np.ones(len(self._ties)))
        weights[self._words] = np.log(np.maximum(counts, _DAMPING) / self.word_count)
        return self.at(weights)

    def at(self, weights: Array) -> _Point:
        log_z, expected = self._expectations(weights)
        loss, gradient = log_z - self._targets @ weights, expected - self._targets
        # Unigrams are not penalised: their counts are large, and 0 is no natural weight for them.
        free = weights[self._words.stop :]
        sizes = np.sqrt(free * free + _EPSILON**2)
        loss += self._strength * (_ALPHA * sizes.sum() + free @ free / (2 * _VARIANCE))
        gradient[self._words.stop :] += self._strength * free * (_ALPHA / sizes + 1 / _VARIANCE)
        return _Point(weights, float(loss), gradient, expected)

    def newton_step(self, point: _Point, gradient: Array) -> Array:
        """Solve H · x = gradient, for the H of n-grams whose counts are independent.

        An n-gram's weight moves all the longer ones that end in it. Each n-gram has just one
        suffix, so Gaussian elimination from the longest n-grams down makes no new terms. The steps
        are then substituted back up.
        """
        features, levels = self._features, self._features.ngrams.levels
        penalty_curvatures = _ALPHA / np.sqrt(point.weights**2 + _EPSILON**2) + 1 / _VARIANCE
        penalties = features.split(self._strength * penalty_curvatures + _DAMPING)
        totals = features.split((point.expected + self._targets) / 2)
        steps, curvatures = gradient.copy(), [total.copy() for total in totals]
        solution = features.split(steps)
        gradients = features.split(gradient)
        for depth in range(len(levels) - 1, 0, -1):
            level = levels[depth]
            absorbed = curvatures[depth] / (curvatures[depth] + penalties[depth])
            lost = totals[depth] - absorbed * penalties[depth]
            curvatures[depth - 1] -= level.sum_by_suffix(lost)
            np.maximum(curvatures[depth - 1], 0, out=curvatures[depth - 1])
            passed = solution[depth] * (1 - absorbed) - gradients[depth]
            solution[depth - 1] += level.sum_by_suffix(passed)
        solution[0][:] = self._tied(solution[0]) / self._tied(curvatures[0] + _DAMPING)
        suffix_steps = solution[0]
        for depth, level in enumerate(levels[1:], 1):
            suffix_steps = suffix_steps[level.suffixes]
            solution[depth] -= curvatures[depth] * suffix_steps
            solution[depth] /= curvatures[depth] + penalties[depth]
            suffix_steps += solution[depth]
        for kind in range(SKIPS, 0):
            solution[kind] /= curvatures[kind] + penalties[kind]
        return steps

    def _tied(self, values: Array) -> Array:
        """For each word, the sum of ``values`` over the words that have the same weight."""
        return np.bincount(self._ties, values)[self._ties]


def fit(objective: Objective, tolerance: float = _TOLERANCE) -> Array:
    """The weights, once two passes in a row have gained under ``tolerance`` nats a word each."""
    point = objective.start()
    steps: deque[_Step] = deque(maxlen=_REMEMBERED_STEPS)
    gains = [np.inf]
    with progress("Fitting the weights", unit="pass") as bar:
        while max(gains[-2:]) > tolerance and len(gains) <= _MOST_PASSES:
            direction = _direction(point.gradient, steps, partial(objective.newton_step, point))
            following = _line_search(objective, point, direction)
            move, change = following.weights - point.weights, following.gradient - point.gradient
            if (curvature := float(move @ change)) > 0:
                steps.append(_Step(move, change, curvature))
            gains.append((point.loss - following.loss) / objective.word_count)
            point = following
            bar.set_postfix(gain=f"{gains[-1]:.4f}", refresh=False)
            bar.update()
    return point.weights


def _direction(gradient: Array, steps: deque[_Step], solve: Callable[[Array], Array]) -> Array:
    """L-BFGS's two loops, around a first guess at the inverse Hessian."""
    direction, alphas = -gradient, []
    for step in reversed(steps):
        alphas.append(step.move @ direction / step.curvature)
        direction -= alphas[-1] * step.change
    direction = solve(direction)
    for step, alpha in zip(steps, reversed(alphas)):
        direction += (alpha - step.change @ direction / step.curvature) * step.move
    return direction


def _line_search(objective: Objective, point: _Point, direction: Array) -> _Point:
    """The first of ever shorter steps that lowers the loss enough, or else ``point``."""
    slope = float(point.gradient @ direction)
    length = _LONGEST_STEP / max(float(np.abs(direction).max()), _LONGEST_STEP)
    while -length * slope > np.spacing(abs(point.loss)):
        trial = objective.at(point.weights + length * direction)
        if trial.loss <= point.loss + _SUFFICIENT_DECREASE * length * slope:
            return trial
        length /= 3
    return point
