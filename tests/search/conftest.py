import warnings

import pytest

import lm_plugin
from lm_plugin.text.corpus import Corpus
from tests.support.acoustic import TOKENS, TinyTransducer
from tests.support.texts import markov_sentences


@pytest.fixture(scope="session")
def lm():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*discounts")
        return lm_plugin.train(Corpus.of(markov_sentences(2000)))


@pytest.fixture(scope="session", params=["ctc", "transducer"])
def acoustic(request):
    return TinyTransducer() if request.param == "transducer" else TOKENS
