import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError, Scorer
from tests.support.texts import markov_sentences

pytest.importorskip("kenlm")

CASES = Path(__file__).parents[1] / "cases" / "kenlm"
SENTENCES = [*markov_sentences(30, 24, seed=1), ""]


@pytest.fixture(scope="module")
def from_arpa():
    return lm_plugin.load(CASES / "tiny.arpa")


@pytest.fixture(scope="module", params=["tiny.trie", "tiny.probing"])
def binary(request):
    return lm_plugin.load(CASES / request.param)


def test_it_scores_as_its_arpa_file_does(binary, from_arpa):
    assert sorted(binary.vocabulary) == sorted(from_arpa.vocabulary)
    expected = Scorer(from_arpa).score_batch(SENTENCES)
    assert Scorer(binary).score_batch(SENTENCES) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("sentence_start", [True, False])
def test_rows_and_steps_agree_with_the_arpa_file(binary, from_arpa, sentence_start):
    ours, theirs = Scorer(from_arpa), Scorer(binary)
    columns = from_arpa.vocabulary.ids(binary.vocabulary)
    states = [scorer.start(sentence_start=sentence_start) for scorer in (ours, theirs)]
    for word in ["A", "B", "UNSEEN", "C", "</s>", "A"]:
        expected = np.exp(ours.row(states[0])[columns])
        assert np.exp(theirs.row(states[1])) == pytest.approx(expected, rel=1e-4)
        log_probs, states = zip(ours.step(states[0], word), theirs.step(states[1], word))
        assert log_probs[1] == pytest.approx(log_probs[0], abs=1e-5)


def test_its_word_frequencies_are_the_bigrams_stationary_distribution(binary, from_arpa):
    scorer = Scorer(from_arpa)
    after = [scorer.step(scorer.start(sentence_start=False), word)[1] for word in binary.vocabulary]
    bigrams = np.exp([scorer.row(state) for state in after])
    bigrams = bigrams[:, from_arpa.vocabulary.ids(binary.vocabulary)]
    expected = np.linalg.matrix_power(bigrams, 50)[0]
    assert binary.word_frequencies() == pytest.approx(expected, rel=0.01)


def test_it_serves_tokens(binary, from_arpa):
    tokens = ["<blk>", "▁", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
    spelt = ["▁", "A", "▁", "C", "▁", "Z", "Z"]
    expected = Scorer(from_arpa).over_tokens(tokens).score(spelt)
    assert Scorer(binary).over_tokens(tokens).score(spelt) == pytest.approx(expected, abs=1e-3)


def test_it_describes_itself_and_pickles_by_path(binary, from_arpa):
    facts = binary.describe()
    assert facts["ngrams"] == from_arpa.ngram_counts
    assert facts["layout"] == binary.path.suffix[1:]
    assert facts["bytes"] == binary.nbytes == binary.path.stat().st_size
    assert len(pickled := pickle.dumps(binary)) < 500
    assert np.array_equal(pickle.loads(pickled).word_frequencies(), binary.word_frequencies())


@pytest.mark.parametrize(
    "use", [lambda lm: Scorer(lm, cache=True), lambda lm: lm_plugin.compress(lm, bits=4)]
)
def test_what_needs_the_arpa_file_says_so(binary, use):
    with pytest.raises(LmPluginError, match=r"KenLM binary.*give the ARPA file"):
        use(binary)


def test_a_binary_without_its_words_is_refused():
    with pytest.raises(LmPluginError, match="without -v"):
        lm_plugin.load(CASES / "no_words.trie")


@pytest.mark.parametrize("kept", [20, 100, 900, -20])
def test_a_cut_binary_is_refused_in_one_line(tmp_path, kept):
    (path := tmp_path / "cut.trie").write_bytes((CASES / "tiny.trie").read_bytes()[:kept])
    with pytest.raises(LmPluginError, match=r"^[^\n]*cut\.trie: [^\n]*again$"):
        lm_plugin.load(path)


def test_without_the_package_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "kenlm", None)
    with pytest.raises(LmPluginError, match=r"needs kenlm.*pip install"):
        lm_plugin.load(CASES / "tiny.trie")
