"""``lm-plugin train``"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.sizing import (
    output_options,
    resource_options,
    save_and_report,
    size_options,
    text_options,
)
from lm_plugin.models.families import FAMILIES
from lm_plugin.ngram.smoothing import SMOOTHINGS
from lm_plugin.training.train import train as train_model


def _cutoffs(_context: click.Context, _parameter: click.Parameter, value: str | None) -> Any:
    try:
        return None if value is None else [int(part) for part in value.replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter("give a whole number for each order, like 0,1,1") from None


@click.command()
@click.argument("text", nargs=-1, required=True)
@output_options
@text_options
@click.option("--order", type=int, help="The longest n-gram.  [default: 3; none if it grows]")
@click.option("--smoothing", type=click.Choice(SMOOTHINGS), help="[default: kneser-ney]")
@click.option("--vocab-size", type=int, help="Keep this many of the commonest words.")
@click.option("--vocab", type=Path, help="Keep the words listed in this file, a word a line.")
@size_options
@click.option("--adapt", is_flag=True, help="Add topics and the cache, within the same --size.")
@click.option("--topics", type=Path, help="With --adapt: use these topics, and train none.")
@click.option("--cutoffs", callback=_cutoffs, help="Drop counts up to these, by order, like 0,1,1.")
@click.option("--held-out", type=Path, help="Text to fit weights on.  [default: part of TEXT]")
@click.option("--family", type=click.Choice(list(FAMILIES)), default="backoff", show_default=True)
@click.option(
    "--units",
    metavar="morphs|pieces|FILE",
    help="Predict parts of words: --vocab-size of them, or those of a sentencepiece model.",
)
@click.option(
    "--questions",
    type=click.Choice(("both", "brown", "chou")),
    help="Where a tree's word sets come from.  [default: both]",
)
@click.option(
    "--triggers", type=int, help="How many trigger pairs a maxent model has.  [default: 0]"
)
@click.option("--regularisation", type=float, help="Scales a maxent model's penalty.  [default: 1]")
@resource_options
def train(
    text: tuple[str, ...], output: Path, as_json: bool, vocab: Path | None, **settings: Any
) -> None:
    """Train a model on text, or on saved counts.

    TEXT is files, folders or - for standard input, with a sentence a line, plain or compressed.
    Of a NeMo or Lhotse manifest, the transcripts are read.
    With --size, the vocabulary, the bits and the pruning are chosen together. With --adapt,
    so are the order and the size of the topics, and every command adapts with the model.

    \b
    Examples:
      lm-plugin train books/ -o books.lmp --size 4MB --adapt
      lm-plugin train books/ -o books.lmp --order 4 --size 10MB
    """
    check_writable(
        output, [*text, vocab, settings["held_out"], settings["units"], settings["topics"]]
    )
    save_and_report(train_model(text, words=vocab, **settings), output, as_json)
