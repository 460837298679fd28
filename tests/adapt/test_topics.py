import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm_plugin
from lm_plugin import History, LmPluginError, LmPluginWarning, Scorer
from lm_plugin.adapt import documents, plsa
from lm_plugin.adapt.topics import Topics, TopicTable
from lm_plugin.text.corpus import Corpus
from tests.support.adaptation import SUBJECTS, subject_corpus, subject_topics
from tests.support.cluster import killing_a_busy_worker
from tests.support.texts import spell

FORMATS = Path(__file__).parents[1] / "formats"
META = {"settings": {}, "training": {}}


def train(num_topics=8, **options):
    return lm_plugin.train_topics(subject_corpus(), num_topics, documents="blank-lines", **options)


def random_table(topic_count, seed, words=120):
    rng = np.random.default_rng(seed)
    prior = rng.dirichlet(np.full(topic_count, 9.0)).astype(np.float32)
    ratios = (0.95 * rng.dirichlet(np.full(topic_count, 0.05), words) / prior + 0.05).astype("f4")
    names = sorted(map(spell, range(words)))
    return TopicTable(names, ratios, prior, rng.dirichlet(np.ones(words)))


@pytest.mark.parametrize("beta", [1.0, 0.8])
def test_the_e_step_is_hofmanns(beta, monkeypatch):
    monkeypatch.setattr(documents, "_BLOCK_DOCUMENTS", 4)
    rng = np.random.default_rng(0)
    ids, starts = rng.integers(0, 12, 200).astype(np.int32), np.arange(0, 201, 20)
    (shard,), _ = documents.count_documents(ids, starts)
    word_probs = rng.dirichlet(np.ones(12), 3).T.astype(np.float32, order="C")
    mixtures = rng.dirichlet(np.ones(3), 10).astype(np.float32)
    counts = np.array([np.bincount(run[run > 2], minlength=12) for run in ids.reshape(10, 20)])
    joint = (mixtures[:, None] * word_probs) ** beta
    expected = counts[:, :, None] * joint / joint.sum(axis=2, keepdims=True)
    by_word, new = plsa.expectation(shard, mixtures, word_probs**beta, beta)
    np.testing.assert_allclose(by_word, expected.sum(axis=0), rtol=1e-4)
    by_document = expected.sum(axis=1) + 0.01
    np.testing.assert_allclose(new, by_document / by_document.sum(1, keepdims=True), rtol=1e-4)


@given(st.lists(st.integers(1, 500), min_size=1, max_size=8), st.integers(1, 200))
def test_pieces_keep_every_boundary_and_stay_near_their_length(lengths, length):
    starts = np.cumsum([0, *lengths])
    pieces = documents.cut(starts, length)
    assert set(starts) <= set(pieces)
    assert 0 < np.diff(pieces).min() <= np.diff(pieces).max() <= 1.5 * length + 1


def test_topics_find_the_subjects_and_training_stops_by_itself(topics):
    found = {
        re.match("|".join(SUBJECTS) + "|", words[0])[0] for words in topics.characteristic_words()
    }
    assert found >= set(SUBJECTS)
    assert 1 < topics.describe()["training"]["passes"] < plsa.MAX_PASSES
    table = topics.unpack()
    np.testing.assert_allclose(table.ratios @ table.prior, 1, atol=0.01)


def test_the_seed_alone_decides_the_file(monkeypatch, tmp_path):
    monkeypatch.setattr(documents, "_SHARD_DOCUMENTS", 10)
    for name, options in {"a": {"threads": 1}, "b": {"threads": 3}, "c": {"seed": 1}}.items():
        train(**options).save(tmp_path / name)
    a, b, c = ((tmp_path / name).read_bytes() for name in "abc")
    assert a == b != c


def test_a_cluster_that_loses_a_worker_trains_the_same_topics(cluster, monkeypatch):
    monkeypatch.setattr(documents, "_SHARD_DOCUMENTS", 20)
    with killing_a_busy_worker(cluster):
        remote = train(passes=3, scheduler=cluster.scheduler_address)
    np.testing.assert_allclose(remote.unpack().ratios, train(passes=3).unpack().ratios, 0.02, 0.02)


@pytest.mark.parametrize("text", [["A"], ["A B", "", "<unk>", "", "B"]])
def test_a_tiny_text_trains_with_a_warning(text, lm):
    with pytest.warns(LmPluginWarning, match="too few"):
        topics = lm_plugin.train_topics(Corpus.of(text), documents="blank-lines")
    scorer = Scorer(lm, topics)
    assert np.exp(scorer.row(scorer.start(scorer.read("A B A")))).sum() == pytest.approx(1)


@given(st.sampled_from([1, 2, 5, 64, 256, 600]), st.floats(0.05, 1), st.integers(0, 99))
def test_a_file_fits_its_size_and_keeps_each_words_peak_and_mean(topic_count, share, seed):
    table = random_table(topic_count, seed)
    whole = Topics.pack(table, META)
    errors = np.abs(whole.unpack().ratios - table.ratios).max(axis=1)
    assert (errors < 0.006 * table.ratios.max(axis=1)).all()
    least = 1000 + 4 * topic_count
    size = int(least + share * (whole.nbytes - least))
    small = Topics.pack(table, META, size)
    assert small.nbytes <= size
    words, ratios, prior, _ = small.unpack()
    original = table.ratios[[table.words.index(word) for word in words]]
    peaks = np.arange(len(words)), original.argmax(axis=1)
    np.testing.assert_allclose(ratios[peaks], original[peaks], rtol=0.002)
    np.testing.assert_allclose(ratios @ prior, 1, atol=0.03)


def test_a_size_is_used_up_and_one_too_small_is_refused_with_the_least():
    whole = Topics.pack(random_table(64, 0), META)
    assert 3700 < whole.shrunk("4kB").nbytes <= 4000
    with pytest.raises(LmPluginError, match="the least is") as refusal:
        whole.shrunk(100)
    least = int(re.search(r"is (\d+) bytes", str(refusal.value))[1])
    assert len(whole.shrunk(least).unpack().words) > 0


@pytest.mark.parametrize("part", ["codes", "levels", "prior"])
def test_parts_that_do_not_fit_are_refused(part):
    contents = subject_topics().contents
    arrays = {**contents.arrays, part: contents.arrays[part][:0]}
    with pytest.raises(LmPluginError, match="build it again"):
        Topics(dataclasses.replace(contents, arrays=arrays))


def test_version_1_files_still_open():
    lm = lm_plugin.load(FORMATS / "backoff-1.lmp")
    scorer = Scorer(lm, lm_plugin.load_topics(FORMATS / "topics-1.topics"), cache=True)
    history = History.load(FORMATS / "history-1.history")
    assert scorer.score("A B C", history) == pytest.approx(-6.81238, abs=1e-4)
