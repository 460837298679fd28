"""What the decision tree, maximum entropy and mixtures of any families must all do."""

import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin.evaluate.wer import measure
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN
from tests.support.acoustic import TOKENS, noisy_set
from tests.support.commands import refusal, run
from tests.support.texts import markov_sentences

CORPUS = Corpus.of(markov_sentences(2500, words=120))
NEW = markov_sentences(20, words=120, seed=1)
FAMILIES = ("tree", "maxent")
KINDS = {
    "tree": {"family": "tree"},
    "small tree": {"family": "tree", "ngrams": 500, "bits": 2, "questions": "chou"},
    "maxent": {"family": "maxent"},
    "small maxent": {"family": "maxent", "order": 4, "ngrams": 3000, "bits": 3, "triggers": 50},
}


@functools.cache
def trained(kind):
    if kind != "mixture":
        return lm_plugin.train(CORPUS, **KINDS[kind])
    other = lm_plugin.train(Corpus.of([*markov_sentences(100, seed=3), "NEW WORDS"]), order=2)
    inner = lm_plugin.mix([trained("tree"), trained("small maxent")])
    return lm_plugin.mix([inner, other], weights=[3, 1])


@pytest.fixture(params=[*KINDS, "mixture"])
def model(request):
    return trained(request.param)


@pytest.fixture(scope="module")
def topics():
    return lm_plugin.train_topics(CORPUS, num_topics=4, document_length=100)


def rows_along(scorer, text=f"{NEW[0]} {NEW[1]} ? NEW {NEW[2]}"):
    states = [scorer.start(sentence_start=False), scorer.start()]
    for word in text.split():
        states.append(scorer.step(states[-1], word)[1])
    return np.exp([scorer.row(state) for state in states])


@pytest.mark.parametrize("adapted", [False, True])
def test_every_history_sums_to_one(model, topics, adapted):
    rows = rows_along(lm_plugin.Scorer(model, topics if adapted else None, cache=adapted))
    np.testing.assert_allclose(rows.sum(axis=1), 1, atol=1e-5)
    assert rows[:, BEGIN].max() < 1e-90


def test_the_normalisers_are_exact_however_small_their_cache(model, topics):
    roomy, cramped = (lm_plugin.Scorer(model, topics, normaliser_memory=m) for m in ("1MB", 2000))
    np.testing.assert_array_equal(roomy.score_batch(NEW), cramped.score_batch(NEW))
    assert roomy.statistics()["hits"] > 0
    assert cramped.statistics()["evictions"] > 0 or model is trained("small tree")
    assert np.abs(rows_along(roomy) - rows_along(lm_plugin.Scorer(model))).max() > 1e-4


def test_steps_rows_and_whole_sentences_agree(model):
    scorer, words = lm_plugin.Scorer(model), [*NEW[0].split(), *NEW[1].split(), "</s>"]
    rows = rows_along(scorer, " ".join(words))[1:-1]
    by_rows = np.log(rows[np.arange(len(words)), model.vocabulary.ids(words)]).sum()
    assert scorer.score(words[:-1]) == pytest.approx(by_rows)
    assert model.word_frequencies().sum() == pytest.approx(1)


def test_a_copy_from_a_file_or_a_pickle_is_the_same(model, tmp_path):
    model.save(path := tmp_path / "model.lmp")
    assert json.loads(run("info", path, "--json").stdout) == model.describe()
    assert path.stat().st_size == model.nbytes
    scores = [
        lm_plugin.Scorer(copy).score_batch(NEW).tolist()
        for copy in (model, lm_plugin.load(path), pickle.loads(pickle.dumps(model)))
    ]
    assert scores[0] == scores[1] == scores[2]


