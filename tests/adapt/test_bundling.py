import json
import pickle
import shutil
from pathlib import Path

import pytest

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, Scorer
from lm_plugin.rescore.nbest import write_nbest
from tests.support.commands import refusal, run
from tests.support.nbest import noisy_lists

SENTENCE = "THE FERRY LEFT THE FERRY AT DAWN"


@pytest.fixture
def parts(example_folder, tmp_path, monkeypatch):
    """A model and its topics, which the working folder also holds as the one file `one.lmp`."""
    monkeypatch.chdir(tmp_path)
    lm = lm_plugin.load(example_folder / "books.lmp")
    topics = lm_plugin.load_topics(example_folder / "books.topics")
    lm_plugin.bundle(lm, topics, cache=True).save("one.lmp")
    Path("text").write_text(SENTENCE)
    return lm, topics


def test_it_scores_as_its_parts_do_and_arguments_override_it(parts):
    (lm, topics), one = parts, lm_plugin.load("one.lmp")
    weak, unigram = topics.with_defaults(strength=0.3), {"FERRY": 3}
    pairs = [
        (Scorer(one), Scorer(lm, topics, True)),
        (Scorer(one, static=True), Scorer(lm)),
        (Scorer(one, cache=False), Scorer(lm, topics)),
        (Scorer(one, weak), Scorer(lm, topics, True, strength=0.3)),
        (Scorer(one, unigram=unigram), Scorer(lm, cache=True, unigram=unigram)),
    ]
    scores = [ours.score(SENTENCE) for ours, _ in pairs]
    assert scores == [apart.score(SENTENCE) for _, apart in pairs]
    assert len(set(scores)) == len(pairs)
    assert Scorer(lm, lm_plugin.load_topics("one.lmp")).score(SENTENCE) == scores[2]
    with pytest.raises(LmPluginError, match="static scorer takes no"):
        Scorer(one, cache=True, static=True)


def test_a_scorer_of_it_pickles_as_the_path(parts):
    scorer = Scorer(lm_plugin.load("one.lmp"))
    assert len(data := pickle.dumps(scorer)) < 2000
    assert pickle.loads(data).score(SENTENCE) == scorer.score(SENTENCE)
    unsaved = Scorer(lm_plugin.bundle(*parts, cache=True))
    assert pickle.loads(pickle.dumps(unsaved)).score(SENTENCE) == scorer.score(SENTENCE)


def test_commands_adapt_unless_told_not_to(parts):
    def log_prob(*options):
        report = run("ppl", "text", "--lm", "one.lmp", "--json", *options).stdout
        return pytest.approx(json.loads(report)["log_prob"])

    assert log_prob("--save-history", "h") == Scorer(*parts, cache=True).score(SENTENCE)
    assert log_prob("--no-cache") == Scorer(*parts).score(SENTENCE)
    assert log_prob("--static") == Scorer(parts[0]).score(SENTENCE)
    assert "no use for a history" in refusal(
        "ppl", "text", "--lm", "one.lmp", "--static", "--history", "h"
    )


def test_info_accounts_for_every_byte(parts):
    facts = json.loads(run("info", "one.lmp", "--json").stdout)
    assert (facts["adaptation"], facts["topics"], facts["order"]) == ("topics and cache", 4, 3)
    assert sum(facts["bytes_by_part"].values()) == Path("one.lmp").stat().st_size
    assert "topics and cache" in run("info", "one.lmp").stdout


@pytest.mark.filterwarnings("ignore:the model lacks")
def test_stored_weights_are_the_defaults_and_the_topics_stay(parts):
    def weights(*options):
        command = ["rescore", "lists", "--lm", "one.lmp", "-o", "hyp", "--json", *options]
        return json.loads(run(*command).stdout)["weights"]

    write_nbest("lists", noisy_lists(10))
    write_nbest("dev", noisy_lists(30, seed=2))
    defaults, tuned = weights(), weights("--tune", "dev", "--store-weights")
    assert defaults != tuned == weights()
    assert weights("--lm-scale", 2) == {**tuned, "lm_scale": 2}
    one = lm_plugin.load("one.lmp")
    assert Scorer(one).score(SENTENCE) == Scorer(*parts, cache=True).score(SENTENCE)
    both = lm_plugin.bundle(one, weights={"ctc": lm_plugin.Weights(0.3)})
    assert both.describe()["stored_weights"].keys() == {"rescoring", "ctc"}

    run("export", "one.lmp", "-o", "lm.arpa")
    arguments = ["rescore", "lists", "--lm", "lm.arpa", "-o", "hyp", "--store-weights"]
    assert "cannot hold weights" in refusal(*arguments)


def test_weights_of_the_wrong_kind_are_refused(parts):
    for weights in (lm_plugin.Weights(), {"rescoring": lm_plugin.Weights()}, {"rnnt": None}):
        with pytest.raises(LmPluginError, match=r"search|must be an"):
            lm_plugin.bundle(parts[0], weights=weights)


def test_a_model_made_from_it_says_that_it_does_not_adapt(parts):
    with pytest.warns(LmPluginWarning, match="one.lmp adapts with its topics and cache"):
        lm_plugin.mix(["one.lmp", parts[0]])


def test_shrinking_a_bundle_s_topics_never_replaces_the_bundle(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "formats/bundle-1.lmp", tmp_path)
    assert "would be lost" in refusal("topics", path, "-o", path)
