"""What an adapted word costs beside a static one, and Kato's comparisons."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import lm_plugin
from lm_plugin.base.arrays import offsets_of
from lm_plugin.evaluate.perplexity import Documents, tokens_of
from lm_plugin.text.documents import read_documents
from recipes.benchmarks.harness import Bench, Row, timed
from recipes.papers import kato

ROUNDS = 7


def run(bench: Bench) -> Iterator[Row]:
    lm, topics = lm_plugin.load(bench.model()), lm_plugin.load_topics(bench.topics())
    chapters = read_documents(sorted(bench.data.glob("transcripts/*.txt")), "ids")
    parts = [chapters[first :: ROUNDS + 1] for first in range(ROUNDS + 1)]
    for name, cache in (("topics", False), ("topics and cache", True)):
        for call, work, limit in (("score_ids", _whole, 3.0), ("step_batch", _word_by_word, None)):
            scorers = lm_plugin.Scorer(lm, topics, cache), lm_plugin.Scorer(lm)
            # The first part loads the kernels, and caches the commonest contexts' normalisers.
            _, *rounds = ([timed(work(scorer, part)) for scorer in scorers] for part in parts)
            ours, theirs = map(list, zip(*rounds))
            yield Row(
                f"New chapters with {name}, by {call}", "our static model", ours, theirs, limit
            )

    experiment = kato.prepare(bench.data, bench.work)
    short, long = experiment.first(kato.TEST_WORDS), experiment.with_the_papers_trigrams()
    limit = kato.PAPER_FAST / kato.PAPER_NAIVE
    note = "the paper's model shape; filling the cache counted"
    for size, each in (("72,618 trigrams", long), ("30,837 words", short)):
        seconds = kato.fixed_document(each, bench.rounds)
        label, peer = f"Rescaling {size} to a fixed document", "the naive sum, once a history"
        yield Row(label, peer, seconds["fast"], seconds["naive"], limit, note)
    seconds = kato.moving_mixture(short, bench.rounds)
    label = "Rescaling with a moving mixture"
    yield Row(label, "Kato's method", seconds["cold"], seconds["kato"], note=note)


def _whole(scorer: lm_plugin.Scorer, chapters: Documents) -> Callable[[], Any]:
    tokens = list(map(tokens_of, chapters))
    ids = np.concatenate(list(map(scorer.vocabulary.ids, tokens)))
    offsets = offsets_of(list(map(len, tokens)))
    return lambda: scorer.score_ids(ids, offsets)


def _word_by_word(scorer: lm_plugin.Scorer, chapters: Documents) -> Callable[[], Any]:
    """Every chapter advances by one word at each call, as the hypotheses of a search do."""
    runs = sorted((scorer.vocabulary.ids(tokens_of(c)) for c in chapters), key=len, reverse=True)
    steps = [np.array([run[i] for run in runs if i < len(run)]) for i in range(len(runs[0]))]

    def work() -> None:
        states = scorer.start_batch(len(runs))
        for ids in steps:
            states = scorer.step_batch(states[: len(ids)], ids)[1]

    return work
