import math
from collections import Counter

import numpy as np
import pytest

import lm_plugin
from lm_plugin.models.varigram import growing
from lm_plugin.models.varigram.discounts import CLASSES, TunedKneserNey
from lm_plugin.models.varigram.occurrences import Occurrences
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN
from tests.support.commands import run
from tests.support.texts import markov_sentences

TEXT = markov_sentences(1500, words=25)
HELD_OUT = markov_sentences(300, words=25, seed=1)
CORPUS = Corpus.of(TEXT)


def ngrams_of(tree):
    return [list(map(tuple, tree.ngrams(n).tolist())) for n in range(1, tree.order + 1)]


def plain_kneser_ney(stored, by_class):
    """P(w | h) of the stored n-grams, where one that is left out counts fully for its suffix."""
    sentences = [s.tolist() for s in np.split(CORPUS.ids, CORPUS.sentence_starts[1:-1])]
    counts = Counter(
        tuple(s[max(end - n, 0) : end])
        for s in sentences
        for end in range(2, len(s) + 1)
        for n in range(1, min(end, len(by_class)) + 1)
    )
    adjusted, totals = Counter(counts), Counter()
    for ngram in stored:
        adjusted[ngram[1:]] -= counts[ngram] - 1
    for ngram in counts:
        totals[ngram[:-1]] += adjusted[ngram]
    words = range(len(CORPUS.vocabulary))

    def share(ngram):
        if ngram not in stored or not adjusted[ngram]:
            return 0.0
        discount = by_class[len(ngram) - 1][sum(adjusted[ngram] >= CLASSES) - 1]
        return (adjusted[ngram] - discount) / totals[ngram[:-1]]

    def prob(context, word):
        lower = prob(context[1:], word) if context else 1 / (len(words) - 1)
        return share((*context, word)) + (1 - sum(share((*context, w)) for w in words)) * lower

    return prob


@pytest.fixture(scope="module")
def pruner():
    return growing.grow(CORPUS, Corpus.of(HELD_OUT), 64, 1500).prune(500)


def test_counting_after_every_context_is_counting_everything():
    occurrences, counts = Occurrences.of_words(CORPUS)
    for _ in range(3):
        occurrences, counts = occurrences.lengthened(counts, counts.counts[-1] > 0)
    whole = count_ngrams(CORPUS, 4)
    assert ngrams_of(counts.ngram_set) == ngrams_of(whole.ngram_set)
    for ours, theirs in zip(counts.counts, whole.counts):
        np.testing.assert_array_equal(ours, theirs)


def test_the_model_is_revised_kneser_ney_of_its_ngrams(pruner):
    by_order = ngrams_of(pruner.table.ngram_set)
    assert len(by_order) > 2
    prob = plain_kneser_ney({n for level in by_order for n in level}, pruner.estimator.by_class)
    for level in by_order:
        sample = [(*n[:-1], w) for n in level[::7] for w in (n[-1], 5) if w != BEGIN]
        expected = [math.log(prob(ngram[:-1], ngram[-1])) for ngram in sample]
        np.testing.assert_allclose(pruner.table.score(np.array(sample)), expected, atol=1e-5)


def test_a_context_is_added_when_it_shortens_the_description():
    price, held_out = growing.LEAST_PRICE, Corpus.of([])
    whole = count_ngrams(CORPUS, 2)
    bigrams = ngrams_of(whole.ngram_set)[1]
    stored = {*ngrams_of(whole.ngram_set)[0], *bigrams}
    prob = plain_kneser_ney(stored, TunedKneserNey().by_class.repeat(2, axis=0))
    words = [word for word in range(len(CORPUS.vocabulary)) if word != BEGIN]
    lower = {word: prob((), word) for word in words}
    expected = []
    for context in sorted({first for first, _ in bigrams}):
        p = {word: prob((context,), word) for word in words}
        unseen = [word for word in words if (context, word) not in stored]
        surpluses, backoff = {}, prob((context,), BEGIN) / prob((), BEGIN)
        for word in sorted(set(words) - set(unseen)):
            count = whole.counts[1][bigrams.index((context, word))]
            freed = backoff + p[word] - backoff * lower[word]
            raised = (lower[word] * len(bigrams) + count - 1) / (len(bigrams) + count - 1)
            raised = min(raised, max(lower[word], whole.counts[0][word] / whole.predicted(0).sum()))
            discount = TunedKneserNey().by_class[0][sum(count >= CLASSES) - 1]
            saving = (count - discount) * math.log(p[word] / (freed * raised))
            surpluses[word] = max(saving, 0.2 * (count - 1)) - price
        if sum(max(surplus, 0) for surplus in surpluses.values()) > 0.3 * price:
            expected += [(context, word) for word, surplus in surpluses.items() if surplus > 0]
    assert 0 < len(expected) < len(bigrams)
    assert ngrams_of(growing.grow(CORPUS, held_out, 2, None).table.ngram_set)[1] == expected


def test_no_nearby_discounts_suit_the_held_out_text_better(pruner, monkeypatch):
    monkeypatch.setattr("lm_plugin.models.varigram.discounts._PRIOR_PRECISION", 1e-6)
    best = pruner.estimator.tuned(pruner.counts, pruner.held_out, sweeps=60).by_class

    def log_likelihood(by_class):
        model = lm_plugin.compress(TunedKneserNey(by_class).estimate(pruner.counts))
        return lm_plugin.Scorer(model).score_batch(HELD_OUT).sum()

    peak = log_likelihood(best)
    for seed in range(5):
        moved = best + 0.1 * np.random.default_rng(seed).standard_normal(best.shape)
        assert log_likelihood(moved.clip(0.05, CLASSES - 0.05)) < peak


def test_contexts_grow_only_where_they_help():
    middle = "ON THE FAR SIDE OF THE OLD"
    text = TEXT[:300] + [f"SHIPS {middle} HARBOUR", f"SHEEP {middle} HILL"] * 40
    model = lm_plugin.train(Corpus.of(text), family="varigram", ngrams=300)
    scorer = lm_plugin.Scorer(model)
    assert model.order >= 9
    assert scorer.score(f"SHIPS {middle} HARBOUR") > scorer.score(f"SHIPS {middle} HILL") + 2
    assert lm_plugin.train(Corpus.of(text), family="varigram", order=4).order == 4


def test_growing_holds_no_more_than_its_room():
    assert 150 < growing.grow(CORPUS, Corpus.of([]), 64, 300).ngram_count <= 300


def test_it_exports_to_arpa(tmp_path):
    (tmp_path / "text").write_text("\n".join(TEXT))
    run("train", tmp_path / "text", "--family", "varigram", "--ngrams", 400, "-o", tmp_path / "lm")
    run("export", tmp_path / "lm", "-o", tmp_path / "arpa")
    ours, exported = (lm_plugin.load(tmp_path / name) for name in ("lm", "arpa"))
    assert sum(exported.ngram_counts[1:]) == 400
    scores = [lm_plugin.Scorer(model).score_batch(HELD_OUT) for model in (ours, exported)]
    np.testing.assert_allclose(*scores, atol=1e-3)
