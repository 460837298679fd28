import functools
import json
import random
import re
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, Scorer, Sentences
from lm_plugin.text.corpus import Corpus
from lm_plugin.training import tree_mixture
from lm_plugin.training.held_out import FINDINGS, HeldOut, learn_topics
from lm_plugin.training.split import TopicValue, best_split
from tests.support.adaptation import SUBJECTS, subject_document
from tests.support.commands import refusal, run
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore:kneser-ney discounts")


def documents(count, first_seed=0):
    return [subject_document(SUBJECTS[i % 3], first_seed + i, 100) for i in range(count)]


# One text, with nothing to say where a subject ends.
TEXT = [line for document in documents(40) for line in document]
UNSEEN = documents(6, 100)


@functools.cache
def trained(size):
    return lm_plugin.train(Sentences(TEXT), size=size, adapt=True)


def perplexity(lm, **options):
    return lm_plugin.perplexity(Sentences.by_document(UNSEEN), Scorer(lm, **options)).perplexity


def test_it_fits_and_beats_a_static_model_and_the_cache_alone(tmp_path):
    trained(15_000).save(tmp_path / "lm")
    lm, static = lm_plugin.load(tmp_path / "lm"), lm_plugin.train(Sentences(TEXT), size=15_000)
    assert 13_000 < (tmp_path / "lm").stat().st_size <= 15_000
    assert lm.describe()["adaptation"] == "topics and cache"
    assert perplexity(lm) < min(perplexity(static), perplexity(static, cache=True))


def test_weights_for_every_search_still_fit_in_the_size():
    tuned = lm_plugin.Weights(0.512, 0.625, 0.234, 0.123, 0.456, -0.789)
    weights = {"ctc": tuned, "transducer": tuned, "rescoring": lm_plugin.RescoringWeights()}
    assert lm_plugin.bundle(trained(15_000), weights=weights).nbytes <= 15_000


def test_compressing_keeps_the_adaptation_and_the_weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    large = lm_plugin.bundle(trained(None), weights={"ctc": lm_plugin.Weights(0.3)})
    large.save("large")
    for option in (["--size", "15kB"], ["--bits", 4]):
        facts = json.loads(run("compress", "large", "-o", "small", "--json", *option).stdout)
        assert facts["bytes"] <= (15_000 if "15kB" in option else large.nbytes // 2)
        assert facts["adaptation"] == "topics and cache"
        assert facts["stored_weights"]["ctc"]["lm_scale"] == 0.3
    with pytest.warns(LmPluginWarning, match="topics are left out"):
        assert lm_plugin.compress(large, size="4kB").describe()["adaptation"] == "cache"


def test_shuffled_sentences_get_no_topics_and_sorted_ones_a_warning():
    shuffled = random.Random(0).sample(TEXT, len(TEXT))
    ordered = learn_topics(Corpus.of(TEXT)).contents.meta[FINDINGS]
    mixed = learn_topics(Corpus.of(shuffled)).contents.meta[FINDINGS]
    assert abs(mixed["topics_gain"]) < 0.005 and ordered["topics_gain"] > 0.05
    with pytest.warns(LmPluginWarning, match="sorted"):
        lm = lm_plugin.train(Sentences(sorted(TEXT)), size="15kB", adapt=True, order=2)
    assert lm.describe()["adaptation"] == "cache"


def test_text_with_no_subjects_gets_a_model_that_does_not_adapt():
    rng = np.random.default_rng(0)
    text = [" ".join(map(str, rng.zipf(1.5, 10) % 50)) for _ in range(3000)]
    with pytest.warns(LmPluginWarning, match="does not adapt"):
        assert not Scorer(lm_plugin.train(Sentences(text), adapt=True, order=2)).adapts


@pytest.mark.parametrize(
    "text", [["A"], TEXT[:50], [" ".join(TEXT)]], ids=["word", "short", "line"]
)
def test_odd_texts_adapt_with_the_cache_alone(text):
    lm = lm_plugin.train(Sentences(text), size="10kB", adapt=True)
    assert lm.nbytes <= 10_000 and lm.describe()["adaptation"] == "cache"
    assert np.isfinite(Scorer(lm).score("A B"))


def test_the_order_rises_where_longer_contexts_tell_more():
    rng = random.Random(0)
    text = [f"{(word := rng.choice('ABCDEFGH'))} X Y {word}" for _ in range(5000)]
    with pytest.warns(LmPluginWarning):
        assert lm_plugin.train(Sentences(text), adapt=True).describe()["order"] == 4
    assert trained(15_000).describe()["order"] == 3


def test_held_out_passages_are_whole_sentences_that_the_rest_lacks():
    corpus = Corpus.of(f"A {number} B" for number in range(8000))
    held = HeldOut.of(corpus)
    numbers = np.concatenate([passage.reshape(-1, 5)[:, 2] for passage in held.passages])
    assert len(numbers) == pytest.approx(400, abs=5) and not np.isin(numbers, held.rest.ids).any()
    assert len(held.rest.ids) + 5 * len(numbers) == len(corpus.ids)


def test_the_split_follows_what_each_part_gains():
    counts = np.floor(3e6 / np.arange(1, 200_000) ** 1.2) + 1
    topics = TopicValue(0.12, 100_000, 7_000_000)
    splits = [best_split(size, counts, topics, False) for size in (2e5, 1e6, 4e6, 1e9)]
    for smaller, larger in zip(splits, splits[1:]):
        assert all(0 <= less <= more for less, more in zip(smaller, larger))
    assert splits[-1][:2] == (len(counts), 7_000_000)
    assert best_split(4e6, counts, topics._replace(gain=0.02), False)[1] < splits[2].topic_bytes
    assert best_split(2e6, counts, topics, fixed_words=True).words == len(counts)


def test_the_command_takes_ready_topics_and_names_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("text").write_text("\n".join(TEXT))
    run("count", "text", "-o", "counts")
    trained(None).save("whole")
    command = ["train", "counts", "-o", "lm", "--size", "15kB"]
    assert "add --topics" in refusal(*command, "--adapt")
    assert "add --adapt" in refusal(*command, "--topics", "whole")
    facts = json.loads(run(*command, "--adapt", "--topics", "whole", "--json").stdout)
    assert facts["adaptation"] == "topics and cache" and facts["bytes"] <= 15_000
    with pytest.raises(LmPluginError, match=r"no model fits in 1\.2 kB") as refused:
        lm_plugin.train("counts", size=1200, adapt=True, topics="whole")
    smallest = int(re.search(r"takes (\d+) bytes", str(refused.value))[1])
    with pytest.warns(LmPluginWarning, match="topics are left out"):
        lm = lm_plugin.train("counts", size=smallest, adapt=True, topics="whole")
    assert lm.nbytes <= smallest


def test_words_that_are_longer_than_the_split_assumes_still_fit():
    rng = random.Random(0)
    words = ["".join(rng.choices("абвгдежзиклмнопрстуфхцчшщыэюя", k=12)) for _ in range(4000)]
    text = Sentences([rng.choices(words, k=10) for _ in range(1500)])
    assert lm_plugin.train(text, size="25kB", adapt=True).nbytes <= 25_000
    assert lm_plugin.compress(lm_plugin.train(text, adapt=True), size="25kB").nbytes <= 25_000


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"family": "varigram"}, {"units": "morphs", "vocab_size": 40}])
def test_other_kinds_of_model_adapt_too(options):
    lm = lm_plugin.train(Sentences(TEXT), size="25kB", adapt=True, **options)
    assert lm.nbytes <= 25_000 and perplexity(lm) < perplexity(lm, static=True)
    assert lm_plugin.compress(lm, size="15kB").nbytes <= 15_000


