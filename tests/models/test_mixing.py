import json

import numpy as np
import pytest

import lm_plugin
from lm_plugin.models.mixing import mixed_table
from lm_plugin.ngram.mixing import fit_weights
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN
from tests.support.arpa import CASES
from tests.support.commands import run
from tests.support.texts import markov_sentences


def other_domain(count, seed):
    """Another grammar, over words that partly overlap."""
    sentences = markov_sentences(count, 23, seed)
    return [" ".join(sentence.replace("C", "NEW").split()[::-1]) for sentence in sentences]


@pytest.fixture(scope="module")
def models():
    general = lm_plugin.train(Corpus.of(markov_sentences(300, 40)), order=4, vocab_size=35)
    return general, lm_plugin.train(Corpus.of(other_domain(200, 0)), order=2)


def sums(table):
    words = np.arange(len(table.vocabulary))
    for order in range(table.order):
        contexts = table.ngram_set.ngrams(order) if order else np.empty((1, 0), dtype=int)
        rows = np.column_stack([contexts.repeat(len(words), axis=0), np.tile(words, len(contexts))])
        yield np.exp(table.score(rows)).reshape(len(contexts), len(words)).sum(axis=1)


def test_every_ngram_has_the_weighted_sum_of_probabilities(models):
    mixed, weights = mixed_table(models, [3, 1], None)
    assert weights.tolist() == [0.75, 0.25]
    assert set(mixed.vocabulary) == {*models[0].vocabulary, *models[1].vocabulary}
    for order in range(1, 5):
        ngrams = mixed.ngram_set.ngrams(order)
        ngrams = ngrams[ngrams[:, -1] != BEGIN]
        expected = 0
        for model, weight in zip(models, weights):
            has = np.array([word in model.vocabulary for word in mixed.vocabulary])
            own = model.vocabulary.ids(mixed.vocabulary)[ngrams]
            expected += weight * np.exp(model.unpack().score(own)) * has[ngrams[:, -1]]
        assert np.exp(mixed.score(ngrams)) == pytest.approx(expected, rel=1e-4)
    assert len(mixed.ngram_set.levels[3]) == len(models[0].unpack().ngram_set.levels[3])


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize("kind", ["exact", "quantised", "foreign", "every word seen"])
def test_the_mixture_sums_to_one(models, kind):
    parts = {
        "exact": lambda: models,
        "quantised": lambda: [lm_plugin.compress(model, bits=3) for model in models],
        "foreign": lambda: sorted((CASES / "toolkits").glob("*.arpa")),
        "every word seen": lambda: [
            lm_plugin.train(Corpus.of(markov_sentences(300, 5, seed)), vocab_size=4, bits=3)
            for seed in (0, 1)
        ],
    }[kind]()
    for totals in sums(mixed_table(parts, None, None)[0]):
        assert totals == pytest.approx(1, abs=1e-4)


def test_em_finds_the_weights_that_drew_the_sample():
    models = np.array([[0.7, 0.2, 0.1], [0.1, 0.1, 0.8]])
    counts = np.rint(1000 * np.array([0.3, 0.7]) @ models).astype(int)
    assert fit_weights(models.T.repeat(counts, axis=0)) == pytest.approx([0.3, 0.7], abs=1e-5)


def test_fitted_weights_follow_the_dev_text_and_beat_others(models):
    dev = markov_sentences(40, 35, seed=5) + other_domain(160, seed=5)

    def log_prob(**how):
        return lm_plugin.Scorer(lm_plugin.mix(models, **how)).score_batch(dev).sum()

    assert mixed_table(models, None, Corpus.of(dev))[1][1] > 0.6
    others = [log_prob(weights=[weight, 1 - weight]) for weight in (0.01, 0.5, 0.9)]
    assert log_prob(dev=Corpus.of(dev)) > max(others)


def test_a_weight_of_zero_leaves_a_model_out(models):
    assert set(lm_plugin.mix(models, weights=[0, 2]).vocabulary) == set(models[1].vocabulary)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"weights": [1]}, "need 2 weights"),
        ({"weights": [1, -0.5]}, "below zero"),
        ({"weights": [1, float("nan")]}, "finite"),
        ({"weights": [1, 1], "dev": "dev.txt"}, "not both"),
        ({"dev": Corpus.of(["lower case"])}, "letter case"),
    ],
)
def test_bad_settings_are_refused(models, how, cause):
    with pytest.raises(lm_plugin.LmPluginError, match=cause):
        lm_plugin.mix(models, **how)


def test_the_command_fits_weights_and_prunes(models, tmp_path):
    general, dev, output = (tmp_path / name for name in ("general.lmp", "dev.txt", "mixed.lmp"))
    models[0].save(general)
    dev.write_text("THE FERRY LEFT THE QUAY\n" * 3 + "A B\n")
    arguments = [general, CASES / "arpa" / "clean.arpa", "--dev", dev, "-o", output, "--json"]
    result = run("mix", *arguments, "--ngrams", 300)
    report = json.loads(result.stdout.splitlines()[-1])
    assert report["weights"][1] > 0.7
    assert sum(report["ngrams"][1:]) == 300
    assert "FERRY" in lm_plugin.load(output).vocabulary
