"""``lm-plugin wer``"""

from __future__ import annotations

import json
from typing import Any

import click
from tabulate import tabulate

from lm_plugin.base.files import check_writable
from lm_plugin.base.progress import status
from lm_plugin.evaluate import wer as library
from lm_plugin.evaluate.alignment import ErrorCounts, format_alignment
from lm_plugin.evaluate.baseline import read_baseline, write_baseline
from lm_plugin.evaluate.comparison import DEFAULT_TOLERANCE, Comparison
from lm_plugin.evaluate.error_rate import MISSING, ErrorRate, Missing
from lm_plugin.evaluate.references import holds_both_sides, read_side
from lm_plugin.text.transcripts import read_document_map

#: Not 1 or 2, which mean bad input and bad usage.
REGRESSION_STATUS = 3


@click.command()
@click.argument("ref")
@click.argument("hyp", required=False)
@click.argument("hyp2", required=False)
@click.option("--cer", is_flag=True, help="Count characters, not words.")
@click.option(
    "--normalise", "--normalize", is_flag=True, help="Disregard case, punctuation and Unicode form."
)
@click.option(
    "--ids/--no-ids",
    default=None,
    help="Whether lines start with an id; if not, they are paired in order.  [default: judged]",
)
@click.option("--by-document", is_flag=True, help="Add a line for each document.")
@click.option("--alignments", is_flag=True, help="Add each utterance's alignment.")
@click.option(
    "--errors", type=click.IntRange(0), default=0, metavar="N", help="Add the N commonest errors."
)
@click.option("--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`.")
@click.option(
    "--missing",
    type=click.Choice(MISSING),
    default="delete",
    show_default=True,
    help="An utterance with no hypothesis counts as deleted, is left out, or is an error.",
)
@click.option("--baseline", metavar="FILE", help="Exit with status 3 if HYP is worse than this.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0),
    help="Points by which HYP may be worse than the baseline, unless that is significant."
    f"  [default: {DEFAULT_TOLERANCE}]",
)
@click.option("--update-baseline", is_flag=True, help="Store HYP as the baseline.")
@click.option("--counts-only", is_flag=True, help="Store error counts in it, and no words.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def wer(
    ref: str,
    hyp: str | None,
    hyp2: str | None,
    cer: bool,
    normalise: bool,
    ids: bool | None,
    by_document: bool,
    alignments: bool,
    errors: int,
    document_map: str | None,
    missing: Missing,
    baseline: str | None,
    tolerance: float | None,
    update_baseline: bool,
    counts_only: bool,
    as_json: bool,
) -> None:
    """Measure the error rate of HYP, compare it with HYP2, or test it against a baseline.

    Files are Kaldi text, sclite trn, CSV, TSV, icefall recogs, n-best lists, or NeMo or Lhotse
    manifests. Where one file holds both sides, REF alone will do.

    \b
    Examples:
      lm-plugin wer ref.txt hyp.txt --errors 10
      lm-plugin wer ref.txt static.txt adapted.txt
      lm-plugin wer ref.txt hyp.txt --baseline baseline.txt
    """
    is_test = baseline is not None or tolerance is not None or update_baseline or counts_only
    if is_test and (hyp2 or not baseline):
        raise click.UsageError("a regression test takes one HYP and --baseline FILE")
    references = read_side(ref, "ref", ids)
    if hyp is None and not holds_both_sides(ref):
        raise click.UsageError(f"{ref} holds only one side; give REF and HYP")
    documents = read_document_map(document_map) if document_map else None
    systems = [
        library.wer(
            references,
            path,
            cer=cer,
            normalise=normalise,
            missing="refuse" if baseline else missing,
            documents=documents,
        )
        for path in filter(None, (hyp or ref, hyp2))
    ]

    comparison, cause = None, None
    if hyp2:
        comparison = Comparison.of(systems[0], systems[1])
    elif baseline and update_baseline:
        check_writable(baseline, [ref, hyp, document_map])
        write_baseline(baseline, systems[0], counts_only)
        status(f"Stored the baseline in {baseline}")
    elif baseline:
        before = read_baseline(baseline, systems[0], "--update-baseline")
        comparison = Comparison.of(before, systems[0])
        cause = comparison.regression(tolerance)

    reports = [_report(system, by_document, alignments, errors) for system in systems]
    if as_json:
        for report, system in zip(reports, systems):
            interval = system.interval()
            report["interval"] = [interval.low, interval.high]
        summary = {**reports[0], **({"second": reports[1]} if hyp2 else {})}
        if comparison:
            summary["difference"] = comparison.difference._asdict()
            summary["significant"] = comparison.difference.excludes_zero
            summary["changed"] = comparison.changes()
        click.echo(json.dumps({**summary, "regression": cause} if baseline else summary))
    else:
        sections = [_format(system, report) for system, report in zip(systems, reports)]
        click.echo("\n".join(sections + ([comparison.describe()] if comparison else [])))
    if cause:
        click.echo(f"Regression: {cause}", err=True)
        raise SystemExit(REGRESSION_STATUS)


def _report(system: ErrorRate, by_document: bool, alignments: bool, errors: int) -> dict[str, Any]:
    def counted(counts: ErrorCounts) -> dict[str, Any]:
        return {system.metric.lower(): counts.rate, "errors": counts.errors, **counts._asdict()}

    report = {
        **counted(system.total),
        "utterances": len(system.counts),
        "missing": system.missing,
        "extra": system.extra,
    }
    if by_document:
        report["documents"] = [
            {"document": name, **counted(counts)} for name, counts in system.by_document().items()
        ]
    if errors:
        report["commonest_errors"] = [
            {"count": count, "ref": ref or "*", "hyp": hyp or "*"}
            for (ref, hyp), count in system.commonest_errors(errors)
        ]
    if alignments:
        report["alignments"] = {k: format_alignment(v) for k, v in system.alignments.items()}
    return report


def _format(system: ErrorRate, report: dict[str, Any]) -> str:
    parts = [str(system)]
    # Names and words stay text, even those that look like numbers.
    for key, text_columns in (("documents", [0]), ("commonest_errors", [1, 2])):
        if report.get(key):
            parts.append(
                tabulate(report[key], "keys", floatfmt=".2f", disable_numparse=text_columns)
            )
    if "alignments" in report:
        parts.append("\n".join(f"{name}:\t{text}" for name, text in report["alignments"].items()))
    return "\n\n".join(parts)
