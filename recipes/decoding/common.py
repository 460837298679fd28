"""What the recipes of this folder share: their options, the models, and the speech."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
from tabulate import tabulate

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.cli.options import Command
from lm_plugin.evaluate.dev_references import references_beside


@dataclasses.dataclass(frozen=True)
class Experiment:
    """``data`` is laid out as recipes/librispeech describes."""

    data: Path
    lm: Path
    topics: Path | None
    am: str | None
    dtype: str | None

    @functools.cached_property
    def model(self) -> lm_plugin.AcousticModel:
        return lm_plugin.AcousticModel(self.am or self.data / "zipformer", dtype=self.dtype)

    def decoder(self, with_lm: bool = True) -> lm_plugin.Decoder:
        if not with_lm:
            # LibriSpeech writes these in full. With an LM of the books, that is the default.
            spellings = {"MR": "MISTER", "MRS": "MISSUS", "DR": "DOCTOR"}
            return lm_plugin.Decoder(self.model, spellings=spellings)
        topics = lm_plugin.load_topics(self.topics) if self.topics else None
        return lm_plugin.Decoder(self.model, lm_plugin.Scorer(lm_plugin.load(self.lm), topics))

    def frames(self, subset: str) -> Mapping[str, Array]:
        return lm_plugin.encode_audio(self.data / "speech" / subset, self.model)

    def references(self, subset: str) -> dict[str, str]:
        return references_beside(self.data / "speech" / subset)


def recipe(function: Command) -> click.Command:
    """A command whose function gets the common options as one ``experiment``."""

    @click.command()
    @click.argument("data", type=Path)
    @click.option("--lm", type=Path, required=True, help="A model of the books.")
    @click.option("--topics", type=Path, help="Topics to adapt it with.")
    @click.option("--am", help="The acoustic model.  [default: DATA/zipformer]")
    @click.option("--dtype", help="What a Hugging Face model computes in.")
    @functools.wraps(function)
    def gather(**arguments: Any) -> None:
        names = [field.name for field in dataclasses.fields(Experiment)]
        function(Experiment(**{name: arguments.pop(name) for name in names}), **arguments)

    return gather


def print_table(headers: list[str], rows: list[list[Any]]) -> None:
    click.echo(tabulate(rows, headers, "github", disable_numparse=True))
