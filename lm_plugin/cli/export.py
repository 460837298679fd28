from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

from lm_plugin.base.errors import require
from lm_plugin.base.files import check_writable
from lm_plugin.cli.onnx_options import ONNX_OPTIONS, onnx_options, print_export, read_hotwords
from lm_plugin.export import grammar as grammars
from lm_plugin.export.adapted import Adaptation
from lm_plugin.export.sherpa.weights import FORMATS as ONNX_FORMATS
from lm_plugin.ngram.arpa import write_arpa
from lm_plugin.text.lines import read_text
from lm_plugin.text.symbols import symbol_labels, write_symbols

# The format that each ending of a name stands for. Any other name is an ARPA file's.
_SUFFIXES = {
    "fst-text": r"\.fst\.txt(\.(gz|bz2|xz|zst))?$",
    "fst": r"\.fst$",
    "k2": r"\.pt$",
    "sherpa-online": r"\.onnx$",
}


@click.command()
@click.argument("model", type=Path)
@click.option("-o", "--output", required=True, type=Path, help="The file to write.")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["arpa", *_SUFFIXES, "sherpa-offline"]),
    help="[default: by the suffix .fst.txt, .fst, .pt or .onnx, or else arpa]",
)
@click.option("--adapt-to", metavar="TEXT", help="Write the model as adapted to this text.")
@click.option("--topics", type=Path, help="The topics to adapt with, if the model has none.")
@click.option("--static", is_flag=True, help="Leave out the model's own topics, with no notice.")
@click.option("--symbols", type=Path, help="For G: your words.txt or tokens.txt.")
@click.option("--write-symbols", "new_symbols", type=Path, help="Or make a table, and write it.")
@click.option(
    "--backoff",
    type=click.Choice([grammars.DISAMBIGUATION, "epsilon"]),
    help="The label of G's back-off arcs.  [default: #0, but epsilon for k2]",
)
@onnx_options
def export(
    model: Path,
    output: Path,
    file_format: str | None,
    adapt_to: str | None,
    topics: Path | None,
    static: bool,
    symbols: Path | None,
    new_symbols: Path | None,
    backoff: str | None,
    as_json: bool,
    **onnx: Any,
) -> None:
    """Write a back-off model as an ARPA file, as G for k2 or Kaldi, or as ONNX for sherpa-onnx.

    Text is compressed if the name ends in .gz, .bz2, .xz or .zst. For ONNX, the arguments to give
    to sherpa-onnx are printed.

    \b
    Examples:
      lm-plugin export books.lmp -o books.arpa.gz
      lm-plugin export books.lmp -o talk.arpa --topics books.topics --adapt-to agenda.txt
      lm-plugin export books.lmp -o G_3_gram.fst.txt --symbols lang/words.txt
      lm-plugin export books.lmp -o lm.onnx --am zipformer --size 10MB
    """
    by_suffix = (name for name, end in _SUFFIXES.items() if re.search(end, output.name.lower()))
    given_format, file_format = file_format, file_format or next(by_suffix, "arpa")
    if not given_format and re.search(r"\.(onnx|fst|pt)\.(gz|bz2|xz|zst)$", output.name.lower()):
        raise click.UsageError(f"that format is not written compressed; drop {output.suffix}")
    if topics and adapt_to is None:
        raise click.UsageError("--topics and --adapt-to go together")
    is_onnx = file_format in ONNX_FORMATS
    if (is_onnx or file_format == "arpa") and (symbols or new_symbols or backoff):
        raise click.UsageError("only G has a symbol table; for that, add --format fst-text")
    given = [name for name in ONNX_OPTIONS if onnx[name] is not None] + ["json"] * as_json
    if given and not is_onnx:
        flag = given[0].replace("_", "-")
        raise click.UsageError(f"--{flag} is for ONNX; end the name in .onnx, or give --format")
    for path in filter(None, (output, new_symbols)):
        check_writable(path, [model, topics, adapt_to, symbols, onnx["hotwords"]])
    adaptation = Adaptation(None if adapt_to is None else read_text(adapt_to), topics, static)

    if is_onnx:
        from lm_plugin.export.sherpa.exporting import export_onnx

        if (onnx["am"] is None) == (onnx["tokens"] is None):
            raise click.UsageError("ONNX needs either --am FOLDER or --tokens FILE")
        onnx["hotwords"] = read_hotwords(onnx["hotwords"], onnx.pop("hotword_boost"))
        onnx.update(adapt_to=adaptation.text, topics=topics, static=static)
        print_export(export_onnx(model, output, format=given_format, **onnx), as_json)
    elif file_format == "arpa":
        write_arpa(adaptation.table(model, "an ARPA file"), output)
    else:
        _check_grammar_options(file_format, output, symbols, new_symbols)
        labels = symbol_labels(symbols) if symbols else None
        table = adaptation.table(model, "G")
        labels = labels or grammars.own_labels(table.vocabulary)
        disambiguate = backoff == grammars.DISAMBIGUATION if backoff else file_format != "k2"
        grammar = grammars.build_grammar(table, labels, disambiguate)
        _write_grammar(grammar, file_format, disambiguate, output)
        if new_symbols:
            write_symbols(new_symbols, labels)


def _check_grammar_options(
    file_format: str, output: Path, symbols: Path | None, new_symbols: Path | None
) -> None:
    if bool(symbols) == bool(new_symbols):
        raise click.UsageError("G needs either --symbols or --write-symbols")
    if new_symbols and new_symbols.resolve() == output.resolve():
        raise click.UsageError("G and its symbol table need different names")
    if file_format == "k2":
        require("k2", "writing a k2 graph")


def _write_grammar(
    grammar: grammars.Grammar, file_format: str, disambiguate: bool, output: Path
) -> None:
    if file_format == "k2":
        from lm_plugin.integrations._k2_fsa import save_grammar

        save_grammar(grammar, disambiguate, output)
    elif file_format == "fst":
        grammars.write_fst(grammar, output)
    else:
        grammars.write_fst_text(grammar, output)
