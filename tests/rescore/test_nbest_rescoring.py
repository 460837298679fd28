import json
import random

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, Scorer
from lm_plugin.rescore.nbest import Hypothesis, NbestList, write_nbest
from lm_plugin.rescore.nbest_scores import score_lists, unknown_word_shift
from lm_plugin.rescore.weights import RescoringWeights
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.transcripts import group_documents, read_transcripts, write_transcripts
from tests.support.commands import refusal, run
from tests.support.nbest import noisy_lists
from tests.support.texts import markov_sentences

WEIGHTS = RescoringWeights(0.7, 0.9, 1.5)


@pytest.fixture(scope="module")
def lm():
    return lm_plugin.train(Corpus.of(markov_sentences()))


def plain_rescoring(lists, scorer, start):
    """One hypothesis at a time, straight from the formula."""
    by_id, totals, chosen = {nbest.id: nbest for nbest in lists}, {}, {}
    for utterances in group_documents(by_id).values():
        history = start
        for name in utterances:
            totals[name] = []
            for hyp in by_id[name].hyps:
                words = hyp.text.split()
                oovs = sum(word not in scorer.vocabulary for word in words)
                log_prob = scorer.score(words, history) + oovs * unknown_word_shift(scorer)
                totals[name].append(hyp.score + 0.7 * log_prob + 0.9 * len(words) - 1.5 * oovs)
            chosen[name] = by_id[name].hyps[np.argmax(totals[name])].text if totals[name] else ""
            history = scorer.read([chosen[name]], history)
    return totals, chosen


@pytest.mark.parametrize("cache", [False, True])
def test_batches_agree_with_the_plain_loop_in_any_order(lm, cache):
    scorer = Scorer(lm, cache=cache)
    start = scorer.read("A B C")
    lists = [*noisy_lists(), NbestList("1-0-7", []), NbestList("1-0-999", [])]
    random.Random(0).shuffle(lists)
    totals, chosen = plain_rescoring(lists, scorer, start)
    rescored = lm_plugin.rescore(lists, scorer, WEIGHTS, history=start)
    assert [nbest.id for nbest in rescored] == [nbest.id for nbest in lists]
    assert {nbest.id: nbest.best for nbest in rescored} == chosen
    for old, new in zip(lists, rescored):
        expected = sorted(totals[new.id], reverse=True)
        assert [hyp.score for hyp in new.hyps] == pytest.approx(expected, abs=1e-4)
        acoustic = sorted(hyp.score - hyp.lm for hyp in new.hyps)
        assert acoustic == pytest.approx(sorted(hyp.score for hyp in old.hyps))


def test_a_token_bonus_counts_the_tokens_and_needs_them(lm):
    lists = [NbestList("a", [Hypothesis("AB", 0, "▁AB"), Hypothesis("AB", -1, "▁A B")])]
    for bonus, tokens in ((0.9, "▁AB"), (1.1, "▁A B")):
        assert lm_plugin.rescore(lists, Scorer(lm), token_bonus=bonus)[0].hyps[0].tokens == tokens
    with pytest.raises(LmPluginError, match="token_bonus needs"):
        lm_plugin.rescore(noisy_lists(3), Scorer(lm), token_bonus=1)


def test_wrong_arguments_are_named(lm):
    lists, scorer = noisy_lists(3), Scorer(lm)
    for cause, arguments in {
        "expected a Scorer": (lists, lm),
        "RescoringWeights": (lists, scorer, lm_plugin.Weights()),
        "expected lm_plugin.NbestList": ([["A", "B"]], scorer),
        "finite scores": ([NbestList("a", [Hypothesis("A", np.nan)])], scorer),
        "its own id": (lists * 2, scorer),
    }.items():
        with pytest.raises(LmPluginError, match=cause):
            lm_plugin.rescore(*arguments)
    with pytest.raises(LmPluginError, match="second pass"):
        lm_plugin.rescore(lists, scorer, two_pass=True)
    with pytest.raises(LmPluginError, match="did you mean 'lm_scale'"):
        lm_plugin.tune_rescoring(lists, scorer, fixed=["lmscale"])


