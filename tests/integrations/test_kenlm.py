"""The stand-in, against the real package on the same file."""

import copy
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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


# SRILM gives <s> a probability of -99. IRSTLM lists n-grams that end in it or go on after </s>.
OTHER_TOOLKITS = """
\\data\\
ngram 1=5
ngram 2=6
ngram 3=3

\\1-grams:
-0.7\t</s>\t-0.4
-99\t<s>\t-0.3
-2\t<unk>\t-0.25
-0.5\tA\t-0.2
-0.6\tB\t-0.1

\\2-grams:
-1.1\t<s> <s>\t-0.15
-0.2\t<s> A\t-0.05
-0.3\tA B\t-0.35
-0.1\tB </s>\t-0.45
-0.05\t</s> <s>\t-0.55
-0.9\t<unk> B

\\3-grams:
-0.12\t<s> <s> A
-0.02\tB </s> <s>
-0.22\t</s> <s> A

\\end\\
"""
WORDS = st.sampled_from(["A", "B", "C", "<s>", "</s>", "<unk>", "<UNK>", "UNSEEN", "Ä\xa0B", "As>"])
SPACES = st.sampled_from([" ", "  ", "\t", "\n", "\r\n", "\v", "\f", ""])
TEXTS = st.lists(st.tuples(WORDS, SPACES).map("".join), max_size=8).map("".join)
NOT_TEXT = st.sampled_from([None, 3, ["A"]])


@pytest.fixture(scope="module", params=["tiny.arpa", "tiny.probing", "tiny.lmp", "others.arpa"])
def both(request, tmp_path_factory):
    """The stand-in and the real package, each with its model of one file."""
    own = theirs = CASES / request.param
    if request.param == "others.arpa":
        own = theirs = tmp_path_factory.mktemp("lm") / request.param
        own.write_text(OTHER_TOOLKITS)
    elif request.param == "tiny.lmp":
        own, theirs = tmp_path_factory.mktemp("lm") / request.param, CASES / "tiny.arpa"
        lm_plugin.load(theirs).save(own)
    return (stand_in, stand_in.Model(own)), (kenlm, kenlm.Model(str(theirs)))


def assert_same_outcome(both, use):
    """``use(package, model)`` gives the same numbers with each, or the same kind of error."""
    try:
        expected = use(*both[1])
    except (TypeError, OSError, OverflowError) as error:
        with pytest.raises(type(error)):
            use(*both[0])
    else:
        np.testing.assert_allclose(use(*both[0]), expected, rtol=1e-4, atol=1e-4)


@settings(max_examples=100)
@given(TEXTS | TEXTS.map(str.encode) | NOT_TEXT, st.booleans(), st.booleans())
def test_any_sentence_has_the_real_packages_outcome(both, text, bos, eos):
    assert_same_outcome(both, lambda _, model: model.score(text, bos, eos))
    assert_same_outcome(both, lambda _, model: list(model.full_scores(text, bos, eos)))
    assert_same_outcome(both, lambda _, model: np.log10(model.perplexity(text)))
    assert_same_outcome(both, lambda _, model: int(text in model))


@settings(max_examples=100)
@given(
    st.lists(WORDS | st.sampled_from(["BeginSentenceWrite", "NullContextWrite"]), max_size=8),
    WORDS | st.sampled_from(["", "A B", b"A"]) | NOT_TEXT,
)
def test_any_walk_has_the_real_packages_outcome(both, steps, last):
    def walk(package, model):
        state, scores = package.State(), []
        for step in [*steps, last]:
            if str(step).endswith("Write"):
                getattr(model, step)(state)
                continue
            before, state = state, package.State()
            full = model.BaseFullScore(before, step, package.State())
            scores += [model.BaseScore(before, step, state), full.log_prob]
            scores += [full.ngram_length, full.oov]
        return scores

    assert_same_outcome(both, walk)


def test_a_new_state_is_the_null_context(both):
    for package, model in both:
        model.NullContextWrite(state := package.State())
        assert state == package.State()
    assert_same_outcome(both, lambda package, model: model.BaseScore("A", "A", package.State()))


@pytest.mark.parametrize("name", ["absent.arpa", "empty.arpa", "text.arpa", "cut.trie", "."])
def test_a_bad_file_is_an_os_error_as_well_as_ours(tmp_path, name):
    (tmp_path / "empty.arpa").touch()
    (tmp_path / "text.arpa").write_text("THE FERRY LEFT\n")
    (tmp_path / "cut.trie").write_bytes((CASES / "tiny.trie").read_bytes()[:300])
    for package in (kenlm, stand_in):
        with pytest.raises(OSError) as caught:
            package.Model(str(tmp_path / name))
    assert isinstance(caught.value, LmPluginError)


def test_markers_around_a_sentence_change_nothing_when_it_adapts():
    model = stand_in.Model(word_scorer(cache=True))
    model.read("Z Y Z Y")
    assert model.score("<s> Z Y </s>", bos=False, eos=False) == pytest.approx(model.score("Z Y"))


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
    values = {name: value for name, value in vars(getattr(kenlm, option)).items() if name.isupper()}
    assert dict(getattr(stand_in, option).__members__) == values


@pytest.mark.parametrize("option", ["load_method", "show_progress", "arpa_complain"])
def test_loading_options_have_their_defaults(option):
    assert getattr(stand_in.Config(), option) == getattr(kenlm.Config(), option)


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
