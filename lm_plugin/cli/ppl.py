"""``lm-plugin ppl``"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import ScorerOptions, document_options, scorer_options
from lm_plugin.evaluate.passage import MAX_WORDS, check_picture, draw_passage, follow_passage
from lm_plugin.evaluate.perplexity import TextToScore, perplexity
from lm_plugin.text.documents import Split, by_id


@click.command()
@click.argument("text", nargs=-1, required=True)
@scorer_options()
@document_options
@click.option("--recognised", metavar="HYP", help="With --ids: take history from this output.")
@click.option("--save-history", type=Path, help="Write the history after the last document.")
@click.option("--plot", type=Path, help=f"Draw adaptation over the first {MAX_WORDS} words.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def ppl(
    text: tuple[str, ...],
    scoring: ScorerOptions,
    split: Split,
    recognised: str | None,
    save_history: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Measure perplexity, counting ends of sentences, and unknown words as <unk>.

    TEXT is files, folders or - for standard input, with a sentence a line. History carries on to
    the end of a document: a file or, with --ids, the utterances whose ids agree up to the last
    hyphen.

    \b
    Examples:
      lm-plugin ppl test.txt --lm books.lmp
      lm-plugin ppl data/test/text --ids --lm books.lmp --topics books.topics --cache
      lm-plugin ppl passage.txt --lm books.lmp --topics books.topics --plot passage.png
    """
    if (plot or save_history or recognised) and not scoring.adapts:
        needs = "--topics or --cache, or a model trained with --adapt"
        raise click.UsageError(f"--plot, --recognised and --save-history need {needs}")
    if recognised and not by_id(split):
        raise click.UsageError("--recognised needs --ids, to match its lines with the text's")
    for path in filter(None, (plot, save_history)):
        check_writable(path, [*text, recognised, *scoring.inputs])
    if plot:
        check_picture(plot)

    read = TextToScore.read(text, split, recognised, scoring.adapts)
    scorer, history = scoring.build()
    report = perplexity(read, scorer, history=history).summary()
    if statistics := scorer.statistics():
        report["normalisers"] = statistics
    if plot:
        topic_words = scorer.topics.characteristic_words() if scorer.topics else []
        draw_passage(follow_passage(scorer, read.documents[0], history), topic_words, plot)
    if save_history:
        scorer.read((read.recognised or read.documents)[-1], history).save(save_history)
    click.echo(json.dumps(report) if as_json else _format(report))


def _format(report: dict[str, Any]) -> str:
    lines = [
        "perplexity {perplexity:.2f} ({perplexity_without_oovs:.2f} without OOVs)",
        "{words:,} words, {oovs:,} OOVs, {sentences:,} sentences, {documents:,} documents",
    ]
    if "normalisers" in report:
        lines.append(
            "normalisers: {normalisers[hit_rate]:.0%} hits, {normalisers[entries]:,} of "
            "{normalisers[capacity]:,} slots used, {normalisers[evictions]:,} evicted"
        )
    return "\n".join(lines).format(**report)
