from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from lm_plugin.adapt.topics import load_topics
from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import ScorerOptions, document_options, scorer_options
from lm_plugin.evaluate.passage import MAX_WORDS, check_picture, draw_passage, follow_passage
from lm_plugin.evaluate.perplexity import Documents, Perplexity, perplexity, tokens_of
from lm_plugin.evaluate.references import read_side
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.documents import Split, by_id, read_documents, read_spoken_documents
from lm_plugin.text.lines import split_words
from lm_plugin.text.transcripts import name_some

_HIGH_OOV_RATE = 0.2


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
    if (plot or save_history or recognised) and not (scoring.topics or scoring.cache):
        raise click.UsageError("--plot, --recognised and --save-history need --topics or --cache")
    if recognised and not by_id(split):
        raise click.UsageError("--recognised needs --ids, to match its lines with the text's")
    for path in filter(None, (plot, save_history)):
        check_writable(path)
    if plot:
        check_picture(plot)

    documents, heard = _read(text, split, recognised)
    scorer, history = scoring.build()
    result = perplexity(scorer, documents, history, heard)
    _check_oov_rate(result, scorer, documents, by_id(split))
    report = {**result.summary(), "documents": len(documents)}
    if statistics := scorer.statistics():
        report["normalisers"] = statistics
    if plot:
        topic_words = load_topics(scoring.topics).telling_words() if scoring.topics else []
        draw_passage(follow_passage(scorer, documents[0], history), topic_words, plot)
    if save_history:
        sentences = [tokens_of([sentence])[:-1] for sentence in (heard or documents)[-1]]
        scorer.read(sentences, history).save(save_history)
    click.echo(json.dumps(report) if as_json else _format(report))


def _read(
    text: tuple[str, ...], split: Split, recognised: str | None
) -> tuple[Documents, Documents | None]:
    if not recognised:
        return read_documents(text, split), None
    spoken, heard = read_spoken_documents(text, split), read_side(recognised, "hyp")
    if absent := {utterance for document in spoken for utterance in document} - heard.keys():
        raise file_error(recognised, f"lacks {name_some(absent)}; add a line for each")
    documents = [list(document.values()) for document in spoken]
    return documents, [[heard[utterance] for utterance in document] for document in spoken]


def _check_oov_rate(
    result: Perplexity, scorer: Scorer, documents: Documents, has_ids: bool
) -> None:
    """Catch the two mistakes that give a plausible, wrong figure."""
    sentences = [sentence for document in documents[:100] for sentence in document[:100]]
    firsts = [word for sentence in sentences for word in split_words(sentence)[:1]]
    unknown = {word for word in firsts if word not in scorer.vocabulary}
    numbered = all(any(map(str.isdigit, word)) for word in unknown)
    if not has_ids and len(unknown) == len(firsts) > 1 and numbered:
        warn(
            f"every line starts with an unknown word, like {firsts[0]!r}; if it is an id, add --ids"
        )
    elif result.oovs > _HIGH_OOV_RATE * result.words:
        cure = "check that its letter case, punctuation and units are the model's"
        warn(f"the model lacks {result.oovs / result.words:.0%} of the text's words; {cure}")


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
