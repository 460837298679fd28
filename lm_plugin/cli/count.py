from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.sizing import output_options, resource_options, save_and_report, text_options
from lm_plugin.ngram import count_store


@click.command()
@click.argument("text", nargs=-1, required=True)
@output_options
@text_options
@click.option("--order", type=int, help="The longest n-gram.  [default: 3, or the count files']")
@resource_options
def count(text: tuple[str, ...], output: Path, as_json: bool, **settings: Any) -> None:
    """Count n-grams once, to train many models from.

    Count files among TEXT are added in, so this also merges them.

    \b
    Example:
      lm-plugin count books/ -o books.counts --order 4
      lm-plugin train books.counts -o books.lmp --size 2MB
    """
    check_writable(output, text)
    save_and_report(count_store.count(text, **settings), output, as_json)
