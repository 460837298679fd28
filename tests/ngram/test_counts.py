import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm_plugin
from lm_plugin.base import arrays, blocks, scratch
from lm_plugin.models.from_counts import CountModel
from lm_plugin.ngram import counts as counting
from lm_plugin.ngram import tallies
from lm_plugin.ngram.count_store import CountStore
from lm_plugin.ngram.counts import Counts, count_ngrams
from lm_plugin.ngram.discounting import DISCOUNTINGS
from lm_plugin.ngram.merging import merge_counts
from lm_plugin.ngram.smoothing import SMOOTHINGS
from lm_plugin.text.corpus import Corpus
from tests.support.cluster import killing_a_busy_worker
from tests.support.plain_ngram import as_dict, plain_counts
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

texts = st.lists(st.lists(st.sampled_from("ABCDE"), min_size=1).map(" ".join), min_size=1)
SENTENCES = markov_sentences()


def seen(counts):
    return {ngram: n for ngram, n in as_dict(counts.ngram_set, counts.counts).items() if n}


def file_of(model, tmp_path):
    model.save(tmp_path / "model")
    return (tmp_path / "model").read_bytes()


@given(texts, st.integers(1, 6))
def test_counts_are_the_plain_ones(sentences, order):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tallies, "_SLAB_NGRAMS", 7)
        assert seen(count_ngrams(Corpus.of(sentences), order)) == plain_counts(sentences, order)


@given(texts, texts, st.integers(1, 4), st.integers(1, 6))
def test_merged_counts_are_those_of_the_joined_text(first, second, order, size):
    parts = [count_ngrams(Corpus.of(first), order), count_ngrams(Corpus.of(second), 4)]
    whole = count_ngrams(Corpus.of(first + second).limited(size), order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tallies, "_SLAB_NGRAMS", 7)
        merged = merge_counts(parts, size)
    assert list(merged.vocabulary) == list(whole.vocabulary)
    assert seen(merged) == seen(whole)


def test_counts_past_2_to_the_32_merge_and_store():
    small = count_ngrams(Corpus.of(["A B"]), 3)
    large = Counts(
        small.ngram_set, [values.astype(np.int64) * (2**31 - 1) for values in small.counts]
    )
    narrow = Counts(
        large.ngram_set, [large.counts[0], *(c.astype(np.int32) for c in large.counts[1:])]
    )
    store = CountStore.pack(merge_counts([narrow] * 3))
    assert store.count("<s> A B") == store.unpack_counts().counts[2][0] == 3 * (2**31 - 1)


def test_the_store_answers_every_count_and_loses_nothing(tmp_path):
    counts = count_ngrams(Corpus.of(SENTENCES), 4)
    CountStore.pack(counts).save(tmp_path / "counts")
    store = lm_plugin.load_counts(tmp_path / "counts")
    expected = plain_counts(SENTENCES, 4)
    assert seen(store.unpack_counts()) == expected
    for ngram in plain_counts([*markov_sentences(40, seed=1), "A UNSEEN B"], 4):
        assert store.count(ngram) == expected[ngram]


@pytest.mark.parametrize("smoothing", DISCOUNTINGS)
@pytest.mark.parametrize("order", [1, 4])
def test_scores_straight_from_counts_are_the_trained_ones(smoothing, order):
    counts = count_ngrams(Corpus.of(SENTENCES), order)
    models = (
        CountModel(CountStore.pack(counts), smoothing),
        lm_plugin.train(counts, smoothing=smoothing),
    )
    text = [*markov_sentences(40, seed=1), "A UNSEEN B"]
    direct, trained = (lm_plugin.Scorer(model).score_batch(text) for model in models)
    assert direct == pytest.approx(trained, abs=1e-4)


@pytest.mark.parametrize(
    "settings",
    [*({"smoothing": name} for name in SMOOTHINGS), {"ngrams": 500, "bits": 5}, {"size": 5000}],
    ids=str,
)
def test_a_memory_bound_changes_no_byte(tmp_path, monkeypatch, settings):
    monkeypatch.setattr(blocks, "BLOCK", 1000)
    free = file_of(lm_plugin.train(Corpus.of(SENTENCES), order=4, **settings), tmp_path)
    monkeypatch.setattr(scratch, "SPILLED_FROM_BYTES", 2000)
    monkeypatch.setattr(counting, "_BYTES_PER_WORD", 10**9)
    bounded = lm_plugin.train(Corpus.of(SENTENCES), order=4, memory="100GB", **settings)
    assert file_of(bounded, tmp_path) == free


def test_orders_too_long_for_the_narrow_index_change_no_byte(tmp_path, monkeypatch):
    """int16 stands in for int32, so that a small text has the overflows of 2³¹ n-grams."""
    text = Corpus.of(markov_sentences(12_000, words=4000))

    def files(**bound):
        whole = lm_plugin.train(text, order=4, bits=8, **bound)
        assert whole.ngram_counts[0] < 2**15 < whole.ngram_counts[2]
        pruned = lm_plugin.compress(whole, ngrams=sum(whole.ngram_counts) // 2)
        return [file_of(model, tmp_path) for model in (whole, pruned)]

    expected = files()
    monkeypatch.setattr(arrays, "_NARROW", np.int16)
    assert files() == expected
    monkeypatch.setattr(counting, "_BYTES_PER_WORD", 10**7)
    assert files(memory="100GB") == expected


def test_a_cluster_changes_no_byte_even_if_a_worker_dies(tmp_path, cluster):
    with killing_a_busy_worker(cluster):
        remote = lm_plugin.train(Corpus.of(SENTENCES), scheduler=cluster.scheduler_address)
    assert file_of(remote, tmp_path) == file_of(lm_plugin.train(Corpus.of(SENTENCES)), tmp_path)
