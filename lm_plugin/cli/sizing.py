"""The options and the closing line that commands which write a model share."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import check_writable
from lm_plugin.base.sizes import format_size


def _writable(_context: click.Context, _parameter: click.Parameter, path: Path) -> Path:
    check_writable(path)
    if re.search(r"\.arpa(\.(gz|bz2|xz|zst))?$", path.name, re.IGNORECASE):
        cure = "write a .lmp file, and make ARPA of it with `lm-plugin export`"
        raise file_error(path, f"would not be an ARPA file; {cure}")
    return path


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """``-o`` and ``--json``, as ``output`` and ``as_json``."""
    command = click.option("--json", "as_json", is_flag=True, help="Print `info --json`.")(command)
    return click.option(
        "-o", "--output", required=True, type=Path, callback=_writable, help="The file to write."
    )(command)


def size_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """``--size``, ``--ngrams`` and ``--bits``."""
    for option in (
        click.option("--bits", type=int, help="Bits for each probability, 2 to 16."),
        click.option("--ngrams", type=int, help="How many n-grams to keep above the first order."),
        click.option("--size", help="The most that the whole file may take, like 2MB."),
    ):
        command = option(command)
    return command


skip_bad_option = click.option(
    "--skip-bad", is_flag=True, help="Warn of files that cannot be read, and go on without them."
)


def text_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """``--ids`` and ``--skip-bad``."""
    purpose = "Each line has an utterance id, as in Kaldi's text."
    return click.option("--ids", is_flag=True, help=purpose)(skip_bad_option(command))


def resource_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """``--memory``, ``--threads`` and ``--scheduler``."""
    threads = click.option("--threads", type=int, help="The most cores to use.  [default: all]")
    memory = click.option("--memory", help="Stay under this, like 4GB, by spilling to TMPDIR.")
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Count on this Dask cluster.")
    return memory(threads(scheduler(command)))


def save_and_report(stored: Any, output: Path, as_json: bool, **more_facts: Any) -> None:
    stored.save(output)
    facts = {**stored.describe(), **more_facts}
    if as_json:
        click.echo(json.dumps(facts))
        return
    ngrams = facts.get("ngrams")
    sizes = f", {' + '.join(f'{count:,}' for count in ngrams)} n-grams" if ngrams else ""
    bits = f", {facts['bits']} bits" if facts.get("bits") else ""
    adapts = f", adapts with its {facts['adaptation']}" if facts.get("adaptation") else ""
    click.echo(f"{output}: {format_size(facts['bytes'])}{sizes}{bits}{adapts}")
