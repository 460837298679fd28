"""Maximum entropy against Jelinek's equations, written out over whole vocabularies."""

from collections import Counter

import numpy as np
import pytest

import lm_plugin
from lm_plugin.models.maxent.expectations import Expectations
from lm_plugin.models.maxent.features import Features
from lm_plugin.models.maxent.fitting import Objective, fit
from lm_plugin.models.maxent.packing import pack
from lm_plugin.models.maxent.recent_triggers import REMEMBERED_TRIGGERS
from lm_plugin.models.maxent.triggers import choose_triggers
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN
from tests.support.texts import markov_sentences


def features_of(corpus, cutoffs, triggers=0):
    counts = count_ngrams(corpus, len(cutoffs))
    features = Features.seen_in(counts).with_triggers(*choose_triggers(corpus, triggers))
    return Expectations(corpus, counts, features.subset(features.above(cutoffs)))


def events(corpus):
    """Each word, with all before it in its sentence."""
    for sentence in np.split(corpus.ids, corpus.sentence_starts[1:-1]):
        for place in range(1, len(sentence)):
            yield tuple(sentence[:place].tolist()), int(sentence[place])


class Plain:
    """``on[event, word]`` lists the features that are on, padded with one that has no weight."""

    def __init__(self, features, corpus):
        tree = features.ngrams
        self.names = [tuple(g) for n in range(tree.order) for g in tree.ngrams(n + 1).tolist()]
        self.names += [("skip", *pair) for pair in features.skips.ngrams(2).tolist()]
        self.names += [("trigger", *pair) for pair in features.triggers.ngrams(2).tolist()]
        numbers = {name: number for number, name in enumerate(self.names)}
        triggers = set(features.triggers.ngrams(2)[:, 0].tolist())

        def conditions(history):
            memory = list(dict.fromkeys(w for w in history[-3::-1] if w in triggers))[
                :REMEMBERED_TRIGGERS
            ]
            suffixes = [
                history[len(history) - n :] for n in range(min(tree.order, len(history) + 1))
            ]
            on = [
                *suffixes,
                *[("skip", u) for u in history[-2:-1]],
                *[("trigger", w) for w in memory],
            ]
            return on + [("none",)] * (tree.order + 1 + REMEMBERED_TRIGGERS - len(on))

        histories, self.words = zip(*events(corpus))
        every = range(len(tree.vocabulary))
        self.on = np.array(
            [[[numbers.get((*c, w), -1) for w in every] for c in conditions(h)] for h in histories]
        ).transpose(0, 2, 1)
        self.counts = self.totals(np.eye(len(every))[list(self.words)])

    def probabilities(self, weights):
        """Equation 24, divided by its sum over the words."""
        products = np.exp(np.append(weights, 0)[self.on].sum(axis=2))
        products[:, BEGIN] = 0
        return products / products.sum(axis=1, keepdims=True)

    def totals(self, probabilities):
        """The left side of equation 23, times the number of words."""
        masses = probabilities.repeat(self.on.shape[2])
        return np.bincount(self.on.ravel() + 1, masses, len(self.names) + 1)[1:]


def rows_over(model, corpus):
    words = corpus.ids[corpus.ids != BEGIN]
    contexts = model.trace(model.start()[None], words, np.array([0, len(words)])).contexts
    return np.exp(model.rows(contexts))


@pytest.mark.parametrize(
    ("cutoffs", "triggers"), [([0, 0, 0], 0), ([0, 1, 2], 40), ([0, 0, 0, 0, 1], 40)]
)
def test_training_and_scoring_agree_with_the_plain_sums(cutoffs, triggers):
    corpus = Corpus.of(markov_sentences(120, words=14))
    expectations = features_of(corpus, cutoffs, triggers)
    features = expectations.features
    plain, weights = (
        Plain(features, corpus),
        np.random.default_rng(0).normal(size=len(features.counts)),
    )
    assert (len(features.levels[-1]) > 2 * REMEMBERED_TRIGGERS) == bool(triggers)
    np.testing.assert_array_equal(features.counts, plain.counts)

    probabilities = plain.probabilities(weights)
    log_z, expected = expectations(weights)
    np.testing.assert_allclose(expected, plain.totals(probabilities), atol=1e-8)
    likelihood = np.log(probabilities[np.arange(len(plain.words)), plain.words]).sum()
    assert features.counts @ weights - log_z == pytest.approx(likelihood)

    new = Corpus.of(markov_sentences(25, words=16, seed=1)).with_vocabulary(corpus.vocabulary)
    model = pack(features, weights, len(cutoffs), None)
    wanted = Plain(features, new).probabilities(weights)
    np.testing.assert_allclose(rows_over(model, new), wanted, rtol=1e-4, atol=1e-30)


