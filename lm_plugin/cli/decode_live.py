"""lm-plugin decode --live: audio in as it arrives, and JSON Lines out."""

from __future__ import annotations

import contextlib
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.wav_stream import WavStream
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error
from lm_plugin.cli.pipes import stdout_is_closed
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.search.streams import Stream

# The most audio between two partial results, where it arrives faster than it is spoken.
_CHUNK_SECONDS = 0.32


class LiveAudio(NamedTuple):
    name: str
    blocks: Iterable[Array]
    sample_rate: int


def open_audio(source: str, model_rate: int) -> LiveAudio:
    """Standard input or a named pipe, as WAV; or one recording in any format."""
    if source == "-":
        stdin = sys.stdin.buffer
        if stdin.isatty():
            raise click.UsageError("pipe WAV audio in, like `arecord -f S16_LE -r 16000 | …`")
        wav = WavStream(stdin)
        return LiveAudio("stdin", wav, wav.sample_rate)
    if Path(source).is_fifo():
        pipe = click.get_current_context().with_resource(Path(source).open("rb"))  # noqa: SIM115
        wav = WavStream(pipe, source)
        return LiveAudio("_".join(Path(source).stem.split()), wav, wav.sample_rate)
    (name, recording), *others = find_recordings(source).items()
    if others:
        cure = "give one file, or leave out --live"
        raise file_error(source, f"holds {len(others) + 1:,} recordings, not one; {cure}")
    return LiveAudio(name, recording.blocks(model_rate), model_rate)


def transcribe(stream: Stream, audio: LiveAudio) -> Iterator[NbestList]:
    """Print each change of the partial result, and print and yield each utterance that ends."""
    heard, shown = 0, ("", "")
    for chunk in _chunks(audio):
        heard += len(chunk)
        for nbest in stream.accept_audio(chunk, audio.sample_rate):
            _print(heard / audio.sample_rate, _final(nbest))
            shown = "", ""
            yield nbest
        partial = stream.partial
        if shown != (partial.text, partial.stable):
            shown = partial.text, partial.stable
            _print(
                heard / audio.sample_rate, {"final": False, "text": shown[0], "stable": shown[1]}
            )
    for nbest in stream.drain():
        _print(heard / audio.sample_rate, _final(nbest))
        yield nbest


def _chunks(audio: LiveAudio) -> Iterator[Array]:
    """They end with the audio, at Ctrl-C or SIGTERM, or when nobody reads the results any more."""
    size, blocks = round(_CHUNK_SECONDS * audio.sample_rate), iter(audio.blocks)
    with contextlib.suppress(KeyboardInterrupt), _handling(signal.default_int_handler):
        for block in blocks:
            for first in range(0, len(block), size):
                with _deferring_interrupts():
                    yield block[first : first + size]
                if stdout_is_closed():
                    return


@contextlib.contextmanager
def _deferring_interrupts() -> Iterator[None]:
    """Ctrl-C in the middle of a frame would leave the search unable to give its last words."""
    received = []
    with _handling(lambda number, _: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt


@contextlib.contextmanager
def _handling(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """Handle Ctrl-C, and the signal with which `timeout`, systemd and Docker stop a process."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.getsignal(number) for number in numbers}
    ours = {number: old for number, old in before.items() if old not in (signal.SIG_IGN, None)}
    for number in ours:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number, old in ours.items():
            signal.signal(number, old)


def _final(nbest: NbestList) -> dict[str, Any]:
    words = [
        {**word._asdict(), "confidence": round(word.confidence or 0.0, 3)}
        for word in nbest.hyps[0].words
    ]
    times = {"start": words[0]["start"], "end": words[-1]["end"]}
    return {"final": True, "id": nbest.id, "text": nbest.best, **times, "words": words}


def _print(seconds: float, record: dict[str, Any]) -> None:
    # Bytes, so that the output is UTF-8 whatever the locale. echo flushes each line.
    click.echo(json.dumps({**record, "time": round(seconds, 3)}, ensure_ascii=False).encode())
