"""From an ARPA file to a model file, against KenLM's build_binary."""

from __future__ import annotations

from collections.abc import Iterator

from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row


def run(bench: Bench) -> Iterator[Row]:
    arpa, ours, theirs = bench.arpa(), bench.work / "loaded.lmp", bench.work / "loaded.trie"
    build_binary = (bench.tool("build_binary"), "-S", "8G", "-T", bench.work, "trie")
    # The first run compiles the kernels.
    harness.run(*LM_PLUGIN, "compress", arpa, "-o", ours)
    yield bench.compare(
        "ARPA to model file",
        "build_binary trie",
        lambda: harness.run(*LM_PLUGIN, "compress", arpa, "-o", ours),
        lambda: harness.run(*build_binary, arpa, theirs),
        limit=0.7,
        note="neither quantised",
    )
    ours.unlink()
    theirs.unlink()
