"""The options of ``export`` that are for sherpa-onnx, and what it prints for that."""

from __future__ import annotations

import functools
import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.base.errors import warn
from lm_plugin.base.sizes import format_size
from lm_plugin.cli.options import Command
from lm_plugin.export.sherpa.weights import ONLINE, GraphWeights

if TYPE_CHECKING:
    from lm_plugin.export.sherpa.exporting import OnnxExport
    from lm_plugin.scoring.hotwords import Hotwords

#: Each but the last is also an argument of ``export_onnx``.
ONNX_OPTIONS = (
    "am",
    "tokens",
    "size",
    "spellings",
    *GraphWeights._fields,
    "hotwords",
    "hotword_boost",
)


def _spellings(_context: click.Context, _option: click.Parameter, name: str | None) -> Any:
    return {} if name == "none" else name


_OPTIONS = (
    click.option("--am", metavar="FOLDER", help="For ONNX: the transducer that will use it."),
    click.option("--tokens", metavar="FILE", help="Or only its tokens, to keep its internal LM."),
    click.option("--size", metavar="SIZE", help="The most that the ONNX file may take, like 4MB."),
    click.option("--hotwords", type=Path, help="Phrases to favour: lines like `QUAY SIDE :4.5`."),
    click.option("--hotword-boost", type=float, help="For those phrases that have none."),
    click.option(
        "--spellings",
        metavar="FILE",
        callback=_spellings,
        help="Lines like `MR MISTER`, or `none`.  [default: MR, MRS, DR]",
    ),
    click.option("--lm-scale", type=float, help="The LM's weight."),
    click.option("--token-bonus", type=float, help="Added for each token."),
    click.option("--word-bonus", type=float, help="Added for each word."),
    click.option("--ilm-scale", type=float, help="How much of the internal LM to subtract."),
    click.option("--end-scale", type=float, help="How much to favour what could end a sentence."),
    click.option("--json", "as_json", is_flag=True, help="Print sherpa-onnx's arguments as JSON."),
)


def onnx_options(command: Command) -> Command:
    return functools.reduce(lambda decorated, add: add(decorated), _OPTIONS[::-1], command)


def read_hotwords(path: Path | None, boost: float | None) -> Hotwords | None:
    from lm_plugin.scoring.hotwords import Hotwords

    if path is None and boost is not None:
        raise click.UsageError("--hotword-boost needs the phrases; add --hotwords FILE")
    hotwords = Hotwords(path, boost) if path else None
    if path and not hotwords:
        warn(f"{path} holds no hotwords; write a phrase on each line")
    return hotwords


def print_export(graph: OnnxExport, as_json: bool) -> None:
    """Say what was written, and how to load it from Python and from the command line."""
    if as_json:
        click.echo(json.dumps(graph._asdict(), default=str))
        return
    counts = " + ".join(f"{count:,}" for count in graph.ngram_counts)
    weights = ", ".join(f"{name} {value:g}" for name, value in graph.weights.items() if value)
    online = graph.format == ONLINE
    arguments = "".join(f"    {name}={value!r},\n" for name, value in graph.arguments.items())
    files = "" if "tokens" in graph.arguments else "    # and tokens, encoder, decoder and joiner\n"
    flags = [_flag(name, value) for name, value in graph.arguments.items()]
    command = shlex.join(["sherpa-onnx" if online else "sherpa-onnx-offline", *flags])
    click.echo(
        f"{graph.path}: {format_size(graph.nbytes)}, {counts} n-grams\n"
        f"Its weights are folded in ({weights}), so sherpa-onnx's lm_scale must be 1.\n\n"
        f"sherpa_onnx.{'Online' if online else 'Offline'}Recognizer.from_transducer(\n"
        f"{arguments}{files})\n\n"
        f"{command} {'MODEL_FLAGS ' if files else ''}AUDIO.wav"
    )


def _flag(name: str, value: object) -> str:
    flag = "feat-dim" if name == "feature_dim" else name.replace("_", "-")
    return f"--{flag}={str(value).lower() if isinstance(value, bool) else value}"
