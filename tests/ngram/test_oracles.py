"""Our estimators against other toolkits' output; tests/cases/estimators says how it was made."""

import math
from pathlib import Path

import pytest

import lm_plugin
from lm_plugin.ngram.arpa import read_arpa
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.ngram.discounting import Absolute, WittenBell
from lm_plugin.text.corpus import Corpus
from tests.support.plain_ngram import PlainBackoff
from tests.support.texts import markov_sentences

CASES = Path(__file__).parents[1] / "cases" / "estimators"
SENTENCES = markov_sentences(120, words=150)


def output_of(name):
    return PlainBackoff(read_arpa(CASES / f"{name}.arpa.gz"))


@pytest.mark.parametrize(("name", "cutoffs"), [("lmplz", None), ("lmplz-cutoffs", [0, 1, 2])])
def test_kneser_ney_is_lmplz_s_entry_for_entry(name, cutoffs):
    ours = PlainBackoff(lm_plugin.train(Corpus.of(SENTENCES), cutoffs=cutoffs).unpack())
    theirs = output_of(name)
    assert ours.log_probs == pytest.approx(theirs.log_probs, abs=1e-5)
    assert ours.log_backoffs == pytest.approx(theirs.log_backoffs, abs=1e-5)


@pytest.mark.parametrize(("name", "kind"), [("irstlm-wb", WittenBell), ("irstlm-sb", Absolute)])
def test_discounts_are_irstlm_s(name, kind):
    """IRSTLM smooths unigrams its own way, so this compares each order's share."""

    def shares(model):
        return {
            ngram: math.exp(log_prob)
            - math.exp(model.log_backoffs[ngram[:-1]] + model.log_probs[ngram[1:]])
            for ngram, log_prob in model.log_probs.items()
            if len(ngram) > 1 and "<s>" not in ngram
        }

    counts = count_ngrams(Corpus.of([" ".join(SENTENCES)]), 3)
    spectra = kind.count_histograms(counts)
    # It pads the text, and so sees `<s> <s> word` once and `<s> <s> <s>` twice.
    spectra[2][1] += 1
    spectra[2][2] += 1
    ours = PlainBackoff(kind(spectra).estimate(counts))
    assert shares(ours) == pytest.approx(shares(output_of(name)), abs=1e-5)
