import numpy as np
import pytest

from lm_plugin.evaluate.tuning import best_weights
from lm_plugin.rescore.nbest_scores import ScoredLists
from lm_plugin.rescore.weights import WEIGHT_NAMES, RescoringWeights


def planted(weights, scale=1):
    """Lists in which the right hypothesis is the one that ``weights`` rank first."""
    rng = np.random.default_rng(0)
    scores, features = scale * rng.normal(size=(1500, 6)), rng.normal(size=(1500, 6, 4))
    features[..., 1] -= 2 * features[..., 0]
    features[..., 3] = 0
    features = np.dstack([features, rng.normal(size=(1500, 6))])
    scores[::3, 4:] = -np.inf
    scored = ScoredLists([], scores, features)
    return scored, 1.0 * (np.arange(6) != scored.choices(RescoringWeights(*weights))[:, None])


@pytest.mark.parametrize("scale", [1, 20])
def test_planted_weights_are_found_at_any_scale(scale):
    weights = scale * np.array([0.9, 0.4, 1.0, 0])
    found = best_weights(*planted(weights, scale), RescoringWeights())
    assert found.vector[:3] == pytest.approx(weights[:3], rel=0.15)
    assert (found.replace, found.token_bonus) == (RescoringWeights().replace, 0)


def test_fixed_weights_stay_and_the_lm_scale_never_turns_negative():
    scored, errors = planted([-1, 0, 0, 0])
    found = best_weights(scored, errors, RescoringWeights(word_bonus=0.12345), ["word_bonus"])
    assert found.word_bonus == 0.12345 and 0 <= found.lm_scale < 0.2
    everything = RescoringWeights(1, 2, 3, 4)
    assert best_weights(scored, errors, everything, WEIGHT_NAMES) == everything


def test_lists_of_one_leave_the_defaults():
    scored = ScoredLists([], np.zeros((3, 1)), np.ones((3, 1, 5)))
    assert best_weights(scored, np.ones((3, 1)), RescoringWeights()) == RescoringWeights()
