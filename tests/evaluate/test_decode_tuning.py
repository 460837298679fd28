import numpy as np

from lm_plugin.evaluate.decode_tuning import tune_decoding


def test_decoding_follows_a_clear_gain_within_its_budget():
    calls = []

    def errors_with(weights):
        calls.append(weights)
        return np.full(50, 10 * abs(np.log(weights["scale"] / 0.85)))

    start = {"scale": 0.5, "bonus": 1.0, "off": 0.0}
    found = tune_decoding(errors_with, start, {"bonus"}, 6)
    assert found == {**start, "scale": 0.845}
    assert len(calls) == 4
    assert tune_decoding(errors_with, start, {"bonus"}, 2)["scale"] == 0.65


def test_decoding_ignores_a_gain_that_is_noise():
    start = {"scale": 0.5}
    errors = np.arange(41) % 2
    assert tune_decoding(lambda w: errors if w != start else 1 - errors, start, (), 9) == start
