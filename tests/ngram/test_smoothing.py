import functools
import math
from collections import Counter

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.ngram.deleted_interpolation import DeletedInterpolation, bucket_of
from lm_plugin.ngram.katz import good_turing_ratios
from lm_plugin.ngram.pruning import CountPruner, TablePruner
from lm_plugin.ngram.smoothing import SMOOTHINGS, fit_estimator
from lm_plugin.text.corpus import Corpus
from tests.support.plain_ngram import PlainBackoff, by_context, context_sums, plain_counts
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

ORDER = 3
SENTENCES = markov_sentences(300, words=400)
COUNTS = plain_counts(SENTENCES, ORDER)
WORDS = ["<unk>", *(ngram[0] for ngram in COUNTS if len(ngram) == 1 and ngram != ("<s>",))]
QUERIES = [
    ngram
    for ngram in plain_counts(markov_sentences(25, 400, seed=1), ORDER)
    if ngram[-1] != "<s>" and all((word,) in COUNTS for word in ngram)
]


def estimate(smoothing, sentences=SENTENCES, order=ORDER):
    corpus = Corpus.of(sentences)
    counts = count_ngrams(corpus, order)
    return fit_estimator(smoothing, counts, corpus).estimate(counts)


def assert_gives(table, prob):
    plain = PlainBackoff(table)
    ours = [plain.log_prob(ngram[:-1], ngram[-1]) for ngram in QUERIES]
    assert ours == pytest.approx([math.log(prob(q[:-1], q[-1])) for q in QUERIES], abs=1e-5)


def interpolating(counts, share):
    """share(count, the context's counts, order) + what is left · the lower order."""
    contexts = by_context(counts)

    @functools.cache
    def shares_after(context):
        seen = {w: c for w, c in contexts[context].items() if c}
        return {w: share(c, seen, len(context) + 1) for w, c in seen.items()}

    def prob(context, word):
        lower = prob(context[1:], word) if context else 1 / len(WORDS)
        shares = shares_after(context)
        return shares.get(word, 0) + (1 - sum(shares.values())) * lower

    return prob


def lower_orders_counting(passed_down):
    counts = {
        ngram: c if len(ngram) == ORDER or ngram[0] == "<s>" else 0 for ngram, c in COUNTS.items()
    }
    for ngram, count in COUNTS.items():
        if len(ngram) > 1:
            counts[ngram[1:]] += passed_down(count)
    return counts


def spectra(counts):
    return {
        order: Counter(
            c for ngram, c in counts.items() if len(ngram) == order and ngram != ("<s>",)
        )
        for order in range(1, ORDER + 1)
    }


def test_kneser_ney():
    counts = lower_orders_counting(lambda count: 1)
    spectrum = spectra(counts)

    def share(count, seen, order):
        n, r = spectrum[order], min(count, 3)
        discount = r - (r + 1) * n[1] / (n[1] + 2 * n[2]) * n[r + 1] / n[r]
        return (count - discount) / sum(seen.values())

    assert_gives(estimate("kneser-ney"), interpolating(counts, share))


@pytest.mark.parametrize("smoothing", ["absolute", "absolute-singleton"])
def test_absolute_discounting(smoothing):
    counts = COUNTS if smoothing == "absolute" else lower_orders_counting(lambda count: count == 1)
    spectrum = spectra(counts)

    def share(count, seen, order):
        n = spectrum[order]
        return (count - n[1] / (n[1] + 2 * n[2])) / sum(seen.values())

    assert_gives(estimate(smoothing), interpolating(counts, share))


def test_witten_bell():
    prob = interpolating(COUNTS, lambda count, seen, _: count / (sum(seen.values()) + len(seen)))
    assert_gives(estimate("witten-bell"), prob)


def test_witten_bell_by_hand():
    # Five events of three kinds, over four possible words; B is followed by two kinds, once each.
    plain = PlainBackoff(estimate("witten-bell", ["A B A B"], order=2))
    unigram = 2 / 8 + 3 / 8 / 4
    assert math.exp(plain.log_prob(["B"], "A")) == pytest.approx(1 / 4 + 2 / 4 * unigram)