def test_version_1_still_opens():
    lm = lm_plugin.load(Path(__file__).parents[1] / "formats" / "bundle-1.lmp")
    assert Scorer(lm).stored_weights["ctc"]["lm_scale"] == 0.45
    scores = [Scorer(lm, static=static).score("A SEAN B SEAN") for static in (False, True)]
    assert scores == pytest.approx([-17.8103, -18.1846], abs=1e-4)


@pytest.fixture(scope="module")
def large_text():
    """Stands for millions of words: the sizes from which a tree is mixed in are lowered."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree_mixture, "_LEAST_WORDS", 10_000)
        patch.setattr(tree_mixture, "_LEAST_STATIC_BYTES", 40_000)
        yield Sentences(markov_sentences(2500, words=3000))


@pytest.fixture(scope="module")
def with_tree(large_text, tmp_path_factory):
    path = tmp_path_factory.mktemp("tree") / "lm"
    lm_plugin.train(large_text, size=60_000, adapt=True).save(path)
    return path


def test_a_large_text_gets_a_tree_within_the_size(with_tree):
    lm = lm_plugin.load(with_tree)
    assert lm.describe()["members"] == ["tree", "backoff"]
    assert 50_000 < with_tree.stat().st_size <= 60_000
    scorer = Scorer(lm)
    assert np.exp(scorer.row(scorer.start(scorer.read("A B")))).sum() == pytest.approx(1, abs=1e-4)
    assert "tree" in run("info", with_tree).stdout


@pytest.mark.parametrize("options", [{"order": 3}, {"bits": 6}, {"size": 30_000}])
def test_a_small_size_or_an_n_gram_s_option_leaves_the_tree_out(large_text, options):
    lm = lm_plugin.train(large_text, **{"size": 60_000, **options}, adapt=True)
    assert lm.describe()["family"] == "backoff"


def test_compressing_keeps_the_tree_while_it_is_the_smaller_part(with_tree):
    smaller = lm_plugin.compress(with_tree, size=52_000)
    assert smaller.nbytes <= 52_000 and smaller.describe()["members"] == ["tree", "backoff"]
    with pytest.warns(LmPluginWarning, match="tree is left out"):
        smallest = lm_plugin.compress(with_tree, size=20_000)
    assert smallest.nbytes <= 20_000 and smallest.describe()["family"] == "backoff"


def test_an_export_has_the_n_gram_and_says_that_the_tree_is_lost(with_tree, tmp_path):
    printed = run("export", with_tree, "--static", "-o", tmp_path / "lm.arpa").output
    assert "is a decision tree, which an ARPA file loses" in printed
    exported, member = (
        lm_plugin.load(tmp_path / "lm.arpa"),
        lm_plugin.load(with_tree).static.models[1],
    )
    assert Scorer(exported).score("A B C") == pytest.approx(Scorer(member).score("A B C"), abs=1e-4)
