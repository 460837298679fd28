"""Table 2 of Kato, Kosaka, Ito and Makino (2009), on a trigram of their model's shape.

    python -m recipes.papers.kato DATA

The first table rescales every distinct trigram of a test text to one fixed document. The second
scores the same text with a topic mixture that moves at every word. Every method is compiled and
runs on one thread from an empty cache, and each is checked against ours.

The speed-up grows with the test text, and the paper gives two sizes for it that cannot both hold:
30,837 words, and 72,618 distinct trigrams. Both are measured. Its naive method sums once for each
distinct history (section 4.3) or, as section 5.1 may be read, once for each distinct trigram.
"""

from __future__ import annotations

import argparse
import math
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import lm_plugin
from lm_plugin.adapt.model import AdaptedModel
from lm_plugin.adapt.topics import Topics
from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.evaluate.perplexity import tokens_of
from lm_plugin.export.adapted import document_mixture
from lm_plugin.jit.compiled import kernel, vector_kernel
from lm_plugin.models.backoff.kernels import (
    PROBS,
    Successors,
    context_length,
    log_backoff,
    successors,
)
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.ratios import Ratios, mixed_ratio
from lm_plugin.models.row_cache import RowCache
from lm_plugin.store.floats import float_at
from lm_plugin.store.lists import NOT_FOUND
from lm_plugin.store.trie import find_child
from lm_plugin.text.corpus import read_corpus
from lm_plugin.text.documents import read_documents
from lm_plugin.text.folders import text_files
from lm_plugin.text.vocabulary import END

TRAINING_WORDS, VOCABULARY, CUTOFFS = 8_486_301, 47_100, (0, 1, 3)
TEST_WORDS, TEST_TRIGRAMS = 30_837, 72_618
PAPER_NAIVE, PAPER_FAST = 5683.0, 0.85
# The slow methods are timed on an even sample of so many histories, and scaled up.
SAMPLE = 400
_LABELS = {
    "naive": "Naive sum, once for each history",
    "naive by trigram": "Naive sum, once for each trigram",
    "rows": "Sum over a whole row for each history, without look-ups",
    "fast": "Ours",
    "kato": "Kato's method",
    "cold": "Ours, from an empty cache",
    "warm": "Ours, warm",
}


class Experiment(NamedTuple):
    lm: BackoffModel
    topics: Topics
    words: Array
    offsets: Array

    def trace(self) -> tuple[Array, Array]:
        starts = self.lm.start()[None].repeat(len(self.offsets) - 1, axis=0)
        log_probs, _, contexts = self.lm.trace(starts, self.words, self.offsets)
        return log_probs, contexts

    def first(self, count: int) -> Experiment:
        """The same, on only so many words."""
        words = self.words[:count]
        offsets = np.append(self.offsets[self.offsets < len(words)], len(words))
        return self._replace(words=words, offsets=offsets)

    def distinct(self, length: int) -> Array:
        """Which words have a history (length 2), or end a trigram (3), not met before."""
        padded = np.append([END, END], self.words)
        trigrams = np.lib.stride_tricks.sliding_window_view(padded, 3).copy()
        trigrams[trigrams[:, 1] == END, 0] = END
        return np.sort(np.unique(trigrams[:, :length], axis=0, return_index=True)[1])

    def with_the_papers_trigrams(self) -> Experiment:
        return self.first(self.distinct(3)[:TEST_TRIGRAMS][-1] + 1)


def prepare(data: Path, work: Path) -> Experiment:
    """A spread of the books, up to the paper's number of words, and the two test sets."""
    lm_path, topics_path = work / "kato.lmp", work / "kato.topics"
    if not (lm_path.exists() and topics_path.exists()):
        books = text_files(data / "books")
        books = books[::6] + books[3::6]
        sizes = accumulate(sum(map(len, map(str.split, read_documents(b)[0]))) for b in books)
        count = next((i for i, size in enumerate(sizes, 1) if size >= TRAINING_WORDS), len(books))
        corpus = read_corpus(books[:count])
        lm_plugin.train(corpus, vocab_size=VOCABULARY, cutoffs=CUTOFFS).save(lm_path)
        lm_plugin.train_topics(corpus, vocab_size=VOCABULARY).save(topics_path)
    lm = BackoffModel.read(lm_path)
    tests = [data / "transcripts" / f"test-{name}.txt" for name in ("clean", "other")]
    chapters = list(map(tokens_of, read_documents(tests, "ids")))
    offsets = offsets_of(list(map(len, chapters)))
    words = lm.vocabulary.ids([word for chapter in chapters for word in chapter])
    return Experiment(lm, lm_plugin.load_topics(topics_path), words, offsets)


