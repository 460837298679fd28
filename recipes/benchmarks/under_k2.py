"""Running a benchmark that needs icefall, which is found at ``ICEFALL_ROOT``.

icefall needs k2, so both sides run under ``K2_PYTHON`` if that is set, on one thread.
"""

from __future__ import annotations

import dataclasses
import importlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from recipes.benchmarks.harness import Bench, Row, UnavailableError
from recipes.icefall.searches import import_searches

#: Takes the bench and icefall's beam_search module.
Comparison = Callable[[Bench, Any], Iterable[Row]]


def under_k2(bench: Bench, compare: Comparison, prepare: Callable[[], Any]) -> Iterator[Row]:
    """``prepare`` runs here first, where the extras are installed."""
    if not os.environ.get("ICEFALL_ROOT"):
        raise UnavailableError("set ICEFALL_ROOT to an icefall checkout")
    python = os.environ.get("K2_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import k2"], capture_output=True, check=False).returncode:
        raise UnavailableError("set K2_PYTHON to an interpreter that has k2")
    prepare()
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    environment["OMP_NUM_THREADS"] = "1"
    request = (compare.__module__, compare.__name__, bench.data, bench.work, bench.rounds)
    output = subprocess.check_output([python, "-m", __name__, *map(str, request)], env=environment)
    return (Row(**row) for row in json.loads(output.splitlines()[-1]))


def _serve(module: str, function: str, data: str, work: str, rounds: str) -> None:
    searches = import_searches(Path(os.environ["ICEFALL_ROOT"]))
    compare = getattr(importlib.import_module(module), function)
    with importlib.import_module("torch").no_grad():
        rows = compare(Bench(Path(data), Path(work), int(rounds)), searches)
        print(json.dumps([dataclasses.asdict(row) for row in rows]))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
