import json
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin.evaluate.wer import wer
from lm_plugin.text.transcripts import read_transcripts, write_transcripts
from tests.support.acoustic import TOKENS, noisy_set
from tests.support.commands import refusal, run
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")
DECODE = ("decode", "test", "--tokens", "tokens.txt", "--lm", "lm", "-o", "hyp.txt", "--threads", 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sentences = markov_sentences(400, seed=1)
    Path("books").write_text("\n".join(sentences[20:]))
    lm_plugin.train("books").save("lm")
    Path("tokens.txt").write_text("".join(f"{t} {n}\n" for n, t in enumerate(TOKENS)), "utf-8")
    for part, spoken in (("dev", sentences[:14]), ("test", sentences[14:20])):
        references, frames = noisy_set(spoken, clarity=4.5)
        write_transcripts(f"{part}/text", references)
        for name, matrix in frames.items():
            np.save(f"{part}/{name}.npy", matrix)


def result(*flags):
    return json.loads(run(*DECODE, *flags, "--json").stdout)


def rate_on_dev(*flags):
    run("decode", "dev", *DECODE[2:], *flags)
    return wer("dev/text", "hyp.txt").rate


def test_tuning_recovers_from_bad_weights_and_its_figures_can_be_repeated():
    Path("bad.json").write_text('{"weights": {"lm_scale": 0.1, "token_bonus": 2}}')
    printed = result("--tune", "dev", "--weights", "bad.json")
    tuned, figures = read_transcripts("hyp.txt"), printed["tuning"]
    assert figures["after"] < 0.7 * figures["before"]
    assert result("--weights", "hyp.weights.json")["weights"] == printed["weights"]
    assert read_transcripts("hyp.txt") == tuned
    assert rate_on_dev("--weights", "bad.json") == figures["before"]
    assert rate_on_dev("--weights", "hyp.weights.json") == figures["after"]
    assert rate_on_dev("--lm-scale", 0, "--token-bonus", 0, "--word-bonus", 0) == figures["no_lm"]


def test_a_flag_is_not_tuned_and_overrides_the_file():
    printed = run(*DECODE, "--tune", "dev", "--lm-scale", 0.05, "--save-weights", "w").stdout
    assert "before tuning" in printed and "--weights w" in printed
    saved = lm_plugin.load_weights("w")
    assert saved.lm_scale == 0.05 and not Path("hyp.weights.json").exists()
    assert result("--weights", "w", "--lm-scale", 0.3)["weights"] == vars(saved) | {"lm_scale": 0.3}


def test_case_and_punctuation_of_the_references_do_not_count():
    typed = {name: f"{text.title()}." for name, text in read_transcripts("dev/text").items()}
    write_transcripts("typed", typed)
    assert result("--tune", "dev", "--tune-ref", "typed") == result("--tune", "dev")


def test_tuning_on_the_test_speech_is_pointed_out():
    assert "flatters" in run(*DECODE, "--tune", "test").output


def test_mistakes_are_refused():
    references = read_transcripts("dev/text")
    write_transcripts("short", dict(list(references.items())[1:]))
    write_transcripts("other", dict.fromkeys(references, "QQ QQ"))
    tune = (*DECODE, "--tune", "dev")
    assert "no reference for" in refusal(*tune, "--tune-ref", "short")
    assert "do not match" in refusal(*tune, "--tune-ref", "other")
    assert "is an input" in refusal(*tune, "--save-weights", "lm")
    assert "is an input" in refusal(*tune, "--tune-ref", "short", "-o", "short")
    assert "another of the outputs" in run(*tune, "--save-weights", "hyp.txt", status=2).output
    assert "add --tune" in run(*DECODE, "--tune-ref", "short", status=2).output
    assert not Path("hyp.txt").exists()


def test_stored_weights_become_the_model_s_defaults():
    stored = result("--lm-scale", 0.21, "--store-weights")["weights"]
    assert result()["weights"] == stored and stored["lm_scale"] == 0.21
    assert "--save-weights" in run(*DECODE, "--store-weights", "--lodr", "lm", status=2).output


@pytest.mark.parametrize("flag", ["-o", "--save-weights"])
def test_the_references_that_tuning_finds_are_never_overwritten(flag):
    before = Path("dev/text").read_text()
    assert "would be lost" in refusal(*DECODE, "--tune", "dev", flag, "dev/text")
    assert Path("dev/text").read_text() == before


def test_weights_that_turn_the_lm_off_or_round_get_a_warning():
    Path("none.json").write_text('{"weights": {"word_bonus": 1}}')
    assert "none.json: lm_scale is 0" in run(*DECODE, "--weights", "none.json").output
    assert "negative" in run(*DECODE, "--lm-scale", -1).output
    assert "Warning" not in run(*DECODE, "--lm-scale", 0).output


def test_tuning_escapes_from_an_lm_that_is_far_too_strong():
    Path("bad.json").write_text('{"weights": {"lm_scale": 12}}')
    figures = result("--tune", "dev", "--weights", "bad.json")["tuning"]
    assert figures["after"] < 0.5 * figures["before"]


def test_tuning_says_when_the_lm_only_does_harm():
    Path("other").write_text("ZZ QQ\n" * 50)
    run("train", "other", "-o", "lm")
    assert (
        "makes the development speech worse"
        in run(*DECODE, "--tune", "dev", "--lm-scale", 3).output
    )
