"""The report's tables as cells of text, for Markdown and HTML alike."""

from __future__ import annotations

from typing import NamedTuple

from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.significance import Interval
from lm_plugin.evaluate.sweep.results import Outcome, Results, Row, size, value


class Table(NamedTuple):
    title: str
    caption: str
    headers: list[str]
    rows: list[list[str]]
    #: How many columns, from the left, hold names rather than figures.
    names: int


def tables(results: Results) -> list[Table]:
    """The main table, then those of adaptation and of matching where they have any rows."""
    return [t for t in (_main(results), _adaptation(results), _matches(results)) if t.rows]


def weights_table(results: Results) -> Table:
    def listed(outcome: Outcome) -> str:
        return ", ".join(f"{name} {weight:g}" for name, weight in outcome.weights.items())

    tasks = results.recognition_tasks
    rows = [
        [r.system.label, *(listed(r.outcomes[task]) for task in tasks)] for r in results.rows[1:]
    ]
    caption = "Tuned on each task's own tuning set, unless the config fixes them or gives none."
    return Table("Weights", caption, ["System", *tasks], rows if tasks else [], 1 + len(tasks))


def _main(results: Results) -> Table:
    def cells(row: Row) -> list[str]:
        system, seconds = row.system, row.system.training_seconds
        return [
            system.series,
            system.model,
            system.adaptation if system.files.model else "",
            format_size(system.nbytes),
            "" if row.resident_bytes is None else format_size(row.resident_bytes),
            "" if seconds is None else f"{seconds:.1f} s",
            *(_figure(row, task) for task in results.tasks),
        ]

    headers = ["Series", "Model", "Adaptation", "Size", "Resident", "Training"]
    headers += [f"{name} {task.metric}" for name, task in results.tasks.items()]
    caption = "Size is the model file plus any topics file. Error rates are percentages."
    if len(results.recognition_tasks) < len(results.tasks):
        caption += " Perplexities compare only at equal OOV rates."
    return Table("Results", caption, headers, list(map(cells, results.rows)), 3)


def _figure(row: Row, task: str) -> str:
    outcome = row.outcomes[task]
    if outcome.value is None:
        return ""
    if outcome.oov_rate is not None:
        return f"{outcome.value:.1f} ({outcome.oov_rate:.1f}% OOV)"
    if outcome.nbytes != row.system.nbytes:
        return f"{outcome.value:.2f} ({format_size(outcome.nbytes)} exported)"
    return f"{outcome.value:.2f}"


def _adaptation(results: Results) -> Table:
    rows = []
    for task in results.recognition_tasks:
        for row in results.rows:
            outcome = row.outcomes[task]
            if outcome.change:
                equal = outcome.static_at_equal_bytes
                rates = (value(results.static_of(row), task), outcome.value)
                cells = [*(f"{rate:.2f}" for rate in rates), _change(outcome.change)]
                rows.append(
                    [task, row.system.label, *cells, "" if equal is None else f"{equal:.2f}"]
                )
    headers = ["Task", "System", "Static", "Adapted", "Change [95% interval]", "Static, same size"]
    caption = (
        "A paired bootstrap; * marks an interval that excludes zero. The last column is read off "
        "the static curve: where it is lower than Adapted, the bytes are better spent on n-grams."
    )
    return Table("Adapted against static", caption, headers, rows, 2)


def _change(change: Interval) -> str:
    mark = " *" if change.excludes_zero else ""
    return f"{change.value:+.2f} [{change.low:+.2f}, {change.high:+.2f}]{mark}"


def _matches(results: Results) -> Table:
    def figures(row: Row, task: str) -> list[str]:
        return [format_size(size(row, task)), f"{value(row, task):.2f}"]

    rows = []
    for task, target, smallest in results.matches():
        names = [task, target.system.model, smallest.system.label if smallest else "none"]
        ours = ["", "", ""]
        if smallest:
            ratio = size(smallest, task) / size(target, task)
            ours = [*figures(smallest, task), f"{ratio:.2f}"]
        rows.append([*names, *figures(target, task), *ours])
    series, within = results.config.match or ("", 0)
    headers = [
        "Task",
        series,
        "Matched by",
        "Size",
        "Rate",
        "Match's size",
        "Match's rate",
        "Ratio",
    ]
    caption = f"The smallest other model file whose error rate is at most {within:g} higher."
    return Table(f"Bytes needed to match {series}", caption, headers, rows, 3)
