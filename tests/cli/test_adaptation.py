import json
import math

import pytest

import lm_plugin
from tests.support.adaptation import subject_corpus, subject_documents, subject_topics
from tests.support.commands import refusal, run

DOCUMENTS = subject_documents(3, 500)
ADAPTED = ("--lm", "a.lmp", "--topics", "a.topics", "--cache")


def with_ids(documents):
    lines = (f"d{d}-{i} {s}\n" for d, each in enumerate(documents) for i, s in enumerate(each))
    return "".join(lines)


def with_blank_lines(documents):
    return "\n\n".join(map("\n".join, documents))


@pytest.fixture(scope="module")
def lm():
    return lm_plugin.train(subject_corpus(), smoothing="witten-bell")


@pytest.fixture(autouse=True)
def folder(lm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lm.save("a.lmp")
    subject_topics().save("a.topics")
    (tmp_path / "text").write_text(with_ids(DOCUMENTS))
    (tmp_path / "plain").write_text(with_blank_lines(DOCUMENTS))
    for index, document in enumerate(DOCUMENTS):
        (tmp_path / f"d{index}").write_text("\n".join(document))
    return tmp_path


def ppl(*arguments):
    return json.loads(run("ppl", *arguments, "--json").stdout)


def log_prob(*arguments):
    return ppl(*arguments, *ADAPTED)["log_prob"]


def test_ppl_counts_as_kenlm_does(folder):
    kenlm = pytest.importorskip("kenlm")
    (folder / "oov").write_text("A B QUAY\n<s> C </s>\n")
    run("export", "a.lmp", "-o", "a.arpa")
    oracle = kenlm.Model("a.arpa")
    report = ppl("oov", "--lm", "a.lmp")
    assert (report["words"], report["oovs"], report["sentences"]) == (4, 1, 2)
    expected = 10 ** (-(oracle.score("A B QUAY") + oracle.score("C")) / 6)
    assert report["perplexity"] == pytest.approx(expected, rel=1e-5)
    assert f"perplexity {expected:.2f}" in run("ppl", "oov", "--lm", "a.lmp").stdout


def test_history_ends_with_each_kind_of_document(folder):
    (folder / "map").write_text("".join(f"d{d}-{i} all\n" for d in range(3) for i in range(12)))
    apart = sum(log_prob(f"d{index}") for index in range(3))
    for arguments in (("d0", "d1", "d2"), ("text", "--ids"), ("plain", "--blank-lines")):
        assert log_prob(*arguments) == pytest.approx(apart)
    assert log_prob("text", "--ids", "--document-map", "map") == log_prob("plain") < apart - 1


def test_history_comes_from_a_text_a_file_or_a_recogniser(folder):
    run("ppl", "d0", *ADAPTED, "--save-history", "saved")
    after = log_prob("d1", "--start-text", "d0")
    assert after == log_prob("d1", "--history", "saved") != log_prob("d1")
    assert "another scorer's" in refusal("ppl", "d1", *ADAPTED[:4], "--history", "saved")
    (folder / "wrong").write_text(with_ids(DOCUMENTS[1:] + DOCUMENTS[:1]))
    right, wrong = (log_prob("text", "--ids", "--recognised", hyp) for hyp in ("text", "wrong"))
    assert wrong < right == pytest.approx(log_prob("text", "--ids"))
    (folder / "wrong").write_text(with_ids(DOCUMENTS[:2]))
    assert "lacks 12 utterances" in refusal(
        "ppl", "text", "--ids", *ADAPTED, "--recognised", "wrong"
    )


def test_the_picture_names_the_words_the_topics_and_the_gain(folder):
    pytest.importorskip("matplotlib")
    (folder / "short").write_text("SEAN $A$ SEAO SEAN")
    gain = (
        log_prob("short", "--plot", "p.svg") - ppl("short", "--lm", "a.lmp")["log_prob"]
    ) / math.log(2)
    picture = (folder / "p.svg").read_text()
    assert "$A$" in picture and "main topics" in picture and f"{gain:+.1f} bits in 5" in picture


def test_forgotten_ids_and_the_wrong_case_are_pointed_out(folder):
    assert "add --ids" in run("ppl", "text", "--lm", "a.lmp").output
    (folder / "lower").write_text(with_blank_lines(DOCUMENTS).lower())
    assert "letter case" in run("ppl", "lower", "--lm", "a.lmp").output
    assert "100% of the start text" in run("ppl", "d0", *ADAPTED, "--start-text", "lower").output
    assert "Warning" not in run("ppl", "d0", *ADAPTED, "--start-text", "d1").output


def test_ids_that_put_no_utterances_together_are_pointed_out(folder):
    (folder / "lone").write_text(with_ids(DOCUMENTS).replace("-", "_"))
    cure = "give a document map"
    assert cure in run("ppl", "lone", "--ids", *ADAPTED).output
    assert cure in run("topics", "lone", "--ids", "--num-topics", 2, "-o", "out").output
    assert cure not in run("ppl", "lone", "--ids", "--lm", "a.lmp").output
    assert cure not in run("ppl", "text", "--ids", *ADAPTED).output


def test_topics_are_trained_shrunk_tuned_and_described(folder):
    (folder / "ids").write_text(with_ids(subject_documents(12)))
    (folder / "blanks").write_text(with_blank_lines(subject_documents(12)))
    run("topics", "ids", "--ids", "--num-topics", 4, "-o", "b.topics")
    run("topics", "blanks", "--blank-lines", "--num-topics", 4, "-o", "c.topics")
    assert (folder / "b.topics").read_bytes() == (folder / "c.topics").read_bytes()
    tuning = ("--lm", "a.lmp", "--tune", "text", "--tune-ids")
    run("topics", "a.topics", "--size", "1.7kB", "-o", "small.topics")
    run("topics", "small.topics", *tuning, "-o", "tuned.topics")
    assert (folder / "small.topics").stat().st_size <= 1700
    small, tuned = (
        ppl("text", "--ids", "--lm", "a.lmp", "--topics", f"{name}.topics")["perplexity"]
        for name in ("small", "tuned")
    )
    assert tuned < small
    assert "FARM" in run("info", "tuned.topics").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("ppl", "absent", "--lm", "a.lmp"), "no such file"),
        (("ppl", "empty", "--lm", "a.lmp"), "holds no words"),
        (("ppl", "d0", "--lm", "a.topics"), "give it as topics"),
        (("ppl", "d0", "--lm", "a.lmp", "--topics", "a.lmp"), "topics file is needed"),
        (("ppl", "d0", "--lm", "a.lmp", "--topics", "cut"), "cut short"),
        (("ppl", "d0", "--lm", "a.lmp", "--unigram", "d0"), "d0:1: cannot read"),
        (("ppl", "d0", "--lm", "a.lmp", "--start-text", "d1"), "no use for a history"),
        (("ppl", "d0", *ADAPTED, "--start-text", "empty"), "empty: holds no words"),
        (("ppl", "d0", *ADAPTED, "--history", "a.topics"), "history file is needed"),
        (("ppl", "d0", *ADAPTED, "--save-history", "a.topics"), "is an input"),
        (("topics", "d0", "-o", "d0"), "is an input"),
        (("topics", "empty", "-o", "out"), "holds no words"),
        (("topics", "d0", "-o", "out", "--num-topics", 0), "number of topics"),
        (("topics", "d0", "-o", "out", "--document-length", 0), "document length"),
        (("topics", "a.topics", "-o", "out", "--size", 50), "the least is"),
    ],
)
def test_bad_input_is_refused_in_a_line(arguments, cause, folder):
    (folder / "empty").write_text("\n")
    (folder / "cut").write_bytes((folder / "a.topics").read_bytes()[:-9])
    assert cause in refusal(*arguments)
    assert not (folder / "out").exists()
