import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lm_plugin
from lm_plugin import History, LmPluginError, LmPluginWarning, Scorer
from lm_plugin.evaluate.perplexity import perplexity_of, tokens_of, word_scores
from lm_plugin.export.adapted import adapted_table, document_mixture
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.text.corpus import Corpus
from tests.support.adaptation import (
    PlainAdaptation,
    subject_corpus,
    subject_document,
    subject_documents,
)

PASSAGE = [*subject_document("SEA", 900, 4), "A NEVER-SEEN B NEVER-SEEN B", "", "LAWN A"]
UNSEEN = subject_documents(6, 1000)


def assert_follows_the_equations(lm, topics, cache, sentences, every=1, **settings):
    scorer = Scorer(lm, topics, cache, **settings)
    plain, state, stepped = PlainAdaptation(lm, topics, cache, **settings), scorer.start(), []
    for index, word in enumerate(lm.vocabulary.ids(tokens_of(sentences)).tolist()):
        log_prob, following = scorer.step(state, word)
        if index % every == 0:
            expected, row = plain.row(), np.exp(scorer.row(state))
            assert row.sum() == pytest.approx(1, abs=1e-5)
            np.testing.assert_allclose(row, expected, rtol=1e-4, atol=1e-12)
            assert log_prob == pytest.approx(np.log(expected[word]), abs=1e-4)
        plain.read(word)
        state = following
        stepped.append(log_prob)
    np.testing.assert_allclose(word_scores(scorer, [sentences])[1], stepped, atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("reduction", [{}, {"ngrams": 300, "bits": 3}], ids=["whole", "small"])
def test_rows_equal_the_naive_sum(order, reduction, topics):
    lm = lm_plugin.train(subject_corpus(), order=order, smoothing="witten-bell")
    assert_follows_the_equations(lm_plugin.compress(lm, **reduction), topics, False, PASSAGE)


@pytest.mark.parametrize("with_topics", [False, True])
def test_the_cache_follows_its_equation_past_the_end_of_its_window(with_topics, lm, topics):
    long = [*PASSAGE, *subject_document("LAW", 901, 140)]
    assert len(tokens_of(long)) > 1024
    quantised = lm_plugin.compress(lm, bits=3)
    assert_follows_the_equations(quantised, topics if with_topics else None, True, long, every=7)


def test_sparse_weakened_topics_adapt_a_model_with_other_words(topics):
    lm = lm_plugin.train(subject_corpus(), vocab_size=50, smoothing="witten-bell")
    sparse = topics.shrunk(topics.nbytes - 500)
    assert_follows_the_equations(lm, sparse, True, PASSAGE, strength=0.6)


def test_each_kind_of_adaptation_lowers_perplexity_on_new_documents(lm, topics):
    static, cached, topical = (
        perplexity_of(Scorer(lm, *adaptation), UNSEEN).perplexity
        for adaptation in ((), (None, True), (topics,))
    )
    assert cached < static and topical < 0.95 * static
    assert perplexity_of(Scorer(lm, topics, strength=0), UNSEEN).perplexity == pytest.approx(static)


def test_a_batch_keeps_each_documents_history_and_changes_no_state(lm, topics):
    scorer = Scorer(lm, topics, True)
    histories = [scorer.read(document) for document in UNSEEN[:3]] + [None]
    states = scorer.start_batch(histories)
    before, ids = states.copy(), lm.vocabulary.ids(["SEAN"] * 4)
    log_probs, following = scorer.step_batch(states, ids)
    singly = [scorer.step(scorer.start(history), "SEAN") for history in histories]
    assert log_probs.tolist() == [log_prob for log_prob, _ in singly]
    assert [row.tobytes() for row in following] == [state for _, state in singly]
    assert scorer.peek_batch(states, [3, 2, 1, 0], ids).tolist() == log_probs[::-1].tolist()
    assert log_probs.argmax() == 0 and (states == before).all()


def test_eviction_and_threads_never_change_a_score(lm, topics):
    expected = word_scores(Scorer(lm, topics), UNSEEN)[1]
    cramped = Scorer(lm, topics, normaliser_memory=900)
    with ThreadPoolExecutor(4) as pool:
        for _, log_probs in pool.map(lambda _: word_scores(cramped, UNSEEN), range(40)):
            np.testing.assert_array_equal(log_probs, expected)
    statistics = cramped.statistics()
    assert statistics["bytes"] <= 900 and statistics["evictions"] and statistics["hits"]


def test_a_warm_cache_only_hits(lm, topics):
    scorer = Scorer(lm, topics)
    word_scores(scorer, UNSEEN)
    cold = scorer.statistics()
    word_scores(scorer, UNSEEN)
    warm = scorer.statistics()
    assert warm["misses"] == cold["misses"] == cold["entries"] > 0
    assert warm["hits"] - cold["hits"] == sum(len(tokens_of(document)) for document in UNSEEN)


def test_history_is_carried_saved_and_refused_by_another_scorer(lm, topics, tmp_path):
    scorer = Scorer(lm, topics, True)
    state = scorer.start()
    for word in PASSAGE[0].split():
        state = scorer.step(state, word)[1]
    assert scorer.history(state) == scorer.read(PASSAGE[0])
    scorer.history(state).save(tmp_path / "talk.history")
    restored = History.load(tmp_path / "talk.history")
    assert scorer.read(PASSAGE[1:], restored) == scorer.read(PASSAGE)
    assert scorer.start(History()) == scorer.start() != scorer.start(restored)
    other_words = lm_plugin.train(subject_corpus(), vocab_size=50, smoothing="witten-bell")
    for other in (Scorer(lm), Scorer(lm, topics), Scorer(other_words, topics, True)):
        with pytest.raises(LmPluginError, match="another scorer's"):
            other.start(restored)
    # Without a cache, a history holds no ids, and so suits any model.
    Scorer(other_words, topics).start(Scorer(lm, topics).read(PASSAGE))


def test_markers_in_a_text_change_no_history(lm, topics):
    scorer = Scorer(lm, topics, True)
    assert scorer.read("<s> A B </s>\n<s> C </s>") == scorer.read([["A", "B"], ["C"]])


def test_arguments_of_the_wrong_kind_are_refused_and_not_misread(lm):
    scorer = Scorer(lm, cache=True)
    with pytest.raises(LmPluginError, match="a list of sentences"):
        scorer.score_batch("A B")
    with pytest.raises(LmPluginError, match="expected a History"):
        scorer.start("A B")
    assert len(scorer.start_batch(np.int64(2))) == 2


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize("cache", [False, True])
def test_a_context_that_allows_no_word_stays_improbable(cache, topics, tmp_path):
    unigrams = "\\1-grams:\n-.5 </s>\n-.5 A -inf\n-.5 B 0\n"
    arpa = f"\\data\\\nngram 1=3\nngram 2=1\n{unigrams}\\2-grams:\n-.1 B A\n\\end\\\n"
    (tmp_path / "dead.arpa").write_text(arpa)
    scorer = Scorer(lm_plugin.load(tmp_path / "dead.arpa"), topics, cache)
    state = scorer.step(scorer.start(), "A")[1]
    assert -np.inf < scorer.step(state, "B")[0] < -100
    assert np.isfinite(scorer.row(state)).all()


def test_a_scorer_pickles_by_path(lm, topics, tmp_path):
    lm.save(tmp_path / "a.lmp")
    topics.save(tmp_path / "a.topics")
    loaded = lm_plugin.load(tmp_path / "a.lmp"), lm_plugin.load_topics(tmp_path / "a.topics")
    scorer = Scorer(*loaded, True, strength=0.7)
    pickled = pickle.dumps(scorer)
    assert len(pickled) < 1500
    assert pickle.loads(pickled).score(PASSAGE[0]) == scorer.score(PASSAGE[0])


def test_a_fixed_unigram_rescales_and_remembers_nothing(lm, tmp_path):
    (tmp_path / "unigram").write_text("SEAN 3\nA 0.5\nA\t0.5\n")
    scorer, static = Scorer(lm, unigram=tmp_path / "unigram"), Scorer(lm)
    frequencies = lm.word_frequencies()
    wanted = np.zeros(len(frequencies))
    wanted[lm.vocabulary.ids(["SEAN", "A"])] = 0.75, 0.25
    ratios = np.append([1, 1, 1], 0.5 + 0.5 * wanted[3:] * frequencies[3:].sum() / frequencies[3:])
    expected = ratios * np.exp(static.row(static.step(static.start(), "B")[1]))
    state = scorer.step(scorer.start(), "B")[1]
    np.testing.assert_allclose(np.exp(scorer.row(state)), expected / expected.sum(), rtol=1e-4)
    assert not scorer.adapts and scorer.step(state, "</s>")[1] == scorer.start()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_exported_table_is_the_rescaled_model(order, topics):
    lm = lm_plugin.train(subject_corpus(), order=order, smoothing="witten-bell", bits=4)
    static, exported = Scorer(lm), Scorer(BackoffModel.pack(adapted_table(lm, topics, UNSEEN[0])))
    ratios = PlainAdaptation(lm, topics).ratios
    counts = np.bincount(lm.vocabulary.ids(" ".join(UNSEEN[0]).split()), minlength=len(ratios))
    factors = ratios @ document_mixture(ratios[3:], counts[3:], topics.prior)
    state = static.start()
    for word in tokens_of(PASSAGE):
        row = factors * np.exp(static.row(state))
        np.testing.assert_allclose(np.exp(exported.row(state)), row / row.sum(), 1e-4, 1e-12)
        state = static.step(state, word)[1]
    assert (
        perplexity_of(exported, UNSEEN[3:4]).perplexity
        < perplexity_of(static, UNSEEN[3:4]).perplexity
    )


def test_a_token_model_adapts_under_its_token_table(tmp_path):
    pieces = Corpus.of(
        " ".join(f"▁{word}" for word in line.split())
        for document in subject_documents()
        for line in (*document, "")
    )
    lm = lm_plugin.train(pieces, smoothing="witten-bell")
    scorer = Scorer(lm, lm_plugin.train_topics(pieces, 4, documents="blank-lines"), True)
    symbols = ["<blk>", *list(lm.vocabulary)[3:]]
    tokens, history = scorer.over_tokens(symbols), scorer.read("▁SEAN ▁SEAO ▁SEAP")
    log_prob = tokens.step(tokens.start(history), symbols.index("▁SEAN"))[0]
    assert log_prob == scorer.step(scorer.start(history), "▁SEAN")[0]
    assert log_prob > scorer.step(scorer.start(), "▁SEAN")[0]


def test_topics_in_another_case_are_reported(topics):
    lower = Corpus.of(line.lower() for document in UNSEEN for line in document)
    lm = lm_plugin.train(lower, smoothing="witten-bell")
    with pytest.warns(LmPluginWarning, match="only 0% .* letter case"):
        Scorer(lm, topics)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"strength": 1.5}, "strength"),
        ({"strength": float("nan")}, "strength"),
        ({"update_rate": -0.1}, "update rate"),
        ({"normaliser_memory": 10}, "at least"),
        ({"unigram": {"A": 1}}, "not by both"),
        ({"topics": "books.topics"}, "load_topics"),
        ({"topics": None, "strength": 0.5}, "only topics"),
        ({"topics": None, "unigram": {"A": -1}}, "negative"),
        ({"topics": None, "unigram": {"a": 1}}, "knows none"),
    ],
)
def test_bad_settings_are_refused(settings, cause, lm, topics):
    with pytest.raises(LmPluginError, match=cause):
        Scorer(lm, **{"topics": topics, **settings})
