"""The resident memory that a system adds to a process, measured in a fresh one."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import json
import subprocess
import sys
from collections.abc import Sequence

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.scratch import STATM, resident_memory
from lm_plugin.evaluate.sweep.systems import ScorerFiles


def resident_bytes(files: ScorerFiles, sentences: Sequence[str]) -> int | None:
    """After loading the system and scoring ``sentences``. None where there is no ``/proc``."""
    if not STATM.exists():
        return None
    request = json.dumps([*files, sentences], default=str)
    command = [sys.executable, "-m", __name__]
    done = subprocess.run(command, input=request, capture_output=True, text=True, check=False)
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
        raise LmPluginError(f"measuring memory failed ({cause}); set `memory: false` to skip it")
    return int(done.stdout.split()[-1])


def _growth(files: ScorerFiles, sentences: Sequence[str]) -> int:
    def after_scoring(text: Sequence[str]) -> int:
        scorer = files.load()
        scorer.score_batch(text)
        return resident_now()

    # A first load brings in the libraries and kernels, which no model should be charged for.
    after_scoring(sentences[:1])
    before = resident_now()
    return max(after_scoring(sentences) - before, 0)


def resident_now() -> int:
    gc.collect()
    # glibc keeps freed memory for reuse, which would hide the next allocations.
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    return resident_memory()


if __name__ == "__main__":
    model, topics, cache, test_sentences = json.load(sys.stdin)
    print(_growth(ScorerFiles(model, topics, cache), test_sentences))
