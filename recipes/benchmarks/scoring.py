"""Scoring with the unpruned 6-bit model, against KenLM's quantised trie and its probing table.

Times are for one word. Every round scores text that neither side has seen, and each comparison
loads our model afresh, so that nothing is remembered from an earlier one. Both models are in
memory, and as the sides take turns, neither starts with the processor's caches warm.
"""

from __future__ import annotations

import re
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import lm_plugin
from lm_plugin.base.errors import require
from lm_plugin.rescore.nbest_readers import read_nbest
from lm_plugin.text.transcripts import read_transcripts
from recipes.benchmarks.harness import Bench, Row, Usage, timed

ROUNDS = 7


def run(bench: Bench) -> Iterator[Row]:
    transcripts = sorted((bench.data / "transcripts").glob("*.txt"))
    references = [text for path in transcripts for text in read_transcripts(path).values()]
    lists = [item for path in sorted(bench.data.glob("nbest/*.gz")) for item in read_nbest(path)]
    hypotheses = [hyp.text for item in lists for hyp in item.hyps]
    for order in (3, 4):
        for name, text in (("references", references), ("10-best lists", hypotheses)):
            yield batch_of_ids(bench, order, name, text, "trie", 0.6 if order == 3 else None)
            if order == 3:
                yield batch_of_ids(bench, order, name, text, "probing", 1.0)
    yield from from_python(bench, references)
    yield two_cores(bench, hypotheses)


def new_scorer(bench: Bench, order: int = 3) -> lm_plugin.Scorer:
    return lm_plugin.Scorer(lm_plugin.load(bench.model(order)))


def in_rounds(sentences: list[str], time: Callable[[list[str]], float]) -> Callable[[], Usage]:
    """A side that takes the next part of the text at each call. ``time`` gives a part's seconds.

    The first part is not timed: it loads the kernels, and brings the model's pages in.
    """
    size = len(sentences) // (ROUNDS + 1)
    parts = (sentences[start : start + size] for start in range(0, len(sentences), size))
    time(next(parts))

    def next_round() -> Usage:
        part = next(parts)
        return Usage(time(part) / sum(len(sentence.split()) + 1 for sentence in part), 0)

    return next_round


def time_ids(scorer: lm_plugin.Scorer, threads: int, sentences: list[str]) -> float:
    ids = scorer.vocabulary.ids(word for line in sentences for word in [*line.split(), "</s>"])
    offsets = np.append(0, np.flatnonzero(ids == scorer.end) + 1)
    return timed(lambda: scorer.score_ids(ids, offsets, threads=threads))


def batch_of_ids(
    bench: Bench, order: int, name: str, sentences: list[str], layout: str, limit: float | None
) -> Row:
    command = [bench.tool("kenlm_benchmark"), "-m", str(bench.kenlm_binary(order, layout))]
    their_ids = Path(bench.work, "kenlm.ids")

    def time_theirs(part: list[str]) -> float:
        text = "".join(f"{sentence}\n" for sentence in part).encode()
        their_ids.write_bytes(subprocess.check_output([*command, "-v"], input=text))
        with their_ids.open("rb") as stream:
            report = subprocess.run([*command, "-q", "-t", "1"], stdin=stream, capture_output=True)
        pattern = rb"Excluding load, CPU: \S+ Wall: (\S+)"
        return float(re.findall(pattern, report.stdout + report.stderr)[0])

    ours = in_rounds(sentences, partial(time_ids, new_scorer(bench, order), 1))
    theirs = in_rounds(sentences, time_theirs)
    work = f"Batch of ids, {name}, {order}-gram"
    return bench.compare(work, f"kenlm_benchmark, {layout}", ours, theirs, limit, ROUNDS)


def from_python(bench: Bench, sentences: list[str]) -> Iterator[Row]:
    kenlm = require("kenlm", "this benchmark", "kenlm")
    peer = kenlm.Model(str(bench.kenlm_binary()))

    def our_steps(scorer: lm_plugin.Scorer, part: list[str]) -> float:
        split, step = [[*sentence.split(), "</s>"] for sentence in part], scorer.step
        start, began = scorer.start(), perf_counter()
        for words in split:
            state = start
            for word in words:
                _, state = step(state, word)
        return perf_counter() - began

    def their_steps(part: list[str]) -> float:
        split, step = [[*sentence.split(), "</s>"] for sentence in part], peer.BaseScore
        state, following, began = kenlm.State(), kenlm.State(), perf_counter()
        for words in split:
            peer.BeginSentenceWrite(state)
            for word in words:
                step(state, word, following)
                state, following = following, state
        return perf_counter() - began

    def our_batch(scorer: lm_plugin.Scorer, part: list[str]) -> float:
        return timed(lambda: scorer.score_batch(part))

    def one_by_one(model: Any, part: list[str]) -> float:
        return timed(lambda: list(map(model.score, part)))

    their_sentences = partial(one_by_one, peer)
    for work, name, ours, theirs, limit in (
        ("Strings, `score_batch`", "score", our_batch, their_sentences, 0.5),
        ("Strings, a `score` call each", "score", one_by_one, their_sentences, None),
        ("One `step` from Python", "BaseScore", our_steps, their_steps, 1.0),
    ):
        sides = in_rounds(sentences, partial(ours, new_scorer(bench))), in_rounds(sentences, theirs)
        yield bench.compare(work, f"`{name}`, trie", *sides, limit, ROUNDS)


def two_cores(bench: Bench, sentences: list[str]) -> Row:
    two, one = (in_rounds(sentences, partial(time_ids, new_scorer(bench), n)) for n in (2, 1))
    return bench.compare("Batch of ids, two threads", "one thread", two, one, 1 / 1.7, ROUNDS)
