"""What a sweep found: one sentence, and the utterances that its best system fixed and broke."""

from __future__ import annotations

from typing import NamedTuple

from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.comparison import Comparison
from lm_plugin.evaluate.sweep.results import Results, Row, size, value


class BestSystem(NamedTuple):
    """The system with the lowest error rate on a task, and its comparison with no LM."""

    row: Row
    comparison: Comparison

    @staticmethod
    def on(results: Results, task: str) -> BestSystem | None:
        """None if the task could not run the baseline, or none of the systems."""
        rows = _with_results(results, task)
        best = min(rows, key=lambda row: (value(row, task), size(row, task)), default=None)
        before = results.rows[0].outcomes[task].measurement
        if best is None or before is None or (after := best.outcomes[task].measurement) is None:
            return None
        return BestSystem(best, Comparison.of(before, after, results.tasks[task].documents))

    @property
    def fixed(self) -> list[str]:
        return self._changed(-1)

    @property
    def broken(self) -> list[str]:
        return self._changed(1)

    def _changed(self, sign: int) -> list[str]:
        """Sorted by the part of their words that changed, so the first are short and clear."""
        changes, counts = self.comparison.changes(), self.comparison.after.counts
        names = [name for name in changes if sign * changes[name] > 0]
        return sorted(names, key=lambda name: -abs(changes[name]) / (counts[name].words + 10))


def finding(results: Results) -> str:
    """A sentence about the first task that measures errors or, failing that, perplexity."""
    for task in results.recognition_tasks:
        if best := BestSystem.on(results, task):
            return _error_rate_finding(results, task, best)
    for task in results.tasks:
        if rows := sorted(_with_results(results, task), key=lambda row: size(row, task)):
            # Perplexities compare only at equal OOV rates, so no model is called the best.
            ends = [rows[0], rows[-1]][: len(rows)]
            figures = (f"{value(row, task):.1f} with {_name(row, task)}" for row in ends)
            return f"On {task}, the {results.tasks[task].metric} is {' and '.join(figures)}."
    return "No system could be run on any task."


def _error_rate_finding(results: Results, task: str, best: BestSystem) -> str:
    before, after = best.comparison.before, best.comparison.after
    change, count = best.comparison.difference, len(_with_results(results, task))
    subject = _name(best.row, task)
    if count > 1:
        subject = f"the best of {count} LMs, {subject},"
    if not change.value:
        return f"On {task}, {subject} leaves the {after.metric} at {after.rate:.2f}."
    verb, noun = ("lowers", "gain") if change.value < 0 else ("raises", "loss")
    verdict = f"a significant {noun}" if change.excludes_zero else "which is not significant"
    rates = f"the {after.metric} from {before.rate:.2f} to {after.rate:.2f}"
    interval = f"95% interval of the change: {change.low:+.2f} to {change.high:+.2f}"
    return f"On {task}, {subject} {verb} {rates}, {verdict} ({interval})."


def _with_results(results: Results, task: str) -> list[Row]:
    return [row for row in results.rows[1:] if row.outcomes[task].value is not None]


def _name(row: Row, task: str) -> str:
    """A system's label, with its size unless it is named for that."""
    label = f"“{row.system.label}”"
    says_size = label.endswith("B”") and size(row, task) == row.system.nbytes
    return label if says_size else f"{label} ({format_size(size(row, task))})"
