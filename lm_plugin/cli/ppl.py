from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from lm_plugin.adapt.topics import load_topics
from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import ScorerOptions, check_oov_rate, document_options, scorer_options
from lm_plugin.evaluate.passage import MAX_WORDS, check_picture, draw_passage, follow_passage
from lm_plugin.evaluate.perplexity import Documents, perplexity
from lm_plugin.evaluate.references import read_side
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.documents import (
    Split,
    by_id,
    read_documents,
    read_spoken_documents,
    sentence_words,
)
from lm_plugin.text.transcripts import name_some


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
    adapts = bool(scoring.topics or scoring.cache)
    if (plot or save_history or recognised) and not adapts:
        raise click.UsageError("--plot, --recognised and --save-history need --topics or --cache")
    if recognised and not by_id(split):
        raise click.UsageError("--recognised needs --ids, to match its lines with the text's")
    for path in filter(None, (plot, save_history)):
        check_writable(path, [*text, recognised, *scoring.inputs])
    if plot:
        check_picture(plot)

    documents, heard = _read(text, split, recognised, adapts)
    scorer, history = scoring.build()
    result = perplexity(scorer, documents, history, heard)
    if not by_id(split) and (first := _forgotten_id(scorer, documents)):
        warn(f"every line starts with an unknown word, like {first!r}; if it is an id, add --ids")
    else:
        check_oov_rate(result.oovs, result.words, "the text's")
    report = {**result.summary(), "documents": len(documents)}
    if statistics := scorer.statistics():
        report["normalisers"] = statistics
    if plot:
        topic_words = load_topics(scoring.topics).telling_words() if scoring.topics else []
        draw_passage(follow_passage(scorer, documents[0], history), topic_words, plot)
    if save_history:
        scorer.read((heard or documents)[-1], history).save(save_history)
    click.echo(json.dumps(report) if as_json else _format(report))


def _read(
    text: tuple[str, ...], split: Split, recognised: str | None, adapts: bool
) -> tuple[Documents, Documents | None]:
    if not by_id(split):
        return read_documents(text, split), None
    spoken = read_spoken_documents(text, split, adapts)
    documents = [list(document.values()) for document in spoken]
    if not recognised:
        return documents, None
    heard = read_side(recognised, "hyp")
    if absent := {utterance for document in spoken for utterance in document} - heard.keys():
        raise file_error(recognised, f"lacks {name_some(absent)}; add a line for each")
    return documents, [[heard[utterance] for utterance in document] for document in spoken]


def _forgotten_id(scorer: Scorer, documents: Documents) -> str | None:
    """The first line's id, if every line seems to have one: they give a plausible, wrong figure."""
    sentences = [sentence for document in documents[:100] for sentence in document[:100]]
    firsts = [word for sentence in sentences for word in sentence_words(sentence)[:1]]
    unknown = {word for word in firsts if word not in scorer.vocabulary}
    numbered = all(any(map(str.isdigit, word)) for word in unknown)
    return firsts[0] if numbered and len(unknown) == len(firsts) > 1 else None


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
