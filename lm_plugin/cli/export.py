from __future__ import annotations

import re
from pathlib import Path

import click

from lm_plugin.base.errors import require
from lm_plugin.base.files import check_writable
from lm_plugin.export import grammar as graphs
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.loading import load_table
from lm_plugin.ngram.arpa import write_arpa
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.text.lines import read_text
from lm_plugin.text.symbols import symbol_labels, write_symbols

# Any other name is an ARPA file's.
_SUFFIXES = {"fst-text": r"\.fst\.txt(\.(gz|bz2|xz|zst))?$", "fst": r"\.fst$", "k2": r"\.pt$"}


@click.command()
@click.argument("model", type=Path)
@click.option("-o", "--output", required=True, type=Path, help="The file to write.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["arpa", *_SUFFIXES]),
    help="[default: by the suffix .fst.txt, .fst or .pt, or else arpa]",
)
@click.option("--topics", type=Path, help="With --adapt-to: the topics to adapt by.")
@click.option("--adapt-to", metavar="TEXT", help="Write the model as adapted to this text.")
@click.option("--symbols", type=Path, help="For a graph: your words.txt or tokens.txt.")
@click.option("--write-symbols", "new_symbols", type=Path, help="Or make a table, and write it.")
@click.option(
    "--backoff",
    type=click.Choice([graphs.DISAMBIGUATION, "epsilon"]),
    help="The label of a graph's back-off arcs.  [default: #0, but epsilon for k2]",
)
def export(
    model: Path,
    output: Path,
    kind: str | None,
    topics: Path | None,
    adapt_to: str | None,
    symbols: Path | None,
    new_symbols: Path | None,
    backoff: str | None,
) -> None:
    """Write a back-off model as an ARPA file, or as a graph G for k2 or Kaldi.

    Text is compressed if the name ends in .gz, .bz2, .xz or .zst.

    \b
    Examples:
      lm-plugin export books.lmp -o books.arpa.gz
      lm-plugin export books.lmp -o talk.arpa --topics books.topics --adapt-to agenda.txt
      lm-plugin export books.lmp -o G_3_gram.fst.txt --symbols lang/words.txt
    """
    by_suffix = (name for name, suffix in _SUFFIXES.items() if re.search(suffix, output.name))
    kind = kind or next(by_suffix, "arpa")
    if (topics is None) != (adapt_to is None):
        raise click.UsageError("--topics and --adapt-to go together")
    if kind == "arpa" and (symbols or new_symbols or backoff):
        raise click.UsageError("ARPA has no symbol table; for a graph, add --format fst-text")
    if kind != "arpa" and bool(symbols) == bool(new_symbols):
        raise click.UsageError("a graph needs either --symbols or --write-symbols")
    for path in filter(None, (output, new_symbols)):
        check_writable(path, [model, topics, adapt_to, symbols])
    if new_symbols and new_symbols.resolve() == output.resolve():
        raise click.UsageError("the graph and its symbol table need different names")
    if kind == "k2":
        require("k2", "writing a k2 graph")
    labels = symbol_labels(symbols) if symbols else None

    table = _adapted(model, topics, adapt_to) if topics and adapt_to else load_table(model)
    if kind == "arpa":
        write_arpa(table, output)
        return
    labels = labels or graphs.own_labels(table.vocabulary)
    disambiguate = backoff == graphs.DISAMBIGUATION if backoff else kind != "k2"
    grammar = graphs.build_grammar(table, labels, disambiguate)
    if kind == "k2":
        from lm_plugin.integrations._k2_fsa import save_grammar

        save_grammar(grammar, disambiguate, output)
    else:
        (graphs.write_fst if kind == "fst" else graphs.write_fst_text)(grammar, output)
    if new_symbols:
        write_symbols(new_symbols, labels)


def _adapted(model: Path, topics: Path, text: str) -> BackoffTable:
    from lm_plugin.adapt.topics import load_topics
    from lm_plugin.export.adapted import adapted_table

    return adapted_table(BackoffModel.pack(load_table(model)), load_topics(topics), read_text(text))
