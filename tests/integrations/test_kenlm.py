"""The stand-in, against the real package on the same file."""

import copy
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError
from lm_plugin.integrations import kenlm as stand_in
from tests.support.fusion import word_scorer
from tests.support.texts import markov_sentences

kenlm = pytest.importorskip("kenlm")

CASES = Path(__file__).parents[1] / "cases" / "kenlm"
SENTENCES = [*markov_sentences(20, 24, seed=1), "", " A\tB  UNSEEN ", b"A B"]


@pytest.fixture(scope="module")
def real():
    return kenlm.Model(str(CASES / "tiny.arpa"))


@pytest.fixture(scope="module", params=["tiny.arpa", "tiny.trie"])
def ours(request):
    return stand_in.Model(CASES / request.param, stand_in.Config())


@pytest.mark.parametrize("bos", [True, False])
@pytest.mark.parametrize("eos", [True, False])
def test_sentence_scores(ours, real, bos, eos):
    for sentence in SENTENCES:
        expected = real.score(sentence, bos=bos, eos=eos)
        assert ours.score(sentence, bos=bos, eos=eos) == pytest.approx(expected, abs=1e-4)
        found, expected = (list(model.full_scores(sentence, bos, eos)) for model in (ours, real))
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_perplexity_order_and_membership(ours, real):
    assert ours.order == real.order
    assert ours.perplexity("A B C") == pytest.approx(real.perplexity("A B C"), rel=1e-5)
    for word in ["A", b"A", "UNSEEN", "<unk>", "<s>", "</s>", ""]:
        assert (word in ours) == (word in real)


@pytest.mark.parametrize("begin", ["BeginSentenceWrite", "NullContextWrite"])
def test_stepping(ours, real, begin):
    def walk(package, model):
        state, following = package.State(), package.State()
        getattr(model, begin)(state)
        for word in ["A", "A", "B", "UNSEEN", "C", "A", "</s>"]:
            full = model.BaseFullScore(state, word, following)
            yield (
                model.BaseScore(state, word, following),
                full.log_prob,
                full.ngram_length,
                full.oov,
            )
            state, following = following, state

    np.testing.assert_allclose(list(walk(stand_in, ours)), list(walk(kenlm, real)), atol=1e-5)


def test_states_compare_hash_and_copy(ours):
    state = stand_in.State()
    ours.BeginSentenceWrite(state)
    kept = copy.copy(state)
    assert {state: 1}[kept] == 1
    ours.BaseScore(kept, "A", state)
    assert state != kept


@pytest.mark.parametrize("option", ["LoadMethod", "ARPALoadComplain"])
def test_the_values_of_loading_options_have_their_names(option):
    names = {name for name in dir(getattr(kenlm, option)) if name.isupper()}
    assert set(getattr(stand_in, option).__members__) == names


def test_it_pickles_by_path(ours):
    assert len(pickled := pickle.dumps(ours)) < 600
    assert pickle.loads(pickled).score("A B") == ours.score("A B")


def test_it_adapts_when_given_a_scorer():
    scorer = word_scorer(cache=True)
    model = stand_in.Model(scorer)
    model.read("Z Y Z Y")
    expected = scorer.score("Z Y", scorer.read("Z Y Z Y")) / np.log(10)
    assert pickle.loads(pickle.dumps(model)).score("Z Y") == pytest.approx(expected)
    assert sum(score for score, _, _ in model.full_scores("Z Y")) == pytest.approx(expected)
    assert expected > stand_in.Model(lm_plugin.Scorer(scorer.lm)).score("Z Y")


def test_the_real_packages_states_are_refused(ours):
    with pytest.raises(LmPluginError, match=r"integrations\.kenlm\.State"):
        ours.BaseScore(stand_in.State(), "A", kenlm.State())


def test_in_the_packages_place_it_cannot_open_a_binary(monkeypatch):
    monkeypatch.setitem(sys.modules, "kenlm", stand_in)
    with pytest.raises(LmPluginError, match="needs the real kenlm"):
        stand_in.Model(CASES / "tiny.trie")
