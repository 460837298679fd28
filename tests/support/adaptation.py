"""Simulated documents with subjects, and adaptation written straight from its equations."""

import functools

import numpy as np

import lm_plugin
from lm_plugin.text.corpus import Corpus
from tests.support.texts import markov_sentences

SUBJECTS = ("SEA", "LAW", "FARM")


def subject_document(subject, seed, sentences=12):
    """Markov text in which every word of two letters, the rarer ones, belongs to the subject."""
    return [
        " ".join(subject + word if len(word) > 1 or word > "M" else word for word in line.split())
        for line in markov_sentences(sentences, 40, seed)
    ]


def subject_documents(count=60, first_seed=0):
    return [subject_document(SUBJECTS[i % 3], first_seed + i) for i in range(count)]


@functools.cache
def subject_corpus():
    return Corpus.of(line for document in subject_documents() for line in (*document, ""))


@functools.cache
def subject_topics(num_topics=8, **options):
    return lm_plugin.train_topics(subject_corpus(), num_topics, documents="blank-lines", **options)


class PlainAdaptation:
    """One document's rows, by summing over the vocabulary in float64."""

    def __init__(self, lm, topics=None, cache=False, strength=1.0):
        self.static = lm_plugin.Scorer(lm)
        self.state = self.static.start()
        self.cache, self.seen = cache, []
        self.prior = np.ones(1) if topics is None else topics.prior.astype(float)
        self.rate = 0 if topics is None else topics.settings.update_rate
        self.fast = self.slow = self.prior
        self.ratios = np.ones((len(lm.vocabulary), len(self.prior)))
        for word, ratios in zip(*topics.unpack()[:2]) if topics else ():
            if word in lm.vocabulary:
                self.ratios[lm.vocabulary.id(word)] = 1 - strength + strength * ratios

    def row(self):
        row = np.exp(self.static.row(self.state)) * (self.ratios @ self.fast)
        row /= row.sum()
        if not self.cache:
            return row
        unigrams, bigrams = np.zeros((2, len(row)))
        for age in range(1, min(len(self.seen), 511) + 1):
            word, weight = self.seen[-age], (self.seen[-age] > 2) * (1 - age / 512)
            unigrams[word] += weight
            if age < len(self.seen) and self.seen[-age - 1] == self.seen[-1] != 0:
                bigrams[word] += weight
        cached = 0.06 * unigrams / (unigrams.sum() + 80) + 0.08 * bigrams / (bigrams.sum() + 1.3)
        return (1 - cached.sum()) * row + cached

    def read(self, word):
        posterior = (0.78 * self.fast + 0.2 * self.slow + 0.02 * self.prior) * self.ratios[word]
        posterior /= posterior.sum()
        early = 1 / (len(self.seen) + 7)
        self.fast = self.fast + max(early, self.rate) * (posterior - self.fast)
        self.slow = self.slow + max(early, min(self.rate, 0.004)) * (posterior - self.slow)
        self.seen.append(word)
        self.state = self.static.step(self.state, word)[1]
