"""Writing a sweep's results as Markdown, CSV, JSON, a plot and a page."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import os
import re
import zlib
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tabulate import tabulate

from lm_plugin.base.files import replacing
from lm_plugin.evaluate.alignment import format_alignment
from lm_plugin.evaluate.sweep.finding import BestSystem, finding
from lm_plugin.evaluate.sweep.page import report_page
from lm_plugin.evaluate.sweep.plot import plot_rates
from lm_plugin.evaluate.sweep.results import Results, Row
from lm_plugin.evaluate.sweep.tables import Table, tables
from lm_plugin.text.transcripts import format_transcripts

TABLE_FILE, PLOT_FILE, PAGE_FILE = "results.md", "wer.png", "report.html"
_CSV_FILE, _JSON_FILE = "results.csv", "results.json"
_JSON_VERSION = 1
_UTTERANCES_SHOWN = 3
# File systems allow 255 bytes, and a file has a longer name while it is being written.
_LONGEST_STEM_BYTES = 200


def write_outputs(results: Results) -> None:
    """Replace the last run's outputs with these. A failure never leaves some of each."""
    folder = results.config.output
    contents = {
        TABLE_FILE: f"{markdown(results)}\n![Results against size]({PLOT_FILE})\n".encode(),
        _CSV_FILE: _csv(records(results)).encode(),
        _JSON_FILE: json.dumps(summary(results), indent=1, ensure_ascii=False).encode(),
        PLOT_FILE: plot_rates(results, "png"),
        PAGE_FILE: report_page(results).encode(),
    }
    for row in results.rows:
        for task, outcome in row.outcomes.items():
            if outcome.measurement:
                transcripts = format_transcripts(outcome.hypotheses)
                contents[_hypothesis_file(results, row, task)] = transcripts.encode()
    # Every file is written under a temporary name first, so a full disk leaves the old run whole.
    # The old files all go before the new ones take their names, in case the process is killed.
    with contextlib.ExitStack() as renames:
        for name, content in contents.items():
            with renames.enter_context(replacing(folder / name)).open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        for old in [*_earlier_hypotheses(folder), *(folder / name for name in contents)]:
            old.resolve().unlink(missing_ok=True)


def _earlier_hypotheses(folder: Path) -> list[Path]:
    """The files of hypotheses that the last run wrote. Any others there are the user's."""
    try:
        earlier = json.loads((folder / _JSON_FILE).read_bytes())["results"]
        listed = {record["hypothesis_file"] for record in earlier}
    except (OSError, ValueError, LookupError, TypeError):
        return []
    return [path for path in folder.glob("hypotheses/*") if f"hypotheses/{path.name}" in listed]


def markdown(results: Results) -> str:
    parts = [f"# {_escaped(results.config.title)}", *map(_escaped, _opening(results))]
    for table in tables(results):
        parts += [f"## {_escaped(table.title)}", table.caption, _markdown_table(table)]
    return "\n\n".join(parts) + "\n"


def closing_text(results: Results) -> str:
    """What a command prints."""
    folder = results.config.output
    files = [f"Plot: {folder / PLOT_FILE}", f"Report: {folder / PAGE_FILE}"]
    return "\n".join([markdown(results), *_fixed_utterances(results), *files])


def _opening(results: Results) -> list[str]:
    return list(filter(None, [finding(results), *results.notes]))


def _fixed_utterances(results: Results) -> list[str]:
    """The clearest few that the best system fixed in the first task, as lines of text."""
    best = next((BestSystem.on(results, task) for task in results.recognition_tasks), None)
    if best is None or not best.fixed:
        return []
    lines = ["Some utterances that the LM fixed, with errors as (SAID->RECOGNISED):"]
    for name in best.fixed[:_UTTERANCES_SHOWN]:
        before, after = best.comparison.before, best.comparison.after
        lines += [name, f"  no LM:   {format_alignment(before.alignments[name])}"]
        lines += [f"  with it: {format_alignment(after.alignments[name])}"]
    return [*lines, ""]


