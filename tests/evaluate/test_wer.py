import json
import os
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.evaluate.alignment import format_alignment
from lm_plugin.evaluate.baseline import write_baseline
from lm_plugin.evaluate.comparison import Comparison
from lm_plugin.evaluate.error_rate import measure
from lm_plugin.evaluate.significance import paired_interval, rate_interval
from lm_plugin.evaluate.wer import wer
from lm_plugin.rescore.nbest import Hypothesis, NbestList
from lm_plugin.text.transcripts import write_transcripts
from tests.support.commands import refusal, run

REFS = {"a-1": "THE FERRY LEFT", "a-2": "AT NOON", "b-1": "* 10"}
HYPS = {"a-1": "THE FAIRY LEFT US", "a-2": "NOON", "b-1": "* 10"}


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


@pytest.mark.parametrize("cer", [False, True])
@pytest.mark.parametrize(
    ("hypothesis", "cause"),
    [
        ("TÔI VỀ DON'T", "letter case"),
        (unicodedata.normalize("NFD", "tôi về don't"), "normal form"),
        ("tôi về don’t", "apostrophes"),
        ("“Tôi, về… don't!”", "punctuation"),
    ],
)
def test_differences_in_writing_are_named_and_can_be_disregarded(hypothesis, cause, cer):
    with pytest.warns(LmPluginWarning, match=f"{cause}.*--normalise") as caught:
        assert wer(["tôi về don't"], [hypothesis], cer=cer).rate > 0
    assert len(caught) == 1
    assert wer(["tôi về don't"], [hypothesis], cer=cer, normalise=True).rate == 0


@pytest.mark.parametrize(
    ("said", "heard"),
    [("we'll", "well"), ("3.5", "35"), ("5%", "5"), ("-4", "4"), ("về", "ve"), ("का", "कि")],
)
def test_normalising_hides_no_real_error(said, heard):
    assert wer([said], [heard], normalise=True, cer=True).rate > 0


def test_sentence_markers_are_not_words_but_unk_is():
    hypotheses = ["<s> A B </s>", "<S>A B</S>", "<sos/eos> A B <sos/eos>", "A <unk> B"]
    assert wer(["<s> A B </s>"] * 4, hypotheses).total == (8, 0, 1, 0)


@pytest.mark.filterwarnings("error")
def test_the_function_takes_every_form():
    lists = [NbestList(name, [Hypothesis(HYPS[name], 0)], REFS[name]) for name in REFS]
    Path("both.csv").write_text("hyp,ref\n" + "".join(f"{HYPS[n]},{REFS[n]}\n" for n in REFS))
    for sides in (
        ("ref", Path("hyp")),
        (REFS, {name: text.split() for name, text in HYPS.items()}),
        (REFS.values(), (text.split() for text in HYPS.values())),
        (lists, lists),
        ("both.csv", "both.csv"),
    ):
        assert wer(*sides).total == (7, 1, 1, 1)
    assert run("wer", "both.csv").output.startswith("%WER 42.86")


@pytest.mark.parametrize(
    ("references", "hypotheses", "message"),
    [
        ("THE FERRY", "THE FAIRY", "give texts in a list"),
        (["A", "B"], ["A"], "2 references and 1 hypotheses"),
        (REFS, ["A"], "only the hypotheses have no utterance ids"),
        (["A"], [[1, 2]], "must be a string or a list of words"),
        (["A"], [float("nan")], "must be a string"),
        ([], [], "hold no words"),
    ],
)
def test_the_function_refuses_what_it_cannot_pair(references, hypotheses, message):
    with pytest.raises(LmPluginError, match=message):
        wer(references, hypotheses)


def test_text_without_ids_is_never_measured_wrongly_in_silence():
    Path("ref").write_text("THE FERRY LEFT\nAT NOON\nTHE END\n")
    Path("hyp").write_text("A FERRY LEFT\n\nTHE END\n\n")
    printed = run("wer", "ref", "hyp").output
    assert "has no utterance ids" in printed and "[ 3 / 7, 0 ins, 2 del, 1 sub ]" in printed
    Path("one").write_text("THE FERRY LEFT\n")
    assert "add --no-ids" in run("wer", "one", "one").output
    assert run("wer", "one", "one", "--no-ids").output.startswith("%WER 0.00 [ 0 / 3")
    assert run("wer", "one", "one", "--ids").output.startswith("%WER 0.00 [ 0 / 2")


def test_a_data_sets_file_names_match_our_ids():
    with pytest.warns(LmPluginWarning, match="names of their audio files"):
        assert wer({f"clips/{name}.mp3": REFS[name] for name in REFS}, HYPS).total.errors == 3


@pytest.mark.parametrize("counts_only", [False, True])
def test_a_baseline_from_python_is_measured_as_the_system_is(counts_only):
    written = {name: f"{text.title()}." for name, text in REFS.items()}
    write_baseline("base", wer(REFS, written, normalise=True), counts_only)
    comparison = Comparison.with_baseline("base", wer(REFS, HYPS, normalise=True))
    assert comparison.before.rate == 0 and "rose by 50.00" in comparison.regression()
    with pytest.raises(LmPluginError, match="measured differently"):
        Comparison.of(comparison.before, wer(REFS, HYPS))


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
