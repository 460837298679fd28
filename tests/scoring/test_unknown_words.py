"""Every family gives the words outside its vocabulary about the probability that they have."""

import numpy as np
import pytest

import lm_plugin
from lm_plugin import Scorer
from lm_plugin.rescore.nbest_scores import unknown_word_shift
from lm_plugin.scoring.scorer import model_of as model_in
from lm_plugin.text.vocabulary import UNKNOWN
from tests.support.acoustic import TOKENS
from tests.support.over_tokens import model_of
from tests.support.texts import markov_sentences

TEXT, NEW_TEXT = markov_sentences(4000, words=500), markov_sentences(300, words=500, seed=1)
FAMILIES = ["backoff", "varigram", "tree", "maxent", "clustered"]


def mean_unk_probability(lm):
    ids = lm.vocabulary.ids(" </s> ".join(NEW_TEXT).split())
    contexts = lm.trace(lm.start()[None], ids, np.array([0, len(ids)])).contexts
    return np.exp(lm.peek(contexts, np.arange(len(ids)), np.full_like(ids, UNKNOWN))).mean()


def mean_unknown_probability(lm):
    """What a search gives to all unknown words together, over the contexts of new text."""
    unknowns = model_in(Scorer(lm).over_tokens(TOKENS)).inner.unknowns
    return mean_unk_probability(lm) * np.exp(unknowns.log_factor)


def oov_rate(lm):
    return np.mean(lm.vocabulary.ids(" </s> ".join(NEW_TEXT).split()) == UNKNOWN)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_limited_vocabulary_keeps_its_rate_of_unknown_words(family):
    lm = model_of(TEXT, family=family, vocab_size=400)
    assert mean_unknown_probability(lm) == pytest.approx(oov_rate(lm), rel=0.4)
    in_rescoring = mean_unk_probability(lm) * np.exp(unknown_word_shift(Scorer(lm)))
    assert 0.2e-8 < in_rescoring < 5e-8


@pytest.mark.parametrize("family", FAMILIES)
def test_a_whole_vocabulary_leaves_unknown_words_a_little(family):
    assert 1e-4 < mean_unknown_probability(model_of(TEXT, family=family)) < 0.04


def test_a_mixture_does_not_count_one_member_s_words_as_unknown():
    tree, trigram = model_of(TEXT, family="tree", vocab_size=100), model_of(TEXT, vocab_size=400)
    both = lm_plugin.mix([tree, trigram])
    assert oov_rate(tree) > 3 * oov_rate(both)
    assert mean_unknown_probability(both) == pytest.approx(oov_rate(both), rel=0.5)
