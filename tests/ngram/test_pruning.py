import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm_plugin
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.ngram.discounting import KneserNey, WittenBell
from lm_plugin.ngram.pruning import CountPruner, TablePruner
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.text.corpus import Corpus
from tests.support.plain_ngram import PlainBackoff, as_dict, plain_counts
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

SENTENCES = markov_sentences(200, words=20)


@pytest.fixture(scope="module")
def counts():
    return count_ngrams(Corpus.of(SENTENCES), 3)


def test_a_loss_is_the_context_count_times_the_divergence(counts):
    pruner = CountPruner(counts, WittenBell.fit(counts))
    table, plain = pruner.table, plain_counts(SENTENCES, 2)
    events = sum(count for ngram, count in plain.items() if len(ngram) == 1 and ngram != ("<s>",))
    before = PlainBackoff(table)
    trigrams = [ngram for ngram in before.log_probs if len(ngram) == 3]
    for index in range(0, len(trigrams), 37):
        keep = [np.ones(len(level), dtype=bool) for level in table.ngram_set.levels]
        keep[2][index] = False
        log_probs = [values[mask] for values, mask in zip(table.log_probs, keep)]
        after = PlainBackoff(BackoffTable.normalised(table.ngram_set.subset(keep), log_probs))
        context = trigrams[index][:-1]
        p, q = before.distribution(context), after.distribution(context)
        expected = plain[context] / events * (p * np.log(p / q)).sum()
        assert pruner.losses[len(keep[1]) + index] == pytest.approx(expected, rel=1e-2, abs=5e-9)


@given(st.integers(0, 1500), st.booleans())
def test_the_count_is_exact_and_the_tree_stays_closed(counts, wanted, from_counts):
    pruner = CountPruner(counts, KneserNey.fit(counts))
    table = (pruner if from_counts else TablePruner(pruner.table)).prune(wanted).table
    assert table.ngram_set.ngram_count == min(wanted, counts.ngram_set.ngram_count)
    kept = as_dict(table.ngram_set, table.log_probs)
    assert all(ngram[1:] in kept and ngram[:-1] in kept for ngram in kept if len(ngram) > 1)
    assert kept.keys() <= as_dict(counts.ngram_set, counts.counts).keys()


def test_lower_orders_can_be_spared(counts):
    bigrams = len(counts.ngram_set.levels[1])
    pruned = CountPruner(counts, WittenBell.fit(counts)).prune(bigrams + 10, lowest_order=3)
    assert [len(level) for level in pruned.table.ngram_set.levels[1:]] == [bigrams, 10]


def test_kneser_ney_without_its_trigrams_counts_words_not_contexts(counts):
    keep = [np.full(len(level), depth < 2) for depth, level in enumerate(counts.ngram_set.levels)]
    assert np.array_equal(KneserNey.adjusted(counts.subset(keep), 1), counts.counts[1])


def test_estimating_again_beats_bare_pruning_which_beats_cutoffs():
    counts = count_ngrams(Corpus.of(markov_sentences(12_000, words=300)), 3)
    cut = lm_plugin.train(counts, cutoffs=[0, 8])
    ngrams = sum(cut.ngram_counts[1:])
    bare = lm_plugin.compress(lm_plugin.train(counts), ngrams=ngrams)
    again = lm_plugin.train(counts, ngrams=ngrams)
    test = markov_sentences(1000, words=300, seed=1)
    scores = [lm_plugin.Scorer(model).score_batch(test).sum() for model in (cut, bare, again)]
    assert scores[0] < scores[1] < scores[2]
