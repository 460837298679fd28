"""Probabilistic latent semantic analysis, P(w | d) = Σ_t P(w | t) P(t | d), by tempered EM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.adapt.documents import Documents, Shard
from lm_plugin.adapt.settings import Settings
from lm_plugin.adapt.topic_weights import dot, update_topic_weights
from lm_plugin.base.arrays import Array
from lm_plugin.base.cluster import Workers
from lm_plugin.base.progress import progress
from lm_plugin.jit.compiled import vector_kernel

MAX_PASSES = 60
# Held-out gains below this, in nats a word, do not pay for a pass.
_LEAST_GAIN = 2e-4
# The first passes move the documents' topic weights more than the topics, and may lose a little.
_LEAST_PASSES = 5
# β is multiplied by this whenever the held-out text stops gaining.
_COOLING = 0.95
_TOPIC_PSEUDO_COUNT = 0.01
_WORD_PSEUDO_COUNT = 1.0


class Plsa(NamedTuple):
    #: float32 [words, topics]: how often topic t is expected to have produced word w.
    counts: Array
    #: How many passes of EM gave these counts.
    passes: int
    #: ``None`` if the text was too short to hold any out.
    held_out_perplexity: float | None


def fit_plsa(
    documents: Documents,
    word_count: int,
    topic_count: int,
    seed: int,
    max_passes: int,
    workers: Workers,
    threads: int | None = None,
) -> Plsa:
    """Hofmann's schedule: when held-out text stops gaining, lower β; if that fails too, stop.

    Shards are summed in order, so the result does not depend on the number of threads.
    """
    shards, held_out = documents
    counts = _seeded_counts(shards, word_count, topic_count, np.random.default_rng(abs(seed)))
    word_probs = word_probabilities(counts)
    uniform = np.full((1, topic_count), 1 / topic_count, dtype=np.float32)
    document_topics = [uniform.repeat(shard.document_count, axis=0) for shard in shards]
    remote_shards = [workers.broadcast(shard) for shard in shards]
    best, best_loss, beta, just_cooled = Plsa(counts, 0, None), np.inf, 1.0, False
    with progress("Training topics", total=max_passes, unit="pass") as bar:
        for done in range(1, max_passes + 1):
            tempered = workers.broadcast(_tempered(word_probs, beta))
            calls = [(*task, tempered, beta) for task in zip(remote_shards, document_topics)]
            counts = np.zeros_like(counts)
            for index, (expected, weights) in enumerate(workers.map(expectation, calls, threads)):
                counts += expected
                document_topics[index] = weights
            word_probs = word_probabilities(counts)
            bar.update()
            if not any(map(len, held_out)):
                best = Plsa(counts, done, None)
                continue
            loss = _held_out_loss(held_out, word_probs, topic_prior(counts))
            bar.set_postfix_str(f"held-out perplexity {np.exp(loss):.1f}, β {beta:.2f}", False)
            stalled = loss > best_loss - _LEAST_GAIN and done > _LEAST_PASSES
            if loss < best_loss or done <= _LEAST_PASSES:
                best, best_loss = Plsa(counts, done, float(np.exp(loss))), loss
            if stalled and just_cooled:
                break
            beta, just_cooled = beta * _COOLING if stalled else beta, stalled
    return best


def expectation(
    shard: Shard, document_topics: Array, word_probs: Array, beta: float
) -> tuple[Array, Array]:
    """The E-step on one shard: its n(w, t), and its documents' new P(t | d).

    P(t | d, w) ∝ (P(w | t) P(t | d))^β. ``word_probs`` come already raised to β.
    """
    document_topics = _tempered(document_topics, beta)
    by_word, by_document = np.zeros_like(word_probs), np.zeros_like(document_topics)
    _accumulate(shard, word_probs, document_topics, by_word, by_document)
    by_word *= word_probs
    by_document = by_document * document_topics + np.float32(_TOPIC_PSEUDO_COUNT)
    return by_word, by_document / by_document.sum(axis=1, keepdims=True)


def word_probabilities(counts: Array) -> Array:
    """The M-step: P(w | t) ∝ n(w, t), with a small pseudo-count so that none reaches zero."""
    smoothed = counts + np.float32(_WORD_PSEUDO_COUNT) * topic_prior(counts)
    smoothed /= smoothed.sum(axis=0, dtype=np.float64).astype(np.float32)
    return smoothed


def topic_prior(counts: Array) -> Array:
    totals = counts.sum(axis=0, dtype=np.float64) + _TOPIC_PSEUDO_COUNT
    return (totals / totals.sum()).astype(np.float32)


def _tempered(probabilities: Array, beta: float) -> Array:
    return probabilities if beta == 1 else probabilities ** np.float32(beta)


def _seeded_counts(
    shards: Sequence[Shard], word_count: int, topic_count: int, rng: np.random.Generator
) -> Array:
    """Each topic starts as half a random document and half the corpus.

    From noise instead, EM spends some twenty passes finding any difference between topics.
    """
    unigrams = np.zeros(word_count)
    for shard in shards:
        unigrams += np.bincount(shard.words, shard.counts, word_count)
    counts = unigrams[:, None] * rng.uniform(0.9, 1.1, (word_count, topic_count))
    documents = [(shard, index) for shard in shards for index in range(shard.document_count)]
    for topic, chosen in enumerate(rng.permutation(len(documents))[:topic_count]):
        shard, document = documents[chosen]
        inside = np.flatnonzero(shard.documents == document)
        frequencies = shard.counts[inside] / shard.counts[inside].sum()
        counts[shard.words[inside], topic] += frequencies * unigrams.sum()
    return (counts / (2 * topic_count)).astype(np.float32)


def _held_out_loss(documents: Sequence[Array], word_probs: Array, prior: Array) -> float:
    """Nats a word when each is predicted from those before it, as a scorer will do."""
    rate = Settings().update_rate
    total = sum(
        _log_likelihood(word_probs[words], prior, np.tile(prior, 2), rate) for words in documents
    )
    return -total / sum(map(len, documents))


@vector_kernel
def _log_likelihood(word_probs: Array, prior: Array, fast_and_slow: Array, rate: float) -> float:
    """The log-likelihood of a text, given as P(w | t) of each of its words."""
    log_likelihood = 0.0
    for words_seen in range(len(word_probs)):
        log_likelihood += np.log(dot(word_probs[words_seen], fast_and_slow))
        update_topic_weights(fast_and_slow, prior, word_probs[words_seen], words_seen, rate)
    return log_likelihood


@vector_kernel
def _accumulate(
    shard: Shard, word_probs: Array, document_topics: Array, by_word: Array, by_document: Array
) -> None:
    """Add n(d, w) / P(w | d) times P(t | d) to ``by_word``, and times P(w | t) to ``by_document``.

    The caller multiplies each sum by the factor that is constant in it.
    """
    for entry in range(len(shard.words)):
        word, document = shard.words[entry], shard.documents[entry]
        probs, weights = word_probs[word], document_topics[document]
        weight = shard.counts[entry] / dot(probs, weights)
        word_sums, document_sums = by_word[word], by_document[document]
        for topic in range(len(probs)):
            word_sums[topic] += weight * weights[topic]
        for topic in range(len(probs)):
            document_sums[topic] += weight * probs[topic]
