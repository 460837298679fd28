"""The adapter inside pyctcdecode, on simulated CTC output."""

import multiprocessing
import string

import numpy as np
import pytest

from lm_plugin import LmPluginError
from lm_plugin.integrations import kenlm as stand_in
from lm_plugin.integrations.pyctcdecode import language_model
from tests.support.acoustic import TOKENS
from tests.support.fusion import FRAMES, error_rate, token_scorer, word_scorer

pyctcdecode = pytest.importorskip("pyctcdecode", reason="it needs numpy<2; run `make test-k2`")

LABELS = ["", *TOKENS[1:]]
LETTERS = [" ", *string.ascii_uppercase]


def decoder_with(lm, labels=LABELS):
    return pyctcdecode.BeamSearchDecoderCTC(pyctcdecode.Alphabet.build_alphabet(labels), lm)


def test_it_lowers_the_error_rate_in_a_pool_too():
    decoder, frames = decoder_with(language_model(word_scorer(), LABELS)), list(FRAMES.values())
    fused = decoder.decode_batch(None, frames, beam_width=8)
    plain = decoder_with(None).decode_batch(None, frames, beam_width=8)
    assert error_rate(fused) < 0.8 * error_rate(plain)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert decoder.decode_batch(pool, frames, beam_width=8) == fused


@pytest.mark.parametrize("spoken", ["A BC D", "A BC D "])
def test_a_beam_gains_the_weighted_sentence_score(spoken):
    scorer = word_scorer(cache=True)
    lm = language_model(scorer, LETTERS)
    lm.read("BC D")
    decoder = decoder_with(lm, LETTERS)
    decoder.reset_params(alpha=0.3, beta=1.0)
    logits = 30.0 * np.eye(len(LETTERS) + 1)[[LETTERS.index(letter) for letter in spoken]]
    text, state, _, acoustic, total = decoder.decode_beams(logits)[0]
    assert text == "A BC D"
    assert total - acoustic == pytest.approx(0.3 * scorer.score(text, lm.history) + 3, abs=1e-4)
    assert state.get_mp_safe_state() == state


@pytest.mark.parametrize(
    "labels",
    [
        ["<pad>", "<s>", "</s>", "<unk>", "|", *string.ascii_uppercase],
        ["[PAD]", "[UNK]", *string.ascii_uppercase, *(f"##{letter}" for letter in LETTERS[1:])],
        {label: index for index, label in enumerate(LABELS)},
    ],
)
def test_every_style_of_labels_scores_the_same_words(labels):
    lm = language_model(word_scorer(), labels, lm_scale=1, word_bonus=0)
    first, state = lm.score(lm.get_start_state(), "A")
    assert first + lm.score(state, "BC", True)[0] == pytest.approx(word_scorer().score("A BC"))


def test_an_unfinished_word_pays_its_look_ahead():
    lm = language_model(word_scorer(), LETTERS)
    assert (
        lm.score_partial_token("A") > lm.score_partial_token("AB") > lm.score_partial_token("AB?")
    )


def test_the_kenlm_stand_in_serves_its_own_class(monkeypatch):
    monkeypatch.setattr(pyctcdecode.language_model, "kenlm", stand_in, raising=False)
    scorer = word_scorer()
    lm = pyctcdecode.LanguageModel(stand_in.Model(scorer), list(scorer.vocabulary), 1.0, 0.0)
    score, _ = lm.score(lm.get_start_state(), "A", is_last_word=True)
    assert score == pytest.approx(scorer.score("A"), abs=1e-4)


def test_mistakes_are_refused():
    with pytest.raises(LmPluginError, match="gives only words"):
        language_model(token_scorer(), LABELS)
    with pytest.raises(LmPluginError, match="cannot spell"):
        language_model(word_scorer(), [*"паром "])
    with pytest.raises(LmPluginError, match="lm_scale and alpha are the same weight"):
        language_model(word_scorer(), LABELS, 0.5, lm_scale=0.4)
    with pytest.raises(LmPluginError, match="no unk_score_offset"):
        decoder_with(language_model(word_scorer(), LABELS)).reset_params(unk_score_offset=-5.0)


def test_the_weights_have_both_our_names_and_pyctcdecodes():
    ours = language_model(word_scorer(), LABELS, lm_scale=0.3, word_bonus=2.0)
    theirs = language_model(word_scorer(), LABELS, 0.3, 2.0)
    assert (ours.alpha, ours.beta) == (theirs.alpha, theirs.beta) == (0.3, 2.0)


def test_saving_is_refused_in_one_line_each_time(tmp_path):
    decoder = decoder_with(language_model(word_scorer(), LABELS))
    for _ in range(2):
        with pytest.raises(LmPluginError, match="call language_model again"):
            decoder.save_to_dir(str(tmp_path))
