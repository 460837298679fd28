"""``lm-plugin demo``"""

from __future__ import annotations

from pathlib import Path

import click

from lm_plugin.base.errors import warn
from lm_plugin.base.files import check_writable
from lm_plugin.cli.sweep import sweep


@click.command()
@click.option("--speech", is_flag=True, help="Use a real recogniser. Downloads 440 MB, once.")
@click.option("-o", "--output", metavar="DIR", default="exp/demo", show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print results.json, not the tables.")
def demo(speech: bool, output: str, as_json: bool) -> None:
    """Train LMs of several sizes, and report how much each lowers the WER.

    The text is the State of the Union addresses. With --speech, a synthetic voice (Piper) reads
    some that are held out, and facebook/wav2vec2-base-960h recognises them. Without it, or without
    a network, the recogniser's output is simulated, so the error rates say nothing about a real
    one. DIR/demo.yaml is a config to start your own sweep from.

    \b
    Example:
      lm-plugin demo --speech
      lm-plugin demo -o exp/offline
    """
    check_writable(Path(output) / "demo.yaml")
    config = _prepare(Path(output), speech)
    click.get_current_context().invoke(sweep, config=str(config), output=output, as_json=as_json)


def _prepare(folder: Path, speech: bool) -> Path:
    from lm_plugin.evaluate.demo.offline import prepare_offline_demo
    from lm_plugin.evaluate.demo.speech import DownloadError, prepare_speech_demo

    if speech:
        try:
            return prepare_speech_demo(folder)
        except DownloadError as error:
            warn(f"{error}; running the offline demo, whose speech is simulated")
    return prepare_offline_demo(folder)
