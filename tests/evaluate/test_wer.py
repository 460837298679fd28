import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.evaluate.significance import paired_interval, rate_interval
from lm_plugin.evaluate.wer import ErrorCounts, align, format_alignment, measure
from lm_plugin.text.transcripts import write_transcripts
from tests.support.commands import refusal, run

REFS = {"a-1": "THE FERRY LEFT", "a-2": "AT NOON", "b-1": "* 10"}
HYPS = {"a-1": "THE FAIRY LEFT US", "a-2": "NOON", "b-1": "* 10"}


def levenshtein(ref, hyp):
    row = list(range(len(hyp) + 1))
    for i, word in enumerate(ref, 1):
        above, row = row, [i]
        for j, other in enumerate(hyp):
            row.append(min(above[j] + (word != other), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def system(errors, per_document=1, words=10):
    """References and hypotheses in which utterance i has ``errors[i]`` substitutions."""
    ids = [f"{i // per_document}-{i}" for i in range(len(errors))]
    hyps = {name: "B " * wrong + "A " * (words - wrong) for name, wrong in zip(ids, errors)}
    return dict.fromkeys(ids, "A " * words), hyps


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_transcripts("ref", REFS)
    write_transcripts("hyp", HYPS)


@given(*[st.lists(st.sampled_from("AB*"), max_size=8)] * 2)
def test_errors_are_the_edit_distance(ref, hyp):
    counts = ErrorCounts.of(align(" ".join(ref), " ".join(hyp)))
    assert (counts.errors, counts.words) == (levenshtein(ref, hyp), len(ref))
    assert counts.insertions - counts.deletions == len(hyp) - len(ref)


def test_counts_documents_and_alignments():
    measured = measure(REFS, HYPS)
    assert measured.by_document() == {"a": (5, 1, 1, 1), "b": (2, 0, 0, 0)}
    assert format_alignment(measured.alignments["a-1"]) == "THE (FERRY->FAIRY) LEFT (*->US)"
    assert measure({"a": "今天 好"}, {"a": "今 天天"}, cer=True).total == (3, 1, 0, 0)


def test_no_break_spaces_part_words():
    Path("spaced").write_bytes(Path("ref").read_bytes().replace(b" ", "\xa0".encode()))
    assert run("wer", "ref", "spaced").output.startswith("%WER 0.00 [ 0 / 7,")


def test_unmatched_ids_are_never_silent():
    hyps = {"a-1": REFS["a-1"], "b-1": REFS["b-1"]}
    with pytest.warns(LmPluginWarning, match=r"1 utterance \(a-2\); their words count"):
        assert measure(REFS, hyps).total == (7, 0, 0, 2)
    with pytest.warns(LmPluginWarning, match="left out"):
        assert measure(REFS, hyps, missing="skip").total == (5, 0, 0, 0)
    with pytest.warns(LmPluginWarning, match="no reference for"):
        assert measure(hyps, REFS).extra == ["a-2"]
    with pytest.raises(LmPluginError, match="no hypothesis for"):
        measure(REFS, hyps, missing="refuse")
    with pytest.raises(LmPluginError, match="no utterance id is in both"):
        measure(REFS, {"x": "A"})


def test_a_difference_in_case_is_pointed_out():
    with pytest.warns(LmPluginWarning, match="letter case"):
        measure(REFS, {name: text.lower() for name, text in REFS.items()})


def test_the_interval_agrees_with_the_normal_approximation():
    errors = np.random.default_rng(1).binomial(10, 0.3, 400)
    interval = rate_interval(measure(*system(errors)))
    half = 1.96 * 10 * errors.std() / np.sqrt(len(errors))
    assert interval[:3] == pytest.approx(10 * errors.mean() + np.array([0, -half, half]), abs=0.06)


def test_pairing_finds_a_gain_that_separate_intervals_hide():
    errors = np.random.default_rng(2).integers(1, 10, 30)
    before, after = measure(*system(errors)), measure(*system(errors - np.arange(30) % 2))
    assert rate_interval(after).high > rate_interval(before).low
    change = paired_interval(before, after)
    assert change.value == -5 and change.high < 0 and change.excludes_zero


def test_a_gain_in_one_document_is_not_significant():
    errors = np.repeat([1, 0], [20, 180])
    for per_document, significant in ((20, False), (1, True)):
        systems = (measure(*system(each, per_document)) for each in (errors, 0 * errors))
        assert paired_interval(*systems).excludes_zero == significant


def test_too_few_documents_or_utterances():
    change = paired_interval(measure(*system([0] * 3, 3)), measure(*system([1] * 3, 3)))
    assert (change.resampled, change.excludes_zero) == ("utterances", False)


def test_documents_of_one_utterance_are_called_utterances():
    assert rate_interval(measure(*system([1] * 12, 1))).resampled == "utterances"
    assert rate_interval(measure(*system([1] * 12, 2))).resampled == "documents"


def test_the_command():
    lines = run("wer", "ref", "hyp", "--by-document", "--errors", 5, "--alignments").output
    assert lines.startswith("%WER 42.86 [ 3 / 7, 1 ins, 1 del, 1 sub ]\n")
    assert "a-2:\t(AT->*) NOON" in lines and "60.00" in lines and "FERRY  FAIRY" in lines
    report = json.loads(run("wer", "ref", "hyp", "ref", "--json").stdout)
    assert report["wer"] == pytest.approx(300 / 7) == -report["difference"]["value"]
    assert report["changed"] == {"a-2": -1, "a-1": -2}
    assert (report["interval"], report["second"]["interval"]) == (
        [0, pytest.approx(200 / 3)],
        [0, 0],
    )


def test_one_file_must_hold_both_sides():
    Path("recogs").write_text("a:\tref=['X', 'Y']\na:\thyp=['X']\n")
    assert run("wer", "recogs").output.startswith("%WER 50.00")
    assert "only one side" in run("wer", "ref", status=2).output


@pytest.mark.parametrize("form", [[], ["--counts-only"]])
def test_the_exit_status_of_a_regression_test(form):
    assert "--update-baseline" in refusal("wer", "ref", "ref", "--baseline", "base")
    run("wer", "ref", "ref", "--baseline", "base", "--update-baseline", *form)
    assert "is an input" in refusal("wer", "ref", "hyp", "--baseline", "ref", "--update-baseline")
    assert ("FERRY" in Path("base").read_text()) == (not form)
    run("wer", "ref", "ref", "--baseline", "base")
    failed = run("wer", "ref", "hyp", "--baseline", "base", status=3).output
    assert "beyond the tolerance" in failed and "after:  (AT->*) NOON" in failed
    run("wer", "ref", "hyp", "--baseline", "base", "--tolerance", 50)
    write_transcripts("more", {**REFS, "c-1": "NEW"})
    assert "lacks 1 utterance" in refusal("wer", "more", "more", "--baseline", "base")


@pytest.mark.parametrize("flags", [["--tolerance", 0], ["--counts-only"], ["--baseline", ""]])
def test_a_regression_test_with_no_baseline_cannot_pass(flags):
    assert "--baseline FILE" in run("wer", "ref", "hyp", *flags, status=2).output


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_baseline_cannot_come_from_a_pipe():
    os.mkfifo("pipe")
    assert "not a regular file" in refusal("wer", "ref", "hyp", "--baseline", "pipe")


def test_a_significant_rise_fails_within_the_tolerance():
    write_transcripts("ref", system([0] * 20)[1])
    write_transcripts("hyp", system([1] * 20)[1])
    result = run("wer", "ref", "hyp", "--baseline", "ref", "--tolerance", 50, status=3)
    assert "which is significant" in result.output


def test_version_1_counts_still_open_and_go_stale():
    baseline = Path(__file__).parents[1] / "formats" / "error-counts-1.txt"
    assert "42.86 -> 0.00" in run("wer", "ref", "ref", "--baseline", baseline).output
    assert "counts of CER" in refusal("wer", "ref", "ref", "--baseline", baseline, "--cer")
    assert "other references" in refusal("wer", "hyp", "hyp", "--baseline", baseline)
