import gc
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError, Scorer
from lm_plugin.models.backoff.kernels import Successors, successors
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.ngram.marginals import occurrences_of, word_frequencies
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.transcripts import read_transcripts
from tests.support.acoustic import TOKENS
from tests.support.plain_ngram import PlainBackoff
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

SENTENCES = markov_sentences()
TEST = [*markov_sentences(30, seed=1), *SENTENCES[:20], *SENTENCES[:20], "", "A UNSEEN B"]
FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def large_counts():
    return count_ngrams(Corpus.of(markov_sentences(6000, words=4000)), 3)


@pytest.mark.parametrize("order", [1, 2, 3, 6])
@pytest.mark.parametrize("target", [{}, {"ngrams": 400, "bits": 4}], ids=["whole", "small"])
def test_every_way_of_scoring_equals_the_arpa_recursion(tmp_path, order, target):
    lm_plugin.train(Corpus.of(SENTENCES), order=order, **target).save(tmp_path / "model")
    model = lm_plugin.load(tmp_path / "model")
    scorer, plain = Scorer(model), PlainBackoff(model.unpack())
    expected = [plain.score(sentence) for sentence in TEST]
    assert scorer.score_batch(TEST) == pytest.approx(expected, abs=1e-5)

    document = model.vocabulary.ids(" </s> ".join([*TEST, ""]).split())
    in_one_run = scorer.score_ids(document, [0, 0, len(document), len(document)])
    assert in_one_run.sum() == pytest.approx(sum(expected))
    state, states = scorer.start(), scorer.start_batch(1)
    for word, log_prob in zip(document[:200].tolist(), in_one_run):
        assert scorer.row(state)[word] == pytest.approx(log_prob, abs=1e-6)
        stepped, state = scorer.step(state, word)
        batched, states = scorer.step_batch(states, [word])
        assert (stepped, batched[0]) == pytest.approx((log_prob, log_prob), abs=1e-9)
        assert states.tobytes() == state


def test_stepping_outlives_the_model_and_survives_pickling(tmp_path):
    lm_plugin.train(Corpus.of(SENTENCES)).save(tmp_path / "model")
    scorer = Scorer(lm_plugin.load(tmp_path / "model"))
    start = scorer.start()
    expected, step = scorer.step(start, 4), scorer.lm.step
    assert pickle.loads(pickle.dumps(scorer)).step(start, 4) == expected
    del scorer
    gc.collect()
    assert step(start, 4) == expected


def test_threads_and_the_size_of_a_batch_change_no_score():
    scorer = Scorer(lm_plugin.train(Corpus.of(SENTENCES)))
    assert np.array_equal(
        scorer.score_batch(TEST * 100, threads=2), np.tile(scorer.score_batch(TEST), 100)
    )


@pytest.mark.parametrize("over_tokens", [False, True])
def test_batches_may_have_any_strides_and_integer_type(over_tokens):
    scorer = Scorer(lm_plugin.train(Corpus.of(SENTENCES)), cache=True)
    scorer = scorer.over_tokens(TOKENS) if over_tokens else scorer
    ids, parents = np.arange(30, 36), np.arange(6)
    states = scorer.step_batch(scorer.start_batch(6), ids)[1]
    odd_ids, odd_parents = (values.astype(np.uint8).repeat(2)[::2] for values in (ids, parents))
    odd = np.asfortranarray(states)
    assert all(map(np.array_equal, scorer.step_batch(odd, odd_ids), scorer.step_batch(states, ids)))
    peeked = scorer.peek_batch(odd, odd_parents, odd_ids)
    assert np.array_equal(peeked, scorer.peek_batch(states, parents, ids))


def test_tensors_go_in_and_come_out():
    torch = pytest.importorskip("torch")
    scorer = Scorer(lm_plugin.train(Corpus.of(SENTENCES)))
    log_probs, states = scorer.step_batch(scorer.start_batch(2), torch.tensor([3, 4]))
    assert (log_probs.dtype, states.dtype) == (torch.float32, torch.int64)
    assert log_probs.tolist() == pytest.approx(scorer.row(scorer.start())[3:5])
    assert scorer.row_batch(states)[:, scorer.end].tolist() == scorer.finish_batch(states).tolist()


