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
    assert len(calls) == 5
    assert tune_decoding(errors_with, start, {"bonus"}, 2)["scale"] == 0.65


def test_decoding_ignores_a_gain_that_is_noise():
    start = {"scale": 0.5}
    errors = np.arange(41) % 2
    assert tune_decoding(lambda w: errors if w != start else 1 - errors, start, (), 9) == start


def test_small_gains_count_once_they_add_up():
    def errors_with(weights):
        steps = round(np.log(weights["scale"] / 0.5) / np.log(1.3))
        return 1 * (np.arange(20) >= min(steps, 3)) + (steps > 3) + (steps < 0)

    assert tune_decoding(errors_with, {"scale": 0.5}, (), 2) == {"scale": 0.5}
    assert tune_decoding(errors_with, {"scale": 0.5}, (), 9)["scale"] > 0.8


def test_a_bonus_can_cross_zero_and_a_penalty_can_leave_it():
    def errors_with(weights):
        return np.full(9, abs(weights["token_bonus"] + 1) + abs(weights["blank_penalty"] - 2))

    found = tune_decoding(errors_with, {"token_bonus": 0.0, "blank_penalty": 0.0}, (), 30)
    assert found == {"token_bonus": -1.0, "blank_penalty": 2.0}
