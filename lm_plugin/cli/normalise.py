"""``lm-plugin normalise``"""

from __future__ import annotations

import json
from pathlib import Path

import click

from lm_plugin.base.files import check_writable, write_text

_UNSPELT_SHOWN = 8


@click.command()
@click.argument("sources", metavar="RAW...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="TEXT_OR_DIR", required=True, help="A folder/, file or -.")
@click.option("--am", metavar="MODEL", help="The recogniser: a folder, or a Hugging Face name.")
@click.option("--tokens", metavar="FILE", help="Instead of --am: the recogniser's token table.")
@click.option("--language", default="en", show_default=True, help="An ISO 639 code.")
@click.option("--keep-lines", is_flag=True, help="Never join lines: the text is not wrapped.")
@click.option("--skip-bad", is_flag=True, help="Warn of files that are not text, and go on.")
@click.option("--unspelt", metavar="FILE", help="List all that could not be spelt, with counts.")
@click.option("--threads", type=click.IntRange(1), help="The most cores to use.  [default: all]")
@click.option("--json", "as_json", is_flag=True, help="Print the counts as JSON.")
def normalise(
    sources: tuple[str, ...],
    output: str,
    am: str | None,
    tokens: str | None,
    language: str,
    keep_lines: bool,
    skip_bad: bool,
    unspelt: str | None,
    threads: int | None,
    as_json: bool,
) -> None:
    """Rewrite published text in a recogniser's spelling, ready to train on.

    RAW is plain text, Markdown or HTML: files, folders or -. Wrapped lines are joined, sentences
    get a line each, and numbers and abbreviations are spelt out. A folder as output gets a file
    for each document; in a single file, a blank line parts them.

    \b
    Example:
      lm-plugin normalise documents/ --am facebook/wav2vec2-base-960h -o text/
      lm-plugin normalise buch.txt --tokens tokens.txt --language de -o text.txt
    """
    from lm_plugin.acoustic.model import model_tokens
    from lm_plugin.text.normalising import files

    if bool(am) == bool(tokens):
        raise click.UsageError(
            "give either --am MODEL or --tokens FILE, to say how words are spelt"
        )
    if as_json and output == "-":
        raise click.UsageError("--json and `-o -` would both write to standard output")
    if tokens and output != "-" and not Path(output).is_dir():
        check_writable(output, [tokens])
    if unspelt:
        check_writable(unspelt, [*sources, tokens])
        if Path(unspelt).resolve().is_relative_to(Path(output).resolve()):
            raise click.UsageError("--unspelt would be among the text of -o; name another place")
    report = files.normalise(
        sources,
        output,
        model_tokens(am) if am else str(tokens),
        language=language,
        keep_lines=keep_lines,
        skip_bad=skip_bad,
        threads=threads,
    )
    commonest = report.unspelt.most_common()
    if unspelt:
        write_text(unspelt, "".join(f"{word}\t{count}\n" for word, count in commonest))
    if as_json:
        click.echo(json.dumps({**vars(report), "unspelt": dict(commonest)}))
        return
    documents = f"{report.documents:,} document{'s' * (report.documents != 1)}"
    written = f"{report.words:,} words in {report.sentences:,} sentences"
    click.echo(f"Wrote {written} from {documents} to {output}", err=True)
    if commonest:
        shown = ", ".join(f"{word!r} ({count:,})" for word, count in commonest[:_UNSPELT_SHOWN])
        more = "; --unspelt FILE lists them all" * (len(commonest) > _UNSPELT_SHOWN and not unspelt)
        total = sum(report.unspelt.values())
        click.echo(
            f"Could not spell {total:,}, and cut the sentence at each: {shown}{more}", err=True
        )
