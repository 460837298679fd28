"""What the varigram, the clustered model and models of units must all do."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin.base.errors import LmPluginError
from lm_plugin.evaluate.wer import measure
from lm_plugin.text.corpus import Corpus
from tests.support.acoustic import TOKENS, noisy_set
from tests.support.texts import markov_sentences

CORPUS = Corpus.of(markov_sentences(2500, words=90))
NEW = markov_sentences(20, words=90, seed=1)
KINDS = {
    "varigram": {"family": "varigram"},
    "clustered": {"family": "clustered"},
    "clustered in 3 bits": {"family": "clustered", "bits": 3},
    "varigram of pieces": {"family": "varigram", "units": "pieces", "vocab_size": 60},
    "clustered morphs": {"family": "clustered", "units": "morphs", "vocab_size": 40},
}


def train(options, text=CORPUS, **more):
    if "units" in options:
        pytest.importorskip({"pieces": "sentencepiece", "morphs": "morfessor"}[options["units"]])
    return lm_plugin.train(text, **options, **more)


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return train(KINDS[request.param])


@pytest.fixture(scope="module")
def topics():
    return lm_plugin.train_topics(CORPUS, num_topics=4, document_length=100)


def states_of(scorer):
    states = [scorer.start(sentence_start=False), scorer.start()]
    for word in f"{NEW[0]} {NEW[1]} ? {NEW[2]}".split():
        states.append(scorer.step(states[-1], word)[1])
    return np.array([np.frombuffer(state, dtype=np.int64) for state in states])


@pytest.mark.parametrize("adapted", [False, True])
def test_it_sums_to_one(model, topics, adapted):
    scorer = lm_plugin.Scorer(model, topics if adapted else None)
    rows = (scorer._adapted or model).rows(states_of(scorer))
    np.testing.assert_allclose(np.exp(rows).sum(axis=1), 1, atol=1e-5)


def test_topics_change_scores_and_their_cache_does_not(model, topics):
    static = lm_plugin.Scorer(model).score_batch(NEW)
    roomy, cramped = (
        lm_plugin.Scorer(model, topics, normaliser_memory=memory).score_batch(NEW)
        for memory in ("1MB", 400)
    )
    np.testing.assert_array_equal(roomy, cramped)
    assert np.abs(roomy - static).max() > 0.01


def test_it_survives_saving_and_pickling(model, tmp_path):
    model.save(tmp_path / "lm")
    expected, loaded = lm_plugin.Scorer(model).score_batch(NEW), lm_plugin.load(tmp_path / "lm")
    assert loaded.describe() == model.describe()
    for copy in (loaded, pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(lm_plugin.Scorer(copy).score_batch(NEW), expected)


def test_it_lowers_the_error_rate_of_simulated_speech(model):
    references, frames = noisy_set(NEW, clarity=4.5)

    def error_rate(scorer):
        lists = lm_plugin.Decoder(TOKENS, scorer).decode(frames)
        return measure(references, {nbest.id: nbest.best for nbest in lists}).rate

    assert error_rate(lm_plugin.Scorer(model)) < 0.8 * error_rate(None)


@pytest.mark.parametrize("kind", KINDS)
def test_a_size_is_nearly_filled_or_refused(kind):
    assert 0.93 * 5000 < train(KINDS[kind], size=5000).nbytes <= 5000
    with pytest.raises(LmPluginError, match="no model fits"):
        train(KINDS[kind], size=600)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("text", [["A"], ["A A A A A A A A"] * 9, ["A B", "B A"]])
@pytest.mark.parametrize("limit", [{}, {"ngrams": 0}, {"size": "1MB"}])
def test_tiny_texts_give_proper_models(kind, text, limit):
    model = train(KINDS[kind], Corpus.of(text), **limit)
    assert np.exp(model.rows(model.start()[None])).sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "expected"), [("clustered-1.lmp", -16.602), ("units-1.lmp", -18.849)]
)
def test_the_first_version_of_each_format_opens(name, expected):
    model = lm_plugin.load(Path(__file__).parents[1] / "formats" / name)
    assert lm_plugin.Scorer(model).score("A H AB C") == pytest.approx(expected, abs=1e-3)
