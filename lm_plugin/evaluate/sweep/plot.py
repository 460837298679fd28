"""Error rate against bytes, a panel for each task."""

from __future__ import annotations

import io
import textwrap
from typing import Any

import numpy as np

from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sweep.config import STATIC
from lm_plugin.evaluate.sweep.results import Results, Row, size, value

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvP*X"
_PANELS_IN_A_ROW = 3
# The no-LM line is drawn if it lies at most this many panel heights above the curves.
_FARTHEST_LEVEL = 1.0
# Where to put ticks within a decade, for an axis whose ends differ by at least this factor.
_TICKS = {100: (1,), 15: (1, 3), 4: (1, 2, 5), 0: (1, 1.5, 2, 3, 5, 7)}
_PANEL_INCHES = 4.4, 3.5


def plot_rates(results: Results, image_format: str, intervals: bool = False) -> bytes:
    """Perplexity is drawn only where there is no error rate: it rewards a small vocabulary."""

    def draw(axes: Any, task: str, rows: list[Row], style: dict[str, Any]) -> Any:
        sizes = [size(row, task) for row in rows]
        bounds = [row.outcomes[task].interval for row in rows]
        if intervals and all(bounds):
            low, high = zip(*((bound.low, bound.high) for bound in bounds if bound))
            axes.vlines(sizes, low, high, color=style["color"], alpha=0.35, linewidth=3)
        return axes.plot(sizes, [value(row, task) for row in rows], **style)[0]

    tasks = results.recognition_tasks or list(results.tasks)
    levels = {task: value(results.rows[0], task) for task in tasks}
    curves = {task: results.curves(task) for task in tasks}
    return _plot(results, curves, draw, levels, "no LM", "{}", image_format)


def plot_changes(results: Results, image_format: str) -> bytes | None:
    """Each adapted system's error rate minus its static one's, with the paired interval."""

    def draw(axes: Any, task: str, rows: list[Row], style: dict[str, Any]) -> Any:
        changes = [row.outcomes[task].change for row in rows]
        middle, low, high = np.array([change[:3] for change in changes if change]).T
        sizes = [size(row, task) for row in rows]
        axes.vlines(sizes, low, high, color=style["color"], alpha=0.35, linewidth=3)
        return axes.plot(sizes, middle, **style)[0]

    adapted = {
        task: {
            key: rows for key, rows in results.curves(task).items() if rows[0].outcomes[task].change
        }
        for task in results.recognition_tasks
    }
    curves = {task: found for task, found in adapted.items() if found}
    if not curves:
        return None
    levels = dict.fromkeys(curves, 0.0)
    return _plot(results, curves, draw, levels, "static", "Change in {}", image_format)


def _plot(
    results: Results,
    curves: dict[str, dict[tuple[str, str], list[Row]]],
    draw: Any,
    levels: dict[str, float],
    level_name: str,
    y_label: str,
    image_format: str,
) -> bytes:
    """A panel for each task, with its ``curves`` and a dotted line at its entry in ``levels``."""
    import matplotlib
    from matplotlib.figure import Figure

    lines = -(-len(levels) // _PANELS_IN_A_ROW)
    columns = -(-len(levels) // lines)
    width = max(_PANEL_INCHES[0] * columns, 7.5)
    # The PNG is shown on its own, so it carries what the page says above its images.
    notes = [results.config.title, *results.notes] if image_format == "png" else []
    heading = [line for note in notes for line in textwrap.wrap(note, int(12 * width))]
    inches = width, _PANEL_INCHES[1] * lines + 1 + 0.17 * len(heading)
    # Names are the user's text, in which a dollar sign is not the start of a formula.
    with matplotlib.rc_context({"text.parse_math": False, "svg.hashsalt": "lm-plugin"}):
        figure = Figure(figsize=inches, layout="constrained")
        legend = {}
        for index, (task, level) in enumerate(levels.items(), 1):
            axes = figure.add_subplot(lines, columns, index)
            for key, rows in curves[task].items():
                label = key[0] if key[1] == STATIC else ", ".join(key)
                legend[label] = draw(axes, task, rows, _style(results, key))
            low, high = axes.get_ylim()
            # A level far above the curves would flatten them, so the title gives it instead.
            if level < high + _FARTHEST_LEVEL * (high - low):
                legend[level_name] = axes.axhline(level, color="0.4", linestyle=":")
            title = f"{task} ({level_name}: {level:.2f})" if level > 0 else task
            metric = results.tasks[task].metric
            _label(axes, title, y_label.format(metric) + " (%)" * (metric != "perplexity"))
        figure.suptitle("\n".join(heading), fontsize=10)
        across = min(len(legend), max(columns, 2) + 2 * (columns > 2))
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=across, frameon=False
        )
        image = io.BytesIO()
        undated = {"Date": None} if image_format == "svg" else None
        figure.savefig(image, format=image_format, dpi=130, metadata=undated)
    return image.getvalue()


def _style(results: Results, key: tuple[str, str]) -> dict[str, Any]:
    """A curve looks the same in every panel."""
    keys = dict.fromkeys((row.system.series, row.system.adaptation) for row in results.rows[1:])
    index = list(keys).index(key)
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "linewidth": 1.4,
        "linestyle": "-" if key[1] == STATIC else "--",
    }


def _label(axes: Any, title: str, y_label: str) -> None:
    from matplotlib import ticker

    axes.set_title(title, fontsize=10.5)
    axes.set(xlabel="Total size", ylabel=y_label, xscale="log")
    low, high = axes.get_xlim()
    steps = next(steps for span, steps in _TICKS.items() if high >= span * low)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda nbytes, _: format_size(nbytes)))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
