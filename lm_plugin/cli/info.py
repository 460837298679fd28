from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click
from tabulate import tabulate

from lm_plugin.base.sizes import format_size
from lm_plugin.models.loading import load, model_of
from lm_plugin.ngram.count_store import CountStore
from lm_plugin.store.container import is_container, read_container


@click.command()
@click.argument("model", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def info(model: Path, as_json: bool) -> None:
    """Say what a model, count or topic file holds, and where its bytes go.

    An ARPA file is described as it would be once packed.

    \b
    Example:
      lm-plugin info books.lmp
    """
    facts = _open(model).describe()
    if as_json:
        click.echo(json.dumps(facts))
        return
    parts = facts.pop("bytes_by_part", {})
    for name, value in facts.items():
        click.echo(f"{name.replace('_', ' ')}:{_format(value)}")
    rows = [
        (name, format_size(size), f"{size / facts['bytes']:.1%}") for name, size in parts.items()
    ]
    if rows:
        click.echo(
            "\n" + tabulate(rows, ["part", "size", "share"], colalign=("left", "right", "right"))
        )


def _open(path: Path) -> Any:
    if not is_container(path):
        return load(path)
    contents = read_container(path)
    if contents.kind == "topics":
        from lm_plugin.adapt.topics import Topics

        return Topics.from_contents(contents)
    # As a model, counts would first be smoothed, with warnings that have no place here.
    return CountStore.from_contents(contents) if contents.kind == "counts" else model_of(contents)


def _format(value: Any, indent: str = "\n  ") -> str:
    """Numbers and words on the line; anything longer on lines of its own."""
    if isinstance(value, dict):
        return "".join(f"{indent}{key}:{_format(v, indent + '  ')}" for key, v in value.items())
    if not isinstance(value, list):
        return " none" if value is None else f" {value:,}" if type(value) is int else f" {value}"
    if any(isinstance(item, (list, dict)) for item in value):
        return _format(dict(enumerate(value)), indent)
    if any(isinstance(item, str) and " " in item for item in value):
        return "".join(f"{indent}{item}" for item in value)
    # Numbers have commas of their own, so they stand further apart.
    gap = " " if value and type(value[0]) is int else ""
    return gap.join(map(_format, value))
