"""From text to a small model, against lmplz with count cutoffs and build_binary."""

from __future__ import annotations

import filecmp
from collections.abc import Iterator
from pathlib import Path

from lm_plugin.base.sizes import format_size
from lm_plugin.text.folders import text_files
from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row, Usage

SIZE, MEMORY = "2.5MB", "800MB"
#: These leave about as many n-grams as fit in that size.
CUTOFFS = (0, 10, 10)
MOST_ROUNDS = 2


def run(bench: Bench) -> Iterator[Row]:
    model, bounded, binary = (bench.work / f"sized{end}" for end in (".lmp", "-2.lmp", ".trie"))
    text = bench.text()
    # Training on one book compiles the kernels.
    train(text_files(bench.data / "books")[0], model, "--size", "30kB")

    ours, theirs = [], []
    for _ in range(min(bench.rounds, MOST_ROUNDS)):
        ours.append(train(text, model, "--size", SIZE))
        theirs.append(bench.lmplz_to_trie(3, binary, prune=CUTOFFS))
    work, peer = f"`train --size {SIZE}`", f"`lmplz --prune {' '.join(map(str, CUTOFFS))}`"
    note = (
        f"peak memory {peak(ours)} against {peak(theirs)}; "
        f"KenLM's file has {format_size(binary.stat().st_size)}"
    )
    yield Row(work, f"{peer} piped to build_binary", seconds(ours), seconds(theirs), 0.6, note)

    usage = train(text, bounded, "--size", SIZE, "--memory", MEMORY)
    same = "the same file" if filecmp.cmp(model, bounded, shallow=False) else "NOT the same file"
    note = f"peak memory {peak([usage])}; {same}"
    work = f"`train --size {SIZE} --memory {MEMORY}`"
    yield Row(work, "the same with no bound", [usage.seconds], [min(seconds(ours))], note=note)
    for path in (model, bounded, binary):
        path.unlink()


def train(text: Path, model: Path, *flags: str) -> Usage:
    return harness.run(*LM_PLUGIN, "train", text, *flags, "-o", model)


def seconds(usages: list[Usage]) -> list[float]:
    return [usage.seconds for usage in usages]


def peak(usages: list[Usage]) -> str:
    return format_size(max(usage.peak_bytes for usage in usages))
