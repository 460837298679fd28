"""From text to a quantised model file, against lmplz and build_binary."""

from __future__ import annotations

from collections.abc import Iterator

from lm_plugin.base.sizes import format_size
from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row, Usage


def run(bench: Bench) -> Iterator[Row]:
    # Building it compiles the kernels.
    bench.model()
    yield measure(bench, 3, bench.rounds, limit=0.5)
    yield measure(bench, 4, 1)


def measure(bench: Bench, order: int, rounds: int, limit: float | None = None) -> Row:
    model, binary = bench.work / "timed.lmp", bench.work / "timed.trie"
    peaks = {"ours": 0, "theirs": 0}

    def ours() -> Usage:
        flags = ("--order", order, "--bits", 6)
        usage = harness.run(*LM_PLUGIN, "train", bench.text(), *flags, "-o", model)
        peaks["ours"] = max(peaks["ours"], usage.peak_bytes)
        return usage

    def theirs() -> None:
        peaks["theirs"] = bench.lmplz_to_trie(order, binary).peak_bytes

    work = f"Text to model file, {order}-gram"
    row = bench.compare(work, "lmplz piped to build_binary", ours, theirs, limit, rounds)
    row.note = f"peak memory {format_size(peaks['ours'])} against {format_size(peaks['theirs'])}"
    # The scoring benchmark uses these.
    model.replace(bench.work / f"books{order}-6bit.lmp")
    binary.replace(bench.work / f"books{order}.trie")
    return row
