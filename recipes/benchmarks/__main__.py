"""Run us and the peers in turn on the same data, and print the ratios with their spread.

python -m recipes.benchmarks DATA [NAME...]
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import statistics
import sys
from pathlib import Path

from tabulate import tabulate

from lm_plugin.base.errors import unknown_name
from lm_plugin.base.files import write_text
from recipes.benchmarks.harness import Bench, Row, UnavailableError, apart, measure
from recipes.benchmarks.kenlm_tools import kenlm_tools

NAMES = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[!_]*.py")
    if "\ndef run(bench" in path.read_text()
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that recipes/librispeech describes")
    parser.add_argument("names", nargs="*", help=f"of {', '.join(NAMES)}; by default all")
    parser.add_argument(
        "--work", type=Path, default=Path("exp/benchmarks"), help="keeps the models"
    )
    parser.add_argument("--rounds", type=int, default=3, help="for work that takes many seconds")
    arguments = parser.parse_intermixed_args()
    for name in set(arguments.names) - set(NAMES):
        parser.error(unknown_name("benchmark", name, NAMES))
    work = arguments.work.absolute()
    tool_folders = [kenlm_tools(work), Path(sys.executable).parent]
    bench = Bench(arguments.data.absolute(), work, arguments.rounds, tool_folders)

    rows: list[Row] = []
    for name in arguments.names or NAMES:
        print(f"Running {name}", file=sys.stderr)
        try:
            measured = apart(measure, name, bench)
        except UnavailableError as reason:
            print(f"Skipped {name}: {reason}", file=sys.stderr)
            continue
        write_text(work / f"{name}.json", json.dumps(list(map(dataclasses.asdict, measured))))
        rows += measured
    headers = ["Work", "Against", "Ours", "Theirs", "Ratio (range)", "Target", "Note"]
    print(tabulate(list(map(cells, rows)), headers, "github", disable_numparse=True))


def cells(row: Row) -> list[str]:
    ratio = f"{row.ratio:.3g} ({min(row.ratios):.3g} to {max(row.ratios):.3g})"
    target = (
        f"{row.limit:.3g}, {'met' if row.ratio <= row.limit else 'missed'}" if row.limit else ""
    )
    times = [duration(statistics.median(side)) for side in (row.ours, row.theirs)]
    return [row.work, row.peer, *times, ratio, target, row.note]


def duration(seconds: float) -> str:
    for unit in ("s", "ms", "µs"):
        if seconds >= 0.9995:
            return f"{seconds:.3g} {unit}"
        seconds *= 1000
    return f"{seconds:.3g} ns"


if __name__ == "__main__":
    main()
