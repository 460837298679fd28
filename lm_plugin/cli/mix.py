from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from lm_plugin.cli.sizing import output_options, save_and_report, size_options
from lm_plugin.models.mixing import mixed_table
from lm_plugin.models.training import Target, compress


def _numbers(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give a number for each model, like 0.7,0.3") from None


@click.command()
@click.argument("models", nargs=-1, required=True, type=Path)
@output_options
@click.option("--dev", metavar="TEXT", multiple=True, help="Fit the weights on this text.")
@click.option("--weights", metavar="A,B,...", callback=_numbers, help="[default: equal]")
@size_options
def mix(
    models: tuple[Path, ...],
    output: Path,
    dev: tuple[str, ...],
    weights: list[float] | None,
    as_json: bool,
    **target: Any,
) -> None:
    """Interpolate back-off models or ARPA files into one model.

    Their orders and vocabularies may differ. The dev text should be like what will be recognised,
    and in no model's training text.

    \b
    Example:
      lm-plugin mix books.lmp calls.arpa --dev calls-dev.txt -o mixed.lmp --size 10MB
    """
    Target.of(**target)
    table, shares = mixed_table(models, weights, dev or None)
    model = compress(table, **target)
    if as_json:
        model.save(output)
        click.echo(json.dumps({**model.describe(), "weights": shares.tolist()}))
    else:
        save_and_report(model, output, as_json)
