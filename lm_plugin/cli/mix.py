from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.sizing import output_options, save_and_report, size_options
from lm_plugin.models.mixing import mixed_model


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
@click.option(
    "--merge/--no-merge",
    default=None,
    help="Make one back-off model, or keep each whole.  [default: merge if all are back-off]",
)
@size_options
def mix(
    models: tuple[Path, ...],
    output: Path,
    dev: tuple[str, ...],
    weights: list[float] | None,
    merge: bool | None,
    as_json: bool,
    **target: Any,
) -> None:
    """Interpolate models or ARPA files into one model.

    Their families, orders and vocabularies may differ. The dev text should be like what will be
    recognised, and in no model's training text.

    \b
    Example:
      lm-plugin mix books.lmp calls.arpa --dev calls-dev.txt -o mixed.lmp --size 10MB
    """
    check_writable(output, [*models, *dev])
    model, shares = mixed_model(models, weights, dev or None, merge, **target)
    save_and_report(model, output, as_json, weights=shares.tolist())
