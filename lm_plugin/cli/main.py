"""The entry point: finds the command, and turns errors into one line each."""

from __future__ import annotations

import gc
import importlib
import os
import sys
import warnings
from typing import Any

import click

from lm_plugin.base.errors import LmPluginError, LmPluginWarning

# Each is the function of that name in the module of that name, imported only when it is run.
COMMANDS = (
    "train",
    "count",
    "compress",
    "mix",
    "export",
    "topics",
    "ppl",
    "decode",
    "rescore",
    "lattices",
    "wer",
    "info",
    "sweep",
    "demo",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"lm_plugin.cli.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        from lm_plugin.cli.notices import announcing_compilation, show_warning

        with warnings.catch_warnings(), announcing_compilation():
            warnings.simplefilter("default", LmPluginWarning)
            warnings.showwarning = show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                # The reader, such as `head`, has all that it wants.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return None
            except (LmPluginError, OSError) as error:
                raise click.ClickException(str(error)) from error
            except MemoryError as error:
                cure = "try a lower order, a smaller vocabulary or less text"
                raise click.ClickException(f"out of memory; {cure}") from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lm-plugin")
def main() -> None:
    """A compressed, topic-adapted language model for speech recognition.

    \b
    Example:
      lm-plugin train books/ -o books.lmp --size 10MB
      lm-plugin decode audio/ --am zipformer/ --lm books.lmp -o hyp.txt
    """


def run() -> None:
    """The command as a process of its own, which may set the collector to suit itself."""
    # Importing Numba makes many objects and no garbage; scanning them took a third of a start.
    gc.set_threshold(200_000)
    try:
        main(prog_name="lm-plugin")
    finally:
        gc.freeze()
