"""Scoring with the unpruned 6-bit model, against KenLM's quantised trie and its probing table.

Times are for one word. Both models are in memory, and as the sides take turns, neither starts with
the processor's caches warm.
"""

from __future__ import annotations

import re
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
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
        scorer = lm_plugin.Scorer(lm_plugin.load(bench.model(order)))
        for name, text in (("references", references), ("10-best lists", hypotheses)):
            yield batch_of_ids(bench, scorer, name, text, "trie", 0.6 if order == 3 else None)
            if order == 3:
                yield batch_of_ids(bench, scorer, name, text, "probing", None)
    scorer = lm_plugin.Scorer(lm_plugin.load(bench.model()))
    yield from from_python(bench, scorer, references)
    yield two_cores(bench, scorer, references)


def ids_of(scorer: lm_plugin.Scorer, sentences: list[str]) -> tuple[Any, Any]:
    ids = scorer.vocabulary.ids(word for line in sentences for word in [*line.split(), "</s>"])
    return ids, np.append(0, np.flatnonzero(ids == scorer.end) + 1)


def per_word(function: Callable[[], Any], words: int) -> Callable[[], Usage]:
    function()
    return lambda: Usage(timed(function) / words, 0)


def batch_of_ids(
    bench: Bench,
    scorer: lm_plugin.Scorer,
    name: str,
    sentences: list[str],
    layout: str,
    limit: float | None,
) -> Row:
    order = scorer.lm.describe()["order"]
    command = [bench.tool("kenlm_benchmark"), "-m", str(bench.kenlm_binary(order, layout))]
    text = "".join(f"{sentence}\n" for sentence in sentences).encode()
    their_ids = Path(bench.work, "kenlm.ids")
    their_ids.write_bytes(subprocess.check_output([*command, "-v"], input=text))

    def theirs() -> Usage:
        with their_ids.open("rb") as stream:
            report = subprocess.run([*command, "-q", "-t", "1"], stdin=stream, capture_output=True)
        found = re.findall(
            rb"per query excluding load, CPU: \S+ Wall: (\S+)", report.stdout + report.stderr
        )
        return Usage(float(found[0]), 0)

    ids, offsets = ids_of(scorer, sentences)
    ours = per_word(lambda: scorer.score_ids(ids, offsets), len(ids))
    work = f"Batch of ids, {name}, {order}-gram"
    return bench.compare(work, f"kenlm_benchmark, {layout}", ours, theirs, limit, ROUNDS)


def from_python(bench: Bench, scorer: lm_plugin.Scorer, sentences: list[str]) -> Iterator[Row]:
    kenlm = require("kenlm", "this benchmark", "kenlm")
    peer = kenlm.Model(str(bench.kenlm_binary()))
    split = [[*sentence.split(), "</s>"] for sentence in sentences]
    count = sum(map(len, split))

    def our_steps() -> None:
        step, start = scorer.step, scorer.start()
        for words in split:
            state = start
            for word in words:
                _, state = step(state, word)

    def their_steps() -> None:
        step, state, following = peer.BaseScore, kenlm.State(), kenlm.State()
        for words in split:
            peer.BeginSentenceWrite(state)
            for word in words:
                step(state, word, following)
                state, following = following, state

    def their_sentences() -> None:
        list(map(peer.score, sentences))

    for work, name, ours, theirs, limit in (
        (
            "Strings, `score_batch`",
            "score",
            lambda: scorer.score_batch(sentences),
            their_sentences,
            0.5,
        ),
        (
            "Strings, a `score` call each",
            "score",
            lambda: list(map(scorer.score, sentences)),
            their_sentences,
            None,
        ),
        ("One `step` from Python", "BaseScore", our_steps, their_steps, 1.0),
    ):
        sides = per_word(ours, count), per_word(theirs, count)
        yield bench.compare(work, f"`{name}`, trie", *sides, limit, ROUNDS)


def two_cores(bench: Bench, scorer: lm_plugin.Scorer, sentences: list[str]) -> Row:
    ids, offsets = ids_of(scorer, sentences * 10)
    two, one = (
        per_word(lambda n=threads: scorer.score_ids(ids, offsets, threads=n), len(ids))
        for threads in (2, 1)
    )
    return bench.compare("Batch of ids, two threads", "one thread", two, one, 1 / 1.7, ROUNDS)
