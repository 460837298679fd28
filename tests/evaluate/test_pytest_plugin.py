"""The fixture as a user meets it: in a pytest run of their own, found by its entry point."""

import subprocess
import sys

USERS_TESTS = """
import pytest

REFS = {"a-1": "THE FERRY LEFT", "a-2": "AT NOON"}

@pytest.mark.parametrize("beam", ["a/b", "a?b"])
def test_decoding(wer_regression, beam):
    wer_regression.check(REFS, {"a-1": ["THE", "%s", "LEFT"], "a-2": "AT NOON"})

def test_steady(wer_regression):
    assert wer_regression.check(REFS, {"a-1": "THE", "a-2": "AT NOON"}, name="short") == 40
    with pytest.raises(pytest.fail.Exception, match="its own name"):
        wer_regression.check(REFS, REFS, name="short")
    with pytest.raises(pytest.fail.Exception, match="no hypothesis for"):
        wer_regression.check(REFS, {"a-1": "THE"})
"""


def test_from_no_baseline_to_a_regression(tmp_path):
    def run_pytest(word, *flags):
        (tmp_path / "test_asr.py").write_text(USERS_TESTS % word)
        command = [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:hypothesispytest", *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    first = run_pytest("FERRY")
    assert "3 failed" in first and "no baseline yet; store one with --update-wer-baselines" in first
    assert "3 passed" in run_pytest("FERRY", "--update-wer-baselines")
    assert len(list((tmp_path / "baselines" / "test_asr").iterdir())) == 3
    worse = run_pytest("FAIRY")
    assert "2 failed, 1 passed" in worse
    assert "WER rose by 20.00 points" in worse and "after:  THE (FERRY->FAIRY) LEFT" in worse
