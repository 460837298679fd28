"""The HTML report: one file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from html import escape

from lm_plugin.evaluate.alignment import Alignment, runs
from lm_plugin.evaluate.sweep.finding import BestSystem, finding
from lm_plugin.evaluate.sweep.plot import plot_changes, plot_rates
from lm_plugin.evaluate.sweep.results import Results
from lm_plugin.evaluate.sweep.tables import Table, tables, weights_table
from lm_plugin.text.lines import read_text

_EXAMPLES = 5
_MISSING = "[…]"
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin: 2.2rem 0 .3rem; }
img { max-width: 100%; }
pre, .scroll { overflow-x: auto; }
pre { background: #f5f5f5; padding: .8rem; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: left; border-bottom: 1px solid #ddd; }
td.figure { white-space: nowrap; }
.figure { text-align: right; }
tbody tr:hover { background: #f5f5f5; }
.finding { font-size: 1.25rem; }
.note { background: #fff6dd; border-left: 4px solid #e69f00; padding: .5rem .8rem; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; font-size: 14px; }
dt { color: #595959; }
dd { margin: 0; overflow-wrap: anywhere; }
mark { color: #a32c00; background: #ffe9df; }
</style>"""


def report_page(results: Results) -> str:
    title = escape(results.config.title)
    checksums = [list(item) for item in results.checksums.items()]
    about_inputs = "A folder's checksum covers the names and contents of its files."
    parts = [
        f"{_HEAD}\n<title>{title}</title>\n<h1>{title}</h1>",
        f'<p class="finding">{escape(finding(results))}</p>',
        *(f'<p class="note">{escape(note)}</p>' for note in results.notes),
        *_figures(results),
        *map(_table, tables(results)),
        *(part for task in results.recognition_tasks for part in _examples(results, task)),
        _table(weights_table(results)),
        f"<h2>Settings</h2>\n<pre>{escape(read_text(results.config.file))}</pre>",
        _table(Table("Inputs", about_inputs, ["Path", "SHA-256"], checksums, 2)),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _figures(results: Results) -> Iterator[str]:
    yield _image(plot_rates(results, "svg", intervals=True), "Results against total size")
    for task in results.recognition_tasks:
        if interval := results.rows[0].outcomes[task].interval:
            units = f"{interval.units} {interval.resampled}"
            yield f"<p>{escape(task)}: bars are 95% bootstrap intervals over its {units}.</p>"
    if changes := plot_changes(results, "svg"):
        yield "<h2>What adaptation changes</h2>"
        yield "<p>Paired intervals are narrower, as both systems meet the same documents.</p>"
        yield _image(changes, "Adapted minus static error rate, against total size")


def _image(svg: bytes, description: str) -> str:
    encoded = base64.b64encode(svg).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'


def _table(table: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        openings = [f"<{tag}>"] * table.names + [f'<{tag} class="figure">'] * len(cells)
        return "<tr>" + "".join(f"{o}{escape(cell)}</{tag}>" for o, cell in zip(openings, cells))

    if not table.rows:
        return ""
    body = "\n".join(line(row, "td") for row in table.rows)
    return (
        f"<h2>{escape(table.title)}</h2>\n<p>{escape(table.caption)}</p>\n"
        f'<div class="scroll"><table>\n<thead>{line(table.headers, "th")}</thead>\n'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )


def _examples(results: Results, task: str) -> Iterator[str]:
    """What the best system fixed and broke, against no LM."""
    if not (best := BestSystem.on(results, task)):
        return
    before, after = best.comparison.before, best.comparison.after
    yield f"<h2>What the LM fixed and broke in {escape(task)}</h2>"
    yield (
        f"<p>{escape(best.row.system.label)}, against no LM. <mark>Wrong words</mark> are marked, "
        f"and <mark>{_MISSING}</mark> stands where words are missing.</p>"
    )
    for verb, names in (("Fixed", best.fixed), ("Broke", best.broken)):
        yield f"<h3>{verb}: {len(names):,} of {len(after.counts):,} utterances</h3>"
        for name in names[:_EXAMPLES]:
            yield (
                f"<dl><dt>Utterance<dd>{escape(name)}"
                f"<dt>Said<dd>{escape(results.tasks[task].references[name])}"
                f"<dt>No LM<dd>{_marked(before.alignments[name])}"
                f"<dt>With the LM<dd>{_marked(after.alignments[name])}</dl>"
            )


def _marked(alignment: Alignment) -> str:
    """What was recognised, with its errors marked."""
    return " ".join(
        escape(hyp) if ref == hyp else f"<mark>{escape(hyp) or _MISSING}</mark>"
        for ref, hyp in runs(alignment)
    )
