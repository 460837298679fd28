"""``lm-plugin compress``"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.sizing import output_options, save_and_report, size_options
from lm_plugin.training.compress import compress as compress_model


@click.command()
@click.argument("model", type=Path)
@output_options
@size_options
def compress(model: Path, output: Path, as_json: bool, **target: Any) -> None:
    """Pack, prune and quantise a model or an ARPA file.

    Where you have the text or its counts, `train --size` gives a better model of the same size,
    because it estimates the lower orders again. A model trained with --adapt keeps its topics,
    which are shrunk too.

    \b
    Example:
      lm-plugin compress 3-gram.arpa.gz -o small.lmp --size 5MB
    """
    check_writable(output, [model])
    save_and_report(compress_model(model, **target), output, as_json)