def test_ids_and_states_from_elsewhere_never_reach_outside_the_model():
    scorer = Scorer(lm_plugin.train(Corpus.of(SENTENCES)))
    for word in (-1, 10**6):
        with pytest.raises(LmPluginError, match="outside the 63 known"):
            scorer.step(scorer.start(), word)
        with pytest.raises(LmPluginError, match="outside the 63 known"):
            scorer.step_batch(scorer.start_batch(1), [word])
    with pytest.raises(LmPluginError, match="not this scorer's"):
        scorer.step(b"short", "A")
    states = np.random.default_rng(0).choice([-7, 5, 40, 500, 2**40], (200, 2))
    assert np.isfinite(scorer.step_batch(states, np.full(200, 4))[0]).all()
    assert np.isfinite(scorer.row_batch(states)).all()


@pytest.mark.parametrize("family", ["backoff", "maxent"])
def test_unrelated_nodes_in_a_state_never_reach_outside_the_model(family):
    """A trigram's key is a rank in the last word's list, and a rare word's list is short."""
    corpus = Corpus.of(markov_sentences(3000, words=300))
    lm = lm_plugin.train(corpus, family=family)
    scorer = Scorer(lm, cache=True)
    states = scorer.start_batch(2000)
    states[:, 0], states[:, 1] = len(lm.vocabulary) - 1, np.arange(2000)
    assert scorer.row_batch(states).shape == (2000, len(lm.vocabulary))
    if family == "backoff":
        found = {word for state in states for word in successor_words(lm, state[:2], 2)}
        assert found <= set(successor_words(lm, states[0, :2], 1))


def successor_words(lm, state, length):
    room = Successors.scratch(len(lm.vocabulary))
    return room.words[: successors(lm.trie, state.copy(), length, room)].tolist()


@pytest.mark.parametrize("size", [9_000, 30_000, 70_000])
def test_a_size_is_met_and_nearly_filled(tmp_path, large_counts, size):
    trained = lm_plugin.train(large_counts, size=size)
    compressed = lm_plugin.compress(lm_plugin.train(large_counts), size=size)
    for model in (trained, compressed):
        model.save(tmp_path / "model")
        assert 0.97 * size < (tmp_path / "model").stat().st_size <= size


def test_a_size_trades_words_for_ngrams_unless_they_were_chosen(large_counts):
    assert len(lm_plugin.train(large_counts, size=16_000).vocabulary) < 3000
    assert len(lm_plugin.train(large_counts, size=18_000, vocab_size=3000).vocabulary) == 3003


def test_room_to_spare_leaves_the_model_whole(large_counts):
    assert lm_plugin.train(large_counts, size="1GB").nbytes == lm_plugin.train(large_counts).nbytes