def summary(results: Results) -> dict[str, Any]:
    return {
        "version": _JSON_VERSION,
        "title": results.config.title,
        "finding": finding(results),
        "note": results.config.note,
        "warnings": results.warnings,
        "inputs": results.checksums,
        "results": records(results),
    }


def records(results: Results) -> list[dict[str, Any]]:
    """One for each system and task, all with the same keys."""
    return [_record(results, row, task) for row in results.rows for task in results.tasks]


def shortened(path: Path, folder: Path) -> str:
    """Reports get passed on, so they name a file from its folder, not from the machine's root."""
    folder = folder.absolute()
    return str(path.relative_to(folder)) if path.is_relative_to(folder) else str(path)


def _record(results: Results, row: Row, task: str) -> dict[str, Any]:
    def file_name(path: Path | None) -> str | None:
        if path is None:
            return None
        built = path.is_relative_to(results.config.output / "stages")
        return shortened(path, results.config.output if built else results.config.data)

    system, outcome = row.system, row.outcomes[task]
    interval, change = (each or (None,) * 3 for each in (outcome.interval, outcome.change))
    return {
        "series": system.series,
        "model": system.model,
        "adaptation": system.adaptation,
        "bytes": outcome.nbytes,
        "resident_bytes": row.resident_bytes,
        "training_seconds": system.training_seconds and round(system.training_seconds, 2),
        "task": task,
        "metric": results.tasks[task].metric,
        "value": outcome.value,
        "low": interval[1],
        "high": interval[2],
        "oov_rate": outcome.oov_rate,
        **dict(zip(("change", "change_low", "change_high"), change)),
        "static_at_equal_bytes": outcome.static_at_equal_bytes,
        "weights": outcome.weights,
        "model_file": file_name(system.files.model),
        "topics_file": file_name(system.files.topics),
        "hypothesis_file": _hypothesis_file(results, row, task) if outcome.measurement else None,
        "note": " ".join(results.notes),
    }


def _hypothesis_file(results: Results, row: Row, task: str) -> str:
    """Named for the task and the system, with a checksum if that is too long or is not unique."""
    stem = _stem(row, task)
    stems = [_stem(r, t).casefold() for r in results.rows for t in results.recognition_tasks]
    if len(stem.encode()) > _LONGEST_STEM_BYTES or stems.count(stem.casefold()) > 1:
        names = json.dumps([task, *row.system.static_key, row.system.adaptation])
        shorter = stem.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore")
        stem = f"{shorter}-{zlib.crc32(names.encode()):08x}"
    return f"hypotheses/{stem}.txt"


def _stem(row: Row, task: str) -> str:
    name = f"{task}--{row.system.label}".replace(", ", "_").replace(" ", "-")
    return re.sub(r"[^-.=+\w]", lambda odd: quote(odd[0], safe=""), name)


def _csv(rows: list[dict[str, Any]]) -> str:
    def cell(content: Any) -> Any:
        if isinstance(content, dict):
            return " ".join(f"{name}={weight:g}" for name, weight in content.items())
        # A spreadsheet would run text that starts like a formula.
        is_formula = isinstance(content, str) and content.startswith(("=", "+", "-", "@", "\t"))
        return f"'{content}" if is_formula else content

    text = io.StringIO()
    csv.writer(text).writerows([list(rows[0]), *(map(cell, row.values()) for row in rows)])
    return text.getvalue()


def _markdown_table(table: Table) -> str:
    rows = [[*map(_escaped, row[: table.names]), *row[table.names :]] for row in table.rows]
    aligned = ["left" if column < table.names else "right" for column in range(len(table.headers))]
    headers = list(map(_escaped, table.headers))
    return tabulate(rows, headers, "pipe", disable_numparse=True, colalign=aligned)


def _escaped(text: str) -> str:
    """An underscore inside a word, as in ``vocab_size``, means nothing in Markdown."""
    return re.sub(r"[\\|<\[*`&~$]|^[#>]|(?<![^\W_])_", r"\\\g<0>", text)