def test_the_thresholds_choose_the_constraints_of_equation_27():
    corpus = Corpus.of(markov_sentences(200, words=14))
    seen = Counter()
    for history, word in events(corpus):
        seen[history[-1], word] += 1
        if len(history) > 1:
            seen.update([(*history[-2:], word), ("skip", history[-2], word)])
    least = {name: 4 if len(name) == 3 and name[0] != "skip" else 2 for name in seen}
    names = Plain(features_of(corpus, [0, 1, 3]).features, corpus).names
    assert {n for n in names if len(n) > 1} == {n for n in seen if seen[n] >= least[n]}


@pytest.mark.parametrize("triggers", [0, 10])
def test_unregularised_it_meets_its_constraints_as_iterative_scaling_does(triggers):
    corpus = Corpus.of(markov_sentences(150, words=9)).limited(8)
    expectations = features_of(corpus, [0, 16, 16], triggers)
    features, plain = expectations.features, Plain(expectations.features, corpus)
    weights = fit(Objective(expectations, features.split(features.counts)[0] == 0, 0), 1e-11)
    fitted = rows_over(pack(features, weights, 3, None), corpus)
    np.testing.assert_allclose(plain.totals(fitted), plain.counts, rtol=1e-3, atol=1e-3)

    if not triggers:
        # Section 7.4 scales one kind of factor at a time. No two of a kind are on together.
        scaled = np.zeros_like(weights)
        for kind in [*features.split(np.arange(len(weights)))[:-1]] * 150:
            kind = kind[plain.counts[kind] > 0]
            scaled[kind] += np.log(
                plain.counts[kind] / plain.totals(plain.probabilities(scaled))[kind]
            )
        np.testing.assert_allclose(fitted, plain.probabilities(scaled), atol=5e-3)


def test_words_under_the_threshold_m_are_equally_likely():
    corpus = Corpus.of(markov_sentences(200))
    model = lm_plugin.train(corpus, family="maxent", order=1, cutoffs=[8], regularisation=0)
    counts = corpus.word_counts() * (np.arange(len(corpus.vocabulary)) != BEGIN)
    rare = (counts <= 8) & (np.arange(len(counts)) != BEGIN)
    assert len(set(counts[rare])) > 3
    expected = np.where(rare, counts[rare].mean(), counts) / counts.sum()
    np.testing.assert_allclose(np.exp(model.rows(model.start()[None])[0]), expected, atol=1e-5)


def test_it_beats_deleted_interpolation_on_simulated_text():
    corpus, new = Corpus.of(markov_sentences(1500)), markov_sentences(300, seed=1)
    maxent, interpolated = (
        lm_plugin.Scorer(lm_plugin.train(corpus, **options)).score_batch(new).sum()
        for options in ({"family": "maxent"}, {"smoothing": "jelinek-mercer"})
    )
    assert maxent > interpolated


def test_a_trigger_reaches_past_the_trigram_but_not_past_the_sentence():
    pairs = [("EITHER", "OR"), ("NEITHER", "NOR")] * 100
    text = [f"{a} {middle} X Y {b}" for (a, b), middle in zip(pairs, markov_sentences(200))]
    model = lm_plugin.train(Corpus.of(text), family="maxent", triggers=2)
    assert {line.split(" x")[0] for line in model.describe()["strongest_triggers"]} == {
        "EITHER ... OR",
        "NEITHER ... NOR",
    }
    scorer = lm_plugin.Scorer(model)
    assert scorer.score("NEITHER A X Y NOR") > scorer.score("NEITHER A X Y OR") + 2
    state = scorer.start()
    for word in ["NEITHER", "A", "X", "Y", "</s>"]:
        state = scorer.step(state, word)[1]
    assert state == scorer.start()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cutoffs": [0, 2, 1]}, "never fall"),
        ({"cutoffs": [0, 1, 1, 1]}, "at most one"),
        ({"triggers": -1}, "below 0"),
        ({"regularisation": float("nan")}, "below 0"),
        ({"smoothing": "katz"}, "unknown option"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(lm_plugin.LmPluginError, match=cause):
        lm_plugin.train(Corpus.of(["A B"]), family="maxent", **options)
