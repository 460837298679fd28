"""Perplexity and 10-best WER on LibriSpeech, for the recipes that build models of their own."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from tabulate import tabulate

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.perplexity import perplexity_of
from lm_plugin.evaluate.tuning import best_weights, hypothesis_errors
from lm_plugin.evaluate.wer import ErrorCounts, measure
from lm_plugin.models.protocol import StaticModel
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_readers import read_nbest
from lm_plugin.rescore.nbest_scores import score_lists
from lm_plugin.rescore.weights import RescoringWeights
from lm_plugin.text.documents import read_documents
from recipes.benchmarks.harness import Bench
from recipes.benchmarks.kenlm_tools import kenlm_tools

DEV, TEST = ("dev-clean", "dev-other"), ("test-clean", "test-other")


class Measures:
    def __init__(self, data: Path) -> None:
        self.data = data

    def perplexity(self, lm: StaticModel, sets: Sequence[str] = TEST, cache: bool = False) -> float:
        paths = [self.data / "transcripts" / f"{name}.txt" for name in sets]
        return perplexity_of(
            lm_plugin.Scorer(lm, cache=cache), read_documents(paths, "ids")
        ).perplexity

    def errors(self, lm: StaticModel, cache: bool = False) -> ErrorCounts:
        """After rescoring both test sets' lists, with weights tuned on both dev sets'."""
        scorer = lm_plugin.Scorer(lm, cache=cache)
        dev = score_lists(self._dev, scorer, RescoringWeights())
        weights = best_weights(dev, self._dev_errors, RescoringWeights())
        chosen = score_lists(self._test, scorer, weights).transcripts(weights)
        return measure(_references(self._test), chosen).total

    @cached_property
    def _dev(self) -> list[NbestList]:
        return self._lists(DEV)

    @cached_property
    def _test(self) -> list[NbestList]:
        return self._lists(TEST)

    @cached_property
    def _dev_errors(self) -> Array:
        return hypothesis_errors(self._dev, _references(self._dev))

    def _lists(self, sets: Sequence[str]) -> list[NbestList]:
        return [item for name in sets for item in read_nbest(self.data / f"nbest/{name}.jsonl.gz")]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=(description or "").splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that recipes/librispeech describes")
    return parser


def parser_with_work(description: str | None) -> argparse.ArgumentParser:
    """For a recipe that shares its models with the benchmarks; see :func:`bench_of`."""
    parser = parser_for(description)
    parser.add_argument("--work", type=Path, default=Path("exp/benchmarks"), help="keeps the LMs")
    return parser


def bench_of(arguments: argparse.Namespace, with_kenlm: bool = False) -> Bench:
    work = arguments.work.absolute()
    return Bench(arguments.data, work, tool_folders=[kenlm_tools(work)] if with_kenlm else [])


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(tabulate(rows, headers, "github", disable_numparse=True), end="\n\n", flush=True)


def _references(lists: Sequence[NbestList]) -> dict[str, str]:
    return {item.id: item.ref or "" for item in lists}