def test_compressing_a_quantised_model_never_makes_it_larger(large_counts):
    model = lm_plugin.train(large_counts, bits=4)
    assert lm_plugin.compress(model).nbytes == model.nbytes
    assert lm_plugin.compress(model, size="1GB").nbytes == model.nbytes
    halved = lm_plugin.compress(model, ngrams=sum(model.ngram_counts[1:]) // 2)
    assert halved.bits == 4
    assert halved.nbytes < model.nbytes


def test_train_takes_what_the_other_functions_give(tmp_path):
    (tmp_path / "a.txt").write_text("\n".join(SENTENCES))
    counts = lm_plugin.count(tmp_path.glob("*.txt"))
    counts.save(tmp_path / "counts")
    lm_plugin.load(tmp_path / "counts").save(tmp_path / "again")
    assert lm_plugin.load(tmp_path / "again").nbytes == (tmp_path / "counts").stat().st_size
    expected = Scorer(lm_plugin.train(Corpus.of(SENTENCES))).score_batch(TEST)
    for source in (counts, lm_plugin.load(tmp_path / "again"), tmp_path.glob("*.txt")):
        assert np.array_equal(Scorer(lm_plugin.train(source)).score_batch(TEST), expected)


def test_a_model_of_another_toolkit_says_that_it_cannot_be_saved(tmp_path):
    pytest.importorskip("kenlm")
    model = lm_plugin.load(FORMATS.parent / "cases" / "kenlm" / "tiny.trie")
    with pytest.raises(LmPluginError, match="cannot write a KenLM binary"):
        model.save(tmp_path / "model")


def test_words_are_a_list_or_its_file_and_never_a_name_s_letters(tmp_path):
    corpus, path = Corpus.of(["A B"]), tmp_path / "words.txt"
    path.write_text("A\nB\n")
    assert list(lm_plugin.train(corpus, words=str(path)).vocabulary)[3:] == ["A", "B"]
    with pytest.raises(LmPluginError, match="is not one word"):
        lm_plugin.train(corpus, words=["A\n", "B\n"])


@pytest.mark.parametrize("order", [1, 5])
@pytest.mark.parametrize("sentence", ["A", "<unk>"])
def test_the_least_text_goes_through_every_reduction(sentence, order):
    whole = lm_plugin.train(Corpus.of([sentence]), order=order)
    for target in ({"size": "9TB", "bits": 16}, {"bits": 2}, {"ngrams": 0}):
        trained = lm_plugin.train(Corpus.of([sentence]), order=order, **target)
        for model in (trained, lm_plugin.compress(whole, **target)):
            scorer = Scorer(model)
            assert np.exp(scorer.row(scorer.start())).sum() == pytest.approx(1, abs=0.05)


def test_an_impossible_size_names_the_smallest_possible(large_counts):
    bigrams = large_counts.truncated(2)
    with pytest.raises(LmPluginError, match="no model fits in 1 kB") as refusal:
        lm_plugin.train(bigrams, size=1000)
    smallest = int(re.search(r"takes (\d+) bytes", str(refusal.value))[1])
    assert lm_plugin.train(bigrams, size=smallest).nbytes <= smallest
    with pytest.raises(LmPluginError, match="no model fits"):
        lm_plugin.train(bigrams, size=smallest - 1)


def test_word_frequencies_are_those_of_the_text_with_or_without_its_counts():
    corpus = Corpus.of(markov_sentences(3000))
    counts = corpus.word_counts()
    shares, trained = counts / counts.sum(), lm_plugin.train(corpus)
    steady = word_frequencies(occurrences_of(trained.unpack()))
    assert (
        np.abs(steady - shares).sum()
        < 0.05
        < np.abs(np.exp(trained.unigram_log_probs) - shares).sum()
    )
    # The stored ones have four bits each.
    assert trained.word_frequencies()[2:] == pytest.approx(shares[2:] / shares[2:].sum(), rel=0.3)


@pytest.mark.parametrize(
    ("name", "log_prob"),
    [
        ("backoff-1.lmp", -15.45897),
        ("backoff-1-quantised.lmp", -14.73366),
        ("counts-1.counts", -15.45897),
    ],
)
def test_files_of_every_released_version_open(name, log_prob):
    scorer = Scorer(lm_plugin.load(FORMATS / name))
    assert scorer.score("A B H UNSEEN A") == pytest.approx(log_prob, abs=1e-4)


def test_perplexity_on_real_text_is_kenlm_s(data):
    """lmplz 0.3.0, `-o 3` on these books, gives this perplexity with OOVs."""
    model = lm_plugin.train(sorted((data / "books").iterdir())[:20])
    sentences = list(read_transcripts(data / "transcripts" / "dev-clean.txt").values())
    words = sum(len(sentence.split()) + 1 for sentence in sentences)
    assert np.exp(-Scorer(model).score_batch(sentences).sum() / words) == pytest.approx(
        452.7980, 1e-5
    )
