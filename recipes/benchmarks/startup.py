"""From typing a command to its first score, with the kernels cached and without."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lm_plugin.evaluate.simulation import TOKENS, simulate_log_probs
from recipes.benchmarks import harness
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row

SENTENCE = "THE FERRY LEFT THE QUAY AT DAWN"


def run(bench: Bench) -> Iterator[Row]:
    text = bench.built("sentence.txt", lambda path: path.write_text(SENTENCE))
    command = (*LM_PLUGIN, "ppl", text, "--lm", bench.model())
    program = f"import kenlm; kenlm.Model({str(bench.kenlm_binary())!r}).score({SENTENCE!r})"
    harness.run(*command)
    row = bench.compare(
        "`ppl` of one sentence, warm (target: 2 s)",
        "Python and kenlm",
        lambda: harness.run(*command),
        lambda: harness.run(sys.executable, "-c", program),
        rounds=5,
    )
    with tempfile.TemporaryDirectory() as empty:
        first = harness.run("env", f"NUMBA_CACHE_DIR={empty}", *command)
    row.note = f"{first.seconds:.1f} s the first time, compiling"
    yield row
    yield first_decode(bench)


def first_decode(bench: Bench) -> Row:
    """A CTC search with topics, of one simulated utterance."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "frames").mkdir()
        np.save(folder / "frames/talk-1.npy", simulate_log_probs("talk-1", SENTENCE))
        (folder / "tokens.txt").write_text("\n".join(TOKENS))
        command = (
            *("env", f"NUMBA_CACHE_DIR={folder}", *LM_PLUGIN, "decode", folder / "frames"),
            *("--tokens", folder / "tokens.txt", "-o", folder / "hyp.txt"),
            *("--lm", bench.model(), "--topics", bench.topics()),
        )
        first, second = (harness.run(*command).seconds for _ in range(2))
    return Row("The first `decode` with topics, compiling", "the second", [first], [second])
