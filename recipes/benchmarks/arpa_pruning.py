"""Pruning an ARPA file to the same number of n-grams as kaldingram leaves."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import lm_plugin
from lm_plugin.base.files import write_text
from lm_plugin.evaluate.perplexity import perplexity_of
from lm_plugin.models.loading import load_table
from lm_plugin.ngram.arpa import write_arpa
from lm_plugin.ngram.arpa.sections import Sections
from lm_plugin.text.lines import read_lines
from lm_plugin.text.transcripts import read_transcripts
from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row

WORDS = 2_200_000
THRESHOLD = 3e-7


def run(bench: Bench) -> Iterator[Row]:
    prune = (bench.tool("kaldingram"), "prune", "--threshold", THRESHOLD)
    arpa = bench.built("pruning.arpa", lambda path: _train(bench, path))
    theirs, ours = bench.work / "pruned-kaldingram.arpa", bench.work / "pruned.lmp"
    ours_as_arpa = bench.work / "pruned.arpa"

    def prune_theirs() -> harness.Usage:
        return harness.run(*prune, "--lm", arpa, "--write-lm", theirs)

    if not theirs.exists():
        prune_theirs()
    ngrams = _ngram_count(theirs)

    def command() -> harness.Usage:
        return harness.run(*LM_PLUGIN, "compress", arpa, "--ngrams", ngrams, "-o", ours)

    def call() -> float:
        start = time.perf_counter()
        write_arpa(load_table(lm_plugin.compress(arpa, ngrams=ngrams)), ours_as_arpa)
        return time.perf_counter() - start

    # The first runs compile the kernels.
    command()
    call()
    rates = " against ".join(f"{_perplexity(bench, path):.1f}" for path in (ours, theirs))
    note = f"{_ngram_count(arpa):,} n-grams to {ngrams:,}; dev-clean perplexity {rates}"
    row = bench.compare(
        "Pruning an ARPA file", "kaldingram", command, prune_theirs, 0.05, note=note
    )
    yield row
    calls = [call() for _ in row.theirs]
    note = "in a running Python, and written as ARPA"
    yield Row("Pruning an ARPA file, as a library call", "kaldingram", calls, row.theirs, note=note)


def _train(bench: Bench, arpa: Path) -> None:
    lines, words = [], 0
    for _, line in read_lines(bench.text()):
        lines.append(f"{line}\n")
        if (words := words + len(line.split())) >= WORDS:
            break
    text = bench.work / "pruning.txt"
    write_text(text, "".join(lines))
    harness.run(bench.tool("lmplz"), "-o", 3, "-S", "1G", "--text", text, "--arpa", arpa)


def _ngram_count(arpa: Path) -> int:
    sections = Sections(arpa)
    next(iter(sections))
    return sum(count for order, count in sections.declared.items() if order > 1)


def _perplexity(bench: Bench, model: Path) -> float:
    sentences = list(read_transcripts(bench.data / "transcripts" / "dev-clean.txt").values())
    with warnings.catch_warnings():
        # kaldingram's pruning leaves n-grams without their suffixes, which the reader reports.
        warnings.simplefilter("ignore", lm_plugin.LmPluginWarning)
        return perplexity_of(lm_plugin.Scorer(lm_plugin.load(model)), [sentences]).perplexity