@pytest.mark.parametrize("kind", [*FAMILIES, "mixture"])
def test_decoding_simulated_speech_makes_fewer_errors(kind):
    references, frames = noisy_set(NEW, clarity=4.5)
    with_lm, without = (
        measure(references, {nbest.id: nbest.best for nbest in decoder.decode(frames)}).rate
        for decoder in (
            lm_plugin.Decoder(TOKENS, s) for s in (lm_plugin.Scorer(trained(kind)), None)
        )
    )
    assert with_lm < without


@pytest.mark.parametrize("family", FAMILIES)
def test_sizes_are_kept_to(family):
    for size in (5000, 9000):
        assert 0.93 * size < lm_plugin.train(CORPUS, family=family, size=size).nbytes <= size
    with pytest.raises(lm_plugin.LmPluginError, match=r"no model fits in 900"):
        lm_plugin.train(CORPUS, family=family, size=900)


def test_counts_of_entries_are_kept_to():
    tree, maxent = trained("small tree").describe(), trained("small maxent").describe()
    assert tree["entries"] == 500 + np.count_nonzero(CORPUS.word_counts()) - 1
    assert sum(maxent["ngrams"][1:]) + maxent["skip_bigrams"] == 3000


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("text", [["A"], ["A A A A A A A"] * 9, ["A B C", "B A"]])
@pytest.mark.parametrize(
    "options", [{}, {"order": 1}, {"order": 2}, {"ngrams": 0}, {"size": "1MB"}]
)
def test_next_to_no_text_is_enough(family, text, options):
    extra = {"triggers": 5} if family == "maxent" else {}
    model = lm_plugin.train(Corpus.of(text), family=family, **options, **extra)
    rows = rows_along(lm_plugin.Scorer(model), "A ? B A")
    np.testing.assert_allclose(rows.sum(axis=1), 1, atol=1e-5)
    assert np.delete(rows, BEGIN, axis=1).min() > 1e-9
    assert model.describe()["order"] == options.get("order", {"tree": 4, "maxent": 3}[family])


def test_a_mixture_is_the_weighted_sum_over_all_its_members_words():
    mixture = trained("mixture")
    expected = 0
    for model, weight in zip([*mixture.models[0].models, mixture.models[1]], [3 / 8, 3 / 8, 1 / 4]):
        has = np.array([word in model.vocabulary for word in mixture.vocabulary])
        rows = rows_along(lm_plugin.Scorer(model))
        expected += weight * has * rows[:, model.vocabulary.ids(mixture.vocabulary)]
        assert not has.all()
    np.testing.assert_allclose(rows_along(lm_plugin.Scorer(mixture)), expected)


def test_the_mix_command_takes_any_family(tmp_path):
    tree, trigram, dev, mixed = (tmp_path / name for name in ("tree", "trigram", "dev", "mixed"))
    trained("tree").save(tree)
    lm_plugin.train(Corpus.of(NEW)).save(trigram)
    dev.write_text("\n".join(markov_sentences(100, words=120, seed=2)))
    output = run("mix", tree, trigram, "--dev", dev, "-o", mixed, "--json").stdout
    report = json.loads(output.splitlines()[-1])
    assert report["members"] == ["tree", "backoff"] and report["weights"][0] > 0.8
    assert "keep their sizes" in refusal("mix", tree, trigram, "--size", "1MB", "-o", mixed)
    assert "not a back-off" in refusal("mix", tree, trigram, "--merge", "-o", mixed)
    run("mix", trigram, trigram, "--no-merge", "-o", mixed)
    parts = lm_plugin.load(mixed).contents.arrays
    assert [name for name in parts if name.endswith("symbols")] == ["vocabulary/symbols"]


@pytest.mark.parametrize(
    ("name", "log_prob"),
    [("tree-1.lmp", -19.8828), ("maxent-1.lmp", -19.4477), ("mixture-1.lmp", -20.8919)],
)
def test_files_of_the_first_versions_score_as_they_did(name, log_prob):
    model = lm_plugin.load(Path(__file__).parents[1] / "formats" / name)
    assert lm_plugin.Scorer(model).score("A H B C A E D") == pytest.approx(log_prob, abs=1e-4)
