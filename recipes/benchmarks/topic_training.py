"""Training 128 topics on the books, beside lmplz's trigram of them."""

from __future__ import annotations

from collections.abc import Iterator

from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row


def run(bench: Bench) -> Iterator[Row]:
    bench.tool("lmplz")
    # This compiles the kernels.
    bench.topics()
    output, arpa = bench.work / "timed.topics", bench.work / "timed.arpa"
    command = (*LM_PLUGIN, "topics", bench.data / "books", "--num-topics", 128, "-o", output)
    yield bench.compare(
        "Training 128 topics",
        "lmplz",
        lambda: harness.run(*command),
        lambda: bench.lmplz(3, arpa),
        1.5,
        note="ours reads the compressed books, and lmplz one plain file",
    )
    arpa.unlink()