def test_good_turing_by_hand():
    # A = 3 · 10 / 100; r*/r is 0.6 for singletons and 0.5 for doubles.
    assert good_turing_ratios([0, 100, 30, 10]) == pytest.approx([0, 0.3 / 0.7, 0.2 / 0.7])


def test_katz():
    contexts = by_context(COUNTS)
    ratios = {
        order: good_turing_ratios([n[r] for r in range(7)]) or [0, 0.5]
        for order, n in spectra(COUNTS).items()
    }

    @functools.cache
    def prob(context, word):
        seen, ratio = contexts[context], ratios[len(context) + 1]
        kept = {w: c * (ratio[c] if c < len(ratio) else 1) for w, c in seen.items()}
        total = sum(seen.values()) + (kept == seen)
        left = 1 - sum(kept.values()) / total
        if not context:
            return kept.get(word, 0) / total + left / len(WORDS)
        if word in seen:
            return kept[word] / total
        return left * prob(context[1:], word) / (1 - sum(prob(context[1:], w) for w in seen))

    assert_gives(estimate("katz"), prob)


def test_deleted_interpolation_follows_its_weights_and_they_are_the_likeliest():
    held_out = markov_sentences(1500, words=400, seed=2)
    counts = count_ngrams(Corpus.of(SENTENCES), ORDER)
    fitted = DeletedInterpolation(counts, Corpus.of(held_out), is_counted=False)

    def share(count, seen, order):
        total = sum(seen.values())
        return fitted.weights[order - 1][bucket_of(np.array(total))] * count / total

    assert_gives(fitted.estimate(counts), interpolating(COUNTS, share))

    def likelihood(factor):
        fitted.weights[-1] = best * factor
        return sum(map(PlainBackoff(fitted.estimate(counts)).score, held_out))

    best = fitted.weights[-1]
    assert likelihood(1) > max(likelihood(0.85), likelihood(1.15))


def test_holding_out_counted_text_is_the_same_as_never_counting_it():
    whole = Corpus.of(SENTENCES)
    rest, held = (
        Corpus.of(SENTENCES[50:]).with_vocabulary(whole.vocabulary),
        Corpus.of(SENTENCES[:50]),
    )
    counted = DeletedInterpolation(count_ngrams(whole, ORDER), held, is_counted=True)
    apart = DeletedInterpolation(count_ngrams(rest, ORDER), held, is_counted=False)
    assert np.allclose(counted.weights, apart.weights)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize(
    ("sentences", "size"),
    [(markov_sentences(150, words=25), None), (markov_sentences(150), 3), (["A"], None)],
    ids=["ordinary", "every word seen everywhere", "one word"],
)
def test_every_context_sums_to_one_before_and_after_pruning(smoothing, sentences, size):
    corpus = Corpus.of(sentences).limited(size)
    counts = count_ngrams(corpus, 4)
    estimator = fit_estimator(smoothing, counts, corpus)
    whole, third = estimator.estimate(counts), counts.ngram_set.ngram_count // 3
    for table in (
        whole,
        estimator.estimate(counts, counts.above([0, 1, 2])),
        CountPruner(counts, estimator).prune(third).table,
        CountPruner(counts, estimator).with_words(2).prune(third).table,
        TablePruner(whole).prune(third).table,
        TablePruner(whole).with_words(2).prune(third).table,
    ):
        assert context_sums(table) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("smoothing", ["kneser-ney", "absolute", "katz"])
def test_a_fallback_is_announced(smoothing):
    with pytest.warns(LmPluginWarning, match="cannot be estimated for order .*falling back"):
        estimate(smoothing, ["A B", "B A"])


def test_deleted_interpolation_from_counts_needs_text():
    with pytest.raises(LmPluginError, match="--held-out"):
        fit_estimator("jelinek-mercer", count_ngrams(Corpus.of(["A"]), 2))
