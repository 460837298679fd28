import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.ngram.discounting import DISCOUNTINGS
from lm_plugin.ngram.merging import with_commonest_words
from lm_plugin.ngram.pruning import CountPruner
from lm_plugin.text.corpus import Corpus
from tests.support.plain_ngram import as_dict
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

words = st.sampled_from([*"AAABBCDEFGH", "<unk>"])
texts = st.lists(st.lists(words, min_size=1).map(" ".join), min_size=5)


def frequent(counts, cutoff):
    every = as_dict(counts.ngram_set, counts.counts)
    return {ngram: count for ngram, count in every.items() if count > cutoff}


@given(texts, st.integers(1, 4), st.integers(1, 6), st.integers(0, 3))
def test_frequent_ngrams_have_the_counts_of_the_text_in_fewer_words(text, order, size, cutoff):
    corpus = Corpus.of(text)
    quick = with_commonest_words(count_ngrams(corpus, order), size, cutoff)
    assert frequent(quick, cutoff) == frequent(count_ngrams(corpus.limited(size), order), cutoff)


@pytest.mark.parametrize("smoothing", ["kneser-ney", "witten-bell"])
def test_a_shortlist_is_the_model_of_the_limited_text_with_a_cutoff(smoothing):
    corpus = Corpus.of(markov_sentences(400, words=60))
    counts, limited = count_ngrams(corpus, 3), count_ngrams(corpus.limited(30), 3)
    estimator = DISCOUNTINGS[smoothing].fit(counts)
    quick = CountPruner(counts, estimator).shortlist(10, words=30).table
    plain = estimator.estimate(limited.subset(limited.above([0, 2])))
    assert as_dict(quick.ngram_set, quick.log_probs) == as_dict(plain.ngram_set, plain.log_probs)


def test_a_shortlist_is_never_shorter_than_was_asked():
    counts = count_ngrams(Corpus.of(markov_sentences(400, words=60)), 3)
    pruner = CountPruner(counts, DISCOUNTINGS["kneser-ney"].fit(counts))
    whole, repeated, thrice = (sum((c > n).sum() for c in counts.counts[1:]) for n in range(3))
    asked = [whole + 1, repeated + 1, repeated, thrice + 1, thrice, 0]
    found = [pruner.shortlist(count).ngram_count for count in asked]
    assert found == [whole, whole, repeated, repeated, thrice, thrice]
