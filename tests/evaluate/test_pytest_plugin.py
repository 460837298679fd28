"""The fixture as a user meets it: in a pytest run of their own, found by its entry point."""

import subprocess
import sys

USERS_TESTS = """
import sys

import pytest

REFS = {"a-1": "THE FERRY LEFT", "a-2": "AT NOON"}

def test_other_tests_pay_nothing():
    ours = {name for name in sys.modules if name.startswith("lm_plugin")}
    assert ours == {"lm_plugin", "lm_plugin.evaluate", "lm_plugin.evaluate.pytest_plugin"}

@pytest.mark.parametrize("beam", ["a/b", "a?b"])
def test_decoding(wer_regression, beam):
    wer_regression.check(REFS, {"a-1": ["THE", "%s", "LEFT"], "a-2": "AT NOON"})

def test_steady(wer_regression):
    assert wer_regression.check(REFS, {"a-1": "THE", "a-2": "AT NOON"}, name="short") == 40
    with pytest.raises(pytest.fail.Exception, match="its own name"):
        wer_regression.check(REFS, REFS, name="short")
    with pytest.raises(pytest.fail.Exception, match="no hypothesis for"):
        wer_regression.check(REFS, {"a-1": "THE"})

class TestSmall:
    class TestBeam:
        def test_it(self, wer_regression):
            wer_regression.check(REFS, REFS)

class TestLarge:
    class TestBeam:
        def test_it(self, wer_regression):
            wer_regression.check(REFS, REFS)
"""


def test_from_a_new_baseline_to_a_regression(tmp_path):
    def run_pytest(word, *flags):
        (tmp_path / "test_asr.py").write_text(USERS_TESTS % word)
        command = [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:hypothesispytest", *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    assert "6 passed" in run_pytest("FERRY", "--update-wer-baselines")
    baselines = tmp_path / "baselines" / "test_asr"
    assert len(list(baselines.iterdir())) == 5
    (baselines / "TestLarge.TestBeam.test_it.txt").unlink()
    worse = run_pytest("FAIRY")
    assert "3 failed, 3 passed" in worse
    assert "no baseline yet; store one with --update-wer-baselines" in worse
    assert "WER rose by 20.00 points" in worse and "after:  THE (FERRY->FAIRY) LEFT" in worse