def fixed_document(experiment: Experiment, rounds: int) -> dict[str, list[float]]:
    """Seconds for all distinct trigrams. The slow methods sum once for each distinct history."""
    lm, topics, words, _ = experiment
    by_topic = topics.ratios_for(lm.vocabulary)
    known, counts = np.unique(words, return_counts=True)
    values = by_topic.mixed(document_mixture(by_topic.dense(known), counts, topics.prior))
    ratios = Ratios.fixed(values)
    states = experiment.trace()[1]
    trigrams, histories = experiment.distinct(3), experiment.distinct(2)
    contexts, last_words = states[trigrams], words[trigrams]
    sample = states[histories[:: max(len(histories) // SAMPLE, 1)]]

    def fresh_normalisers() -> Callable[[Array], Array]:
        return lm.normalisers(ratios, RowCache.within(2_000_000, 1))

    def fast() -> Array:
        log_probs = lm.advance(contexts, last_words, np.arange(len(contexts) + 1))[0]
        return np.exp(log_probs) * values[last_words] / fresh_normalisers()(contexts)[:, 0]

    def naive() -> list[float]:
        return [_naive_sum(lm.trie, context, values) for context in sample]

    def by_rows() -> list[float]:
        return [np.exp(lm.rows(context[None])[0]) @ values for context in sample]

    expected = fresh_normalisers()(sample)[:, 0]
    for method in (naive, by_rows):
        np.testing.assert_allclose(method(), expected, rtol=1e-4)
    fast()
    whole = len(histories) / len(sample)
    methods = {"naive": (naive, whole), "rows": (by_rows, whole), "fast": (fast, 1)}
    seconds = _timings(methods, rounds)
    seconds["naive by trigram"] = [s * len(trigrams) / len(histories) for s in seconds["naive"]]
    return seconds


def moving_mixture(experiment: Experiment, rounds: int) -> dict[str, list[float]]:
    """Seconds for the text. Kato's method is given each word's θ, and ours works it out."""
    lm, topics, words, offsets = experiment
    warm = AdaptedModel(lm, topics)
    starts = warm.start()[None].repeat(len(offsets) - 1, axis=0)
    mixtures = np.array(list(_mixtures(warm, words, offsets)))
    unigram = warm.ratios.weighted_sum(np.exp(lm.unigram_log_probs))

    def kato() -> Array:
        log_probs, contexts = experiment.trace()
        room, empty = Successors.scratch(len(lm.vocabulary)), mixtures @ unigram
        _kato(lm.trie, warm.ratios, contexts, words, mixtures, empty, room, log_probs)
        return log_probs

    cold = [AdaptedModel(lm, topics) for _ in range(rounds)]
    np.testing.assert_allclose(kato(), warm.advance(starts, words, offsets)[0], atol=1e-4)
    methods = {
        "kato": (kato, 1),
        "cold": (lambda: cold.pop().advance(starts, words, offsets), 1),
        "warm": (lambda: warm.advance(starts, words, offsets), 1),
    }
    return _timings(methods, rounds)


def _mixtures(model: AdaptedModel, words: Array, offsets: Array) -> Iterator[Array]:
    for document in np.split(words, offsets[1:-1]):
        state = model.start().tobytes()
        for word in document.tolist():
            yield model.topic_weights(np.frombuffer(state, dtype=np.int64))
            state = model.step(state, word)[1]


def _timings(
    methods: Mapping[str, tuple[Callable[[], object], float]], rounds: int
) -> dict[str, list[float]]:
    """CPU time, as in the paper, times each method's factor. The methods take turns."""
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    for _ in range(rounds):
        for name, (method, factor) in methods.items():
            start = time.thread_time()
            method()
            seconds[name].append(factor * (time.thread_time() - start))
    return seconds


@kernel
def _naive_sum(trie: Array, context: Array, ratios: Array) -> float:
    """Equation 3: Z(h, d) = Σ_w r(w) P(w | h), looking up every word."""
    total, length = 0.0, context_length(trie, context)
    for word in range(len(ratios)):
        depth, node, key = 0, word, word
        while depth < length:
            child, key = find_child(trie, depth, context[depth], key)
            if child == NOT_FOUND:
                break
            depth, node = depth + 1, child
        log_prob = 0.0 + float_at(trie[depth, PROBS], node)
        for unmatched in range(depth + 1, length + 1):
            log_prob += log_backoff(trie, context, unmatched)
        total += ratios[word] * math.exp(log_prob)
    return total


@vector_kernel
def _kato(
    trie: Array,
    ratios: Ratios,
    contexts: Array,
    words: Array,
    mixtures: Array,
    empty: Array,
    seen: Successors,
    log_probs: Array,
) -> None:
    """Equations 14 and 24. No Z(h, d) can be kept, as d is new at every word."""
    for index in range(len(words)):
        context, mixture, normaliser = contexts[index], mixtures[index], empty[index]
        for length in range(1, context_length(trie, context) + 1):
            backoff = math.exp(log_backoff(trie, context, length))
            normaliser *= backoff
            for n in range(successors(trie, context, length, seen)):
                excess = math.exp(seen.log_probs[n]) - backoff * math.exp(seen.lower_log_probs[n])
                normaliser += excess * mixed_ratio(ratios, seen.words[n], mixture)
        log_probs[index] += math.log(mixed_ratio(ratios, words[index], mixture) / normaliser)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with books/ and transcripts/")
    parser.add_argument("--work", type=Path, default=Path("exp/kato"), help="keeps the models")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    experiment = prepare(arguments.data, arguments.work)
    counts = " + ".join(f"{count:,}" for count in experiment.lm.ngram_counts)
    print(f"{counts} n-grams (paper: 47,100 + 327,604 + 208,234)\n")

    short = experiment.first(TEST_WORDS)
    speed_up = PAPER_NAIVE / PAPER_FAST
    print(f"The paper: naive {PAPER_NAIVE} s, fast {PAPER_FAST} s, {speed_up:,.0f} times")
    for each in (experiment.with_the_papers_trigrams(), short):
        title = f"Fixed document: {len(each.words):,} words, {len(each.distinct(3)):,} trigrams"
        _print_table(title, fixed_document(each, arguments.rounds), "fast")
    title = f"Moving mixture: {len(short.words):,} words"
    _print_table(title, moving_mixture(short, arguments.rounds), "cold")


def _print_table(title: str, measured: dict[str, list[float]], ours: str) -> None:
    seconds = {name: statistics.median(values) for name, values in measured.items()}
    rows = [(_LABELS[name], s, s / seconds[ours]) for name, s in seconds.items()]
    print(
        "\n"
        + tabulate(rows, [title, "CPU s", "Times ours"], "github", floatfmt=("", ".3g", ",.1f"))
    )


if __name__ == "__main__":
    main()
