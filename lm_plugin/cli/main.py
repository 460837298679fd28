"""The entry point: finds the command, and turns errors into one line each."""

from __future__ import annotations

import contextlib
import gc
import importlib
import os
import warnings
from typing import Any

import click

from lm_plugin.base.cores import core_count
from lm_plugin.base.errors import LmPluginError, LmPluginWarning
from lm_plugin.base.files import FULL_DISK_CURE, is_disk_full
from lm_plugin.cli.pipes import BROKEN_PIPE_STATUS, outlive_closed_pipes

# Each is the function of that name in the module of that name, imported only when it is run.
COMMANDS = (
    "normalise",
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
    "compile",
)
_SMALLER_MODEL = "use a smaller model, which `lm-plugin compress` makes"
_MEMORY_CURES = {
    "normalise": "use fewer --threads",
    "train": "bound it with --memory 2GB, or use a lower --order or a smaller --vocab-size",
    "count": "bound it with --memory 2GB, or use a lower --order",
    "compress": "train from the text with --size and --memory instead",
    "mix": "compress each model first",
    "export": _SMALLER_MODEL,
    "topics": "use fewer --num-topics, or less text",
    "ppl": "lower --normaliser-memory, or convert an ARPA file with `lm-plugin compress`",
    "decode": "use fewer --threads or a smaller --beam, or cut long recordings into segments",
    "rescore": "rescore fewer lists at a time, or lower --normaliser-memory",
    "lattices": "use a narrower beam, or prune the lattices first",
    "wer": "compare fewer utterances at a time",
    "info": "convert an ARPA file with `lm-plugin compress` on a larger machine",
    "sweep": "list smaller models or a lower order in the config, or set LM_PLUGIN_THREADS=1",
}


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
                # An output file was a pipe, and is unfinished.
                ctx.exit(BROKEN_PIPE_STATUS)
            except LmPluginError as error:
                raise click.ClickException(str(error)) from error
            except OSError as error:
                cure = f"; {FULL_DISK_CURE}" if is_disk_full(error) else ""
                raise click.ClickException(f"{error}{cure}") from error
            except MemoryError as error:
                cure = _MEMORY_CURES.get(ctx.invoked_subcommand or "", "close other programs")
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
    """The command as a process of its own, which may set up the process to suit itself."""
    # Importing Numba makes many objects and no garbage; scanning them took a third of a start.
    gc.set_threshold(200_000)
    outlive_closed_pipes()
    with contextlib.suppress(LmPluginError):  # Reported when a command needs the number.
        # NumPy's and torch's own thread pools read this, and know nothing of CPU quotas.
        os.environ.setdefault("OMP_NUM_THREADS", str(core_count()))
    try:
        main(prog_name="lm-plugin")
    finally:
        gc.freeze()
