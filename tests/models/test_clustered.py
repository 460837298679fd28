import math
from collections import Counter, defaultdict

import numpy as np
import pytest

import lm_plugin
from lm_plugin.models.clustered import decisions
from lm_plugin.models.clustered.decisions import CLUSTER_COST, DISCOUNT
from lm_plugin.models.clustered.estimation import Estimate
from lm_plugin.models.clustered.growing import grow
from lm_plugin.models.clustered.model import ClusteredModel
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN
from tests.support.texts import markov_sentences

CORPUS = Corpus.of(markov_sentences(1200, words=25))


def divergence(p, q):
    return (p * np.log(p / q)).sum()


def information_radius(p, q):
    return divergence(p, (p + q) / 2) + divergence(q, (p + q) / 2)


def own_cluster(counts, lower, price):
    """A history's own shares and back-off, and its gain less the price of its words."""
    total, p, backoff = counts.sum(), (counts - DISCOUNT) / counts.sum(), 1.0
    for _ in range(3):
        excess = p - backoff * lower
        kept = (excess > 0) & (total * (p * np.log(p / (backoff * lower)) - excess) > price)
        backoff = min((1 - p[kept].sum()) / (1 - lower[kept].sum()), 1)
    gain = divergence(p[kept], lower[kept]) + (1 - p[kept].sum()) * math.log(backoff)
    return np.maximum(kept * p - backoff * lower, 0), backoff, total * gain - price * kept.sum()


def plain_decisions(counts, lowers, price):
    """Steps 2b to 2d, comparing each history with every cluster."""
    clusters, chosen = [], []
    for seen, lower in zip(counts, lowers):
        frequencies, joining = seen / seen.sum(), 0
        if clusters:
            nearest = np.argmin([information_radius(frequencies, c[0]) for c in clusters])
            _, shares, backoff = clusters[nearest]
            log_ratios = np.log((shares + backoff * lower) / lower)
            joining = seen @ log_ratios - max(log_ratios.max(), 0)
        shares, backoff, founding = own_cluster(seen, lower, price)
        founding -= price * CLUSTER_COST
        if max(joining, founding) <= price:
            chosen.append(0)
        elif joining >= founding:
            chosen.append(nearest + 1)
        else:
            clusters.append((frequencies, shares, backoff))
            chosen.append(len(clusters))
    return chosen


@pytest.mark.parametrize("seed", range(3))
def test_decisions_are_those_of_a_plain_search(seed):
    # With three words and few clusters, every cluster is on every shortlist.
    rng = np.random.default_rng(seed)
    kinds = np.array([[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8], [0.3, 0.3, 0.4]])
    counts = 2 + np.array([rng.multinomial(60 - i, kinds[rng.integers(4)]) for i in range(50)])
    lowers = 0.98 * rng.dirichlet([90, 90, 120], 50).astype(np.float32)
    offsets, words = 3 * np.arange(51), np.tile(np.arange(3, dtype=np.int32), 50)
    flat = counts.ravel().astype(np.int32), lowers.ravel(), lowers.ravel().copy()
    histories = decisions.Histories(offsets, words, *flat)
    chosen, _ = decisions.decide(
        histories, np.arange(50), np.ones(50), 2.0, decisions.Clusters.none()
    )
    assert chosen.tolist() == plain_decisions(counts, lowers, 2.0)
    assert 0 in chosen and 3 <= chosen.max() <= 6


@pytest.fixture(scope="module")
def estimate():
    return Estimate.pooled(*grow(CORPUS, 5, 0.7)).improved().pruned(0.3).improved()


def plain_chains(table):
    """For each word of the text: the word, and its histories' clusters from the shortest."""
    cluster_of = {
        tuple(history): cluster
        for length, clusters in enumerate(table.clusters, 1)
        for history, cluster in zip(table.ngram_set.ngrams(length).tolist(), clusters)
    }
    for sentence in np.split(CORPUS.ids, CORPUS.sentence_starts[1:-1]):
        ids = tuple(sentence.tolist())
        for end in range(1, len(ids)):
            chain = (cluster_of.get(ids[begin:end]) for begin in range(end - 1, -1, -1))
            yield ids[end], [cluster for cluster in chain if cluster]


def plain_probs(table):
    """A function that gives P(w | h) = share + backoff · P(w | h') along a chain."""
    shares = defaultdict(dict)
    for cluster, word, share in zip(table.entry_clusters, table.words, table.discounted):
        shares[cluster][word] = share

    def probs(word, chain):
        along = [table.unigrams[word]]
        for own in (shares[cluster] for cluster in chain):
            along.append(own.get(word, 0) + (1 - sum(own.values())) * along[-1])
        return along

    return shares, probs


def test_the_packed_model_follows_the_equation(estimate):
    probs = plain_probs(estimate.table)[1]
    expected = [math.log(probs(*event)[-1]) for event in plain_chains(estimate.table)]
    model, ids = ClusteredModel.pack(estimate.table), CORPUS.ids[CORPUS.ids != BEGIN]
    log_probs = model.advance(model.start()[None], ids, np.array([0, len(ids)]))[0]
    assert model.order > 2
    np.testing.assert_allclose(log_probs, expected, atol=1e-5)


def test_an_iteration_is_em_with_a_discount(estimate):
    table = estimate.table
    shares, probs = plain_probs(table)
    last_taken = dict(zip(zip(table.entry_clusters, table.words), estimate.taken))
    taken, arrived = Counter(), Counter()

    def discounted(count):
        return max(count - 0.8 * max(count, 1) ** 0.25, 0)

    for word, chain in plain_chains(table):
        count = 1.0
        for cluster, prob in zip(chain[::-1], probs(word, chain)[::-1]):
            arrived[cluster] += count
            if part := count * shares[cluster].get(word, 0) / prob:
                taken[cluster, word] += part
                count -= part * discounted(last_taken[cluster, word]) / last_taken[cluster, word]
    expected = [discounted(taken[key]) / max(arrived[key[0]], 1) for key in last_taken]
    np.testing.assert_allclose(estimate.improved().table.discounted, expected, atol=1e-9)


def test_a_history_borrows_words_from_its_cluster():
    days, things = ["MONDAY", "FRIDAY", "SUNDAY"], ["MORNING", "EVENING", "NIGHT", "NOON"]
    pairs = [f"{day} {thing}" for day in days for thing in things]
    text = markov_sentences(300) + 6 * pairs + 2 * [f"TUESDAY {thing}" for thing in things[:3]]
    clustered, backoff = (
        lm_plugin.Scorer(lm_plugin.train(Corpus.of(text), family=family, order=2))
        for family in ("clustered", "varigram")
    )
    assert clustered.score("TUESDAY NOON") > backoff.score("TUESDAY NOON") + 1


def test_a_heavier_prior_gives_a_smaller_model():
    accepted = [sum(map(np.count_nonzero, grow(CORPUS, 6, price)[1])) for price in (0.5, 2, 8)]
    assert accepted[0] > accepted[1] > accepted[2] > 0


def test_the_number_of_parameters_is_bounded():
    assert 285 <= lm_plugin.train(CORPUS, family="clustered", ngrams=300).parameter_count <= 300
