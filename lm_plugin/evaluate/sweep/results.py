"""A sweep's results, and the comparisons drawn from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.evaluate.significance import Interval, paired_interval, rate_interval
from lm_plugin.evaluate.sweep.config import STATIC, Config
from lm_plugin.evaluate.sweep.systems import NO_LM, System
from lm_plugin.evaluate.sweep.tasks import Task
from lm_plugin.evaluate.wer import Measurement, measure


@dataclass
class Outcome:
    """One system on one task. ``value`` is an error rate, a perplexity, or None for no LM's."""

    value: float | None = None
    oov_rate: float | None = None
    weights: dict[str, float] = field(default_factory=dict)
    hypotheses: dict[str, str] = field(default_factory=dict)
    measurement: Measurement | None = None
    interval: Interval | None = None
    #: Of an adapted system: its error rate minus its static one's, and the error rate of its
    #: series' static curve at its total bytes, interpolated.
    change: Interval | None = None
    static_at_equal_bytes: float | None = None

    @staticmethod
    def of(task: Task, result: Mapping[str, Any]) -> Outcome:
        if "perplexity" in result:
            return Outcome(result["perplexity"], 100 * result["oovs"] / max(result["words"], 1))
        if "hypotheses" not in result:
            return Outcome()
        measured = measure(task.references, result["hypotheses"], task.metric == "CER")
        interval = rate_interval(measured, task.documents)
        return Outcome(
            measured.rate, None, result["weights"], result["hypotheses"], measured, interval
        )


class Row(NamedTuple):
    system: System
    resident_bytes: int | None
    outcomes: dict[str, Outcome]


class Match(NamedTuple):
    """The smallest static model of another series that does as well as ``target``, if any does."""

    task: str
    target: Row
    smallest: Row | None


@dataclass
class Results:
    config: Config
    tasks: dict[str, Task]
    #: The first is that of no LM.
    rows: list[Row]
    warnings: list[str]
    #: The SHA-256 of each input, by its name in the config.
    checksums: dict[str, str]

    def __post_init__(self) -> None:
        for row in self.rows:
            if row.system.adaptation != STATIC:
                for name in self.recognition_tasks:
                    self._compare_with_static(row, name)

    @property
    def recognition_tasks(self) -> list[str]:
        return [name for name, task in self.tasks.items() if task.metric != "perplexity"]

    @property
    def notes(self) -> list[str]:
        """What must stand beside every table and plot."""
        return [*filter(None, [self.config.note]), *(f"Warning: {w}." for w in self.warnings)]

    def curves(self) -> dict[tuple[str, str], list[Row]]:
        """The rows of each series and adaptation, smallest first."""
        curves: dict[tuple[str, str], list[Row]] = {}
        for row in self.rows[1:]:
            curves.setdefault((row.system.series, row.system.adaptation), []).append(row)
        return {
            key: sorted(rows, key=lambda row: row.system.nbytes) for key, rows in curves.items()
        }

    def static_of(self, row: Row) -> Row:
        return next(
            other for other in self.rows if other.system.static_key == row.system.static_key
        )

    def matches(self) -> list[Match]:
        if self.config.match is None:
            return []
        series, within = self.config.match
        static = [row for row in self.rows if row.system.adaptation == STATIC]
        others = [row for row in static if row.system.series != series and row.system != NO_LM]
        others.sort(key=lambda row: row.system.nbytes)

        def smallest(task: str, target: Row) -> Row | None:
            limit = value(target, task) + within + 1e-9
            return next((row for row in others if value(row, task) <= limit), None)

        targets = self.curves()[series, STATIC]
        return [Match(t, row, smallest(t, row)) for t in self.recognition_tasks for row in targets]

    def _compare_with_static(self, row: Row, task: str) -> None:
        outcome, static = row.outcomes[task], self.static_of(row).outcomes[task]
        assert static.measurement and outcome.measurement
        documents = self.tasks[task].documents
        outcome.change = paired_interval(static.measurement, outcome.measurement, documents)
        curve = self.curves()[row.system.series, STATIC]
        if row.system.nbytes <= curve[-1].system.nbytes:
            log_sizes = np.log([point.system.nbytes for point in curve])
            rates = [value(point, task) for point in curve]
            outcome.static_at_equal_bytes = float(
                np.interp(np.log(row.system.nbytes), log_sizes, rates)
            )


def value(row: Row, task: str) -> float:
    """NaN where there is none."""
    measured = row.outcomes[task].value
    return np.nan if measured is None else measured
