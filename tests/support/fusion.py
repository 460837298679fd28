"""Small scorers and simulated speech, for the adapters' tests."""

import functools

import lm_plugin
from lm_plugin import Scorer
from lm_plugin.evaluate.wer import measure
from lm_plugin.text.corpus import Corpus
from tests.support.acoustic import TOKENS, noisy_set, tokens_of
from tests.support.texts import markov_sentences

REFERENCES, FRAMES = noisy_set(markov_sentences(16, seed=1), clarity=5)


def pieces_of(sentence):
    return " ".join(TOKENS[token] for token in tokens_of(sentence))


@functools.cache
def word_model():
    return lm_plugin.train(Corpus.of(markov_sentences()), smoothing="witten-bell")


@functools.cache
def token_model(order=3):
    # The last line gives every token a probability of its own.
    lines = [*map(pieces_of, markov_sentences()), " ".join(TOKENS[3:])]
    return lm_plugin.train(Corpus.of(lines), order=order, smoothing="witten-bell")


def word_scorer(**options):
    return Scorer(word_model(), **options)


def token_scorer(order=3, **options):
    return Scorer(token_model(order), **options)


def text_of(tokens):
    return "".join(TOKENS[token] for token in tokens).replace("▁", " ").strip()


def error_rate(texts):
    """The WER of a text for each of ``FRAMES``."""
    return measure(REFERENCES, dict(zip(FRAMES, texts))).rate
