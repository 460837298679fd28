"""A sweep's results, and the comparisons drawn from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.evaluate.error_rate import ErrorRate, measure
from lm_plugin.evaluate.significance import Interval, paired_interval, rate_interval
from lm_plugin.evaluate.sweep.config import BUILT_IN, STATIC, Config
from lm_plugin.evaluate.sweep.systems import NO_LM, System
from lm_plugin.evaluate.sweep.tasks.base import Task


@dataclass
class Outcome:
    """One system on one task."""

    #: The system's size as this task used it: that of its files, unless the task converts them.
    nbytes: int
    #: An error rate or a perplexity. None if the task cannot run this system.
    value: float | None = None
    oov_rate: float | None = None
    weights: dict[str, float] = field(default_factory=dict)
    hypotheses: dict[str, str] = field(default_factory=dict)
    measurement: ErrorRate | None = None
    interval: Interval | None = None
    #: For an adapted system, its error rate minus that of its static model.
    change: Interval | None = None
    #: For an adapted system, the error rate of a static model of its total size, interpolated.
    static_at_equal_bytes: float | None = None

    @staticmethod
    def of(task: Task, system: System, result: Mapping[str, Any]) -> Outcome:
        """``result`` is what :meth:`Task.test` returned."""
        outcome = Outcome(result.get("bytes", system.nbytes))
        if "perplexity" in result:
            outcome.value = result["perplexity"]
            outcome.oov_rate = 100 * result["oovs"] / max(result["words"], 1)
        elif "hypotheses" in result:
            measured = measure(task.references, result["hypotheses"], task.metric == "CER")
            outcome.value, outcome.measurement = measured.rate, measured
            outcome.weights, outcome.hypotheses = result["weights"], result["hypotheses"]
            outcome.interval = rate_interval(measured, task.documents)
        return outcome


class Row(NamedTuple):
    system: System
    resident_bytes: int | None
    outcomes: dict[str, Outcome]


class Match(NamedTuple):
    """The smallest one-file model of another series that does as well as ``target``, if any."""

    task: str
    target: Row
    smallest: Row | None


@dataclass
class Results:
    config: Config
    tasks: dict[str, Task]
    #: A row for each system. The first is the baseline with no LM.
    rows: list[Row]
    warnings: list[str]
    #: The SHA-256 of each input, by its name in the config.
    checksums: dict[str, str]

    def __post_init__(self) -> None:
        for row in self.rows:
            if not row.system.is_bare:
                for name in self.recognition_tasks:
                    self._compare_with_static(row, name)

    @property
    def recognition_tasks(self) -> list[str]:
        return [name for name, task in self.tasks.items() if task.metric != "perplexity"]

    @property
    def notes(self) -> list[str]:
        """What must stand beside every table and plot."""
        return [*filter(None, [self.config.note]), *(f"Warning: {w}." for w in self.warnings)]

    def curves(self, task: str) -> dict[tuple[str, str], list[Row]]:
        """For each series and adaptation, the rows with a result on that task, smallest first."""
        curves: dict[tuple[str, str], list[Row]] = {}
        for row in self.rows[1:]:
            if row.outcomes[task].value is not None:
                curves.setdefault((row.system.series, row.system.adaptation), []).append(row)
        return {key: sorted(rows, key=lambda row: size(row, task)) for key, rows in curves.items()}

    def static_of(self, row: Row) -> Row:
        return next(
            other for other in self.rows if other.system.static_key == row.system.static_key
        )

    def matches(self) -> list[Match]:
        if self.config.match is None:
            return []
        series, within = self.config.match
        bare = [row for row in self.rows if row.system.is_bare]
        others = [row for row in bare if row.system.series != series and row.system != NO_LM]

        def smallest(task: str, target: Row) -> Row | None:
            limit = value(target, task) + within + 1e-9
            as_good = [row for row in others if value(row, task) <= limit]
            return min(as_good, key=lambda row: size(row, task), default=None)

        return [
            Match(task, target, smallest(task, target))
            for task in self.recognition_tasks
            for adaptation in (STATIC, BUILT_IN)
            for target in self.curves(task).get((series, adaptation), [])
        ]

    def _compare_with_static(self, row: Row, task: str) -> None:
        outcome, static = row.outcomes[task], self.static_of(row).outcomes[task]
        if not (static.measurement and outcome.measurement):
            return
        documents = self.tasks[task].documents
        outcome.change = paired_interval(static.measurement, outcome.measurement, documents)
        curve = self.curves(task)[row.system.series, STATIC]
        if outcome.nbytes <= size(curve[-1], task):
            log_sizes = np.log([size(point, task) for point in curve])
            rates = [value(point, task) for point in curve]
            interpolated = np.interp(np.log(outcome.nbytes), log_sizes, rates)
            outcome.static_at_equal_bytes = float(interpolated)


def size(row: Row, task: str) -> int:
    """The bytes that a row is plotted at in a task's panel."""
    return row.outcomes[task].nbytes


def value(row: Row, task: str) -> float:
    """A row's error rate or perplexity on a task, or NaN where it has none."""
    measured = row.outcomes[task].value
    return np.nan if measured is None else measured