def test_the_second_pass_sees_what_follows_but_not_the_utterance_itself(lm):
    scorer = Scorer(lm, cache=True)
    lists = [NbestList(f"a-{i}", [Hypothesis(text, 0)]) for i, text in enumerate(["AX B", "AX C"])]
    first = score_lists(lists, scorer, WEIGHTS, two_pass=True).features[0, 0, 0]
    assert first == pytest.approx(scorer.score("AX B", scorer.read("AX C")))
    assert first != pytest.approx(scorer.score("AX B"))


def test_the_first_pass_lm_can_be_taken_out(lm):
    lists = [NbestList("a", [Hypothesis("A", -5, lm=-1), Hypothesis("B", -6, lm=-4)])]
    scored = score_lists(lists, Scorer(lm), WEIGHTS)
    assert [scored.transcripts(RescoringWeights(0, 0, 0, r))["a"] for r in (0, 1)] == ["A", "B"]


def test_sentence_markers_are_not_scored_as_words(lm):
    lists = [NbestList("a", [Hypothesis("<s> A B </s>", 0), Hypothesis("A B", 0)])]
    marked, plain = score_lists(lists, Scorer(lm), WEIGHTS).features[0]
    assert marked.tolist() == plain.tolist()


def test_a_token_model_scores_the_tokens():
    scorer = Scorer(lm_plugin.train(Corpus.of(["▁FER RY ▁LEFT"] * 3)))
    lists = [NbestList("a", [Hypothesis("FERRY LEFT", 0, "▁FER RY ▁LEFT")])]
    features = score_lists(lists, scorer, WEIGHTS).features[0, 0]
    assert features[:3] == pytest.approx([scorer.score("▁FER RY ▁LEFT"), 2, 0])


@pytest.mark.parametrize(
    "written", ["a b c ab a b c d e", "A b, c. “Ab” a b c d e!", "A B C AB A B C D E."]
)
def test_case_and_punctuation_are_kept_but_not_scored(lm, written):
    def best(text):
        return lm_plugin.rescore([NbestList("a", [Hypothesis(text, 0)])], Scorer(lm))[0].hyps[0]

    with pytest.warns(LmPluginWarning, match="the hypotheses differ in") as caught:
        assert best(written)[:2] == (written, best("A B C AB A B C D E").score)
    assert len(caught) == 1


def test_set_up_mistakes_are_caught(lm):
    def lists(*texts):
        return [NbestList(f"u{i}", [Hypothesis(text, 0)]) for i, text in enumerate(texts)]

    with pytest.warns(LmPluginWarning, match="lacks 50%"):
        score_lists(lists("A FERRY"), Scorer(lm), WEIGHTS)
    with pytest.warns(LmPluginWarning, match="no history carries over"):
        score_lists(lists("A", "B"), Scorer(lm, cache=True), WEIGHTS)


def test_the_command_tunes_and_never_reads_the_test_references(lm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lm.save("lm")
    dev, test = noisy_lists(seed=2), noisy_lists()
    write_nbest("dev", [nbest._replace(ref=None) for nbest in dev])
    write_transcripts("dev-ref", {nbest.id: nbest.ref for nbest in dev})
    write_nbest("test", test)
    write_nbest("blind", [nbest._replace(ref=None) for nbest in test])
    options = ["--lm", "lm", "--cache", "--tune", "dev", "--oov-penalty", 2]

    assert "no reference for 60 utterances" in refusal("rescore", "test", *options, "-o", "hyp")
    assert not (tmp_path / "hyp").exists()
    options += ["--tune-ref", "dev-ref"]
    report = json.loads(run("rescore", "test", *options, "-o", "hyp", "--json").stdout)
    assert report["weights"]["oov_penalty"] == 2
    assert report["test"]["wer"] < 0.6 * report["test"]["first_pass"]
    assert "--oov-penalty 2" in run("rescore", "blind", *options, "-o", "blind-hyp").stdout
    assert read_transcripts("hyp") == read_transcripts("blind-hyp")


def test_tuning_on_the_lists_that_are_measured_is_pointed_out(lm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lm.save("lm")
    write_nbest("test", noisy_lists(10))
    write_nbest("dev", noisy_lists(10, seed=2))
    command = ["rescore", "test", "--lm", "lm", "-o", "hyp", "--tune"]
    assert "tuned on 10 utterances" in run(*command, "test").output
    assert "tuned on" not in run(*command, "dev").output
    assert "is an input" in refusal("rescore", "test", "--lm", "lm", "-o", "test")
