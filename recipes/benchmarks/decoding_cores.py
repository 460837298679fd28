"""Decoding on two cores against one, from audio and from encoder output."""

from __future__ import annotations

import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import lm_plugin
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.base.cores import core_count
from recipes.benchmarks.harness import Bench, Row, UnavailableError, Usage
from recipes.benchmarks.speech import Speech

LIMIT = 1 / 1.7


def run(bench: Bench) -> Iterator[Row]:
    if core_count() < 2:
        raise UnavailableError("this process has one core")
    speech = Speech(bench)
    recordings = find_recordings(speech.folder)
    listing = "".join(
        f"{name} {recordings[name].path.resolve()}\n" for name in speech.openings(0.08)
    )

    def from_audio(threads: int) -> Usage:
        decoder, start = speech.decoder(topics=True), time.perf_counter()
        with tempfile.TemporaryDirectory(dir=bench.work) as folder:
            scp = Path(folder, "wav.scp")
            scp.write_text(listing)
            frames = lm_plugin.encode_audio(scp, speech.model, folder, threads)
            decoder.decode(frames, threads=threads)
        return Usage(time.perf_counter() - start, 0)

    frames = dict(speech.frames)
    works: dict[str, Callable[..., object]] = {
        "Decoding audio with LM and topics": from_audio,
        "Search from encoder output with the LM": functools.partial(speech.search, frames, False),
        "Search from encoder output with LM and topics": functools.partial(
            speech.search, frames, True
        ),
    }
    for work, decode in works.items():
        two, one = (functools.partial(decode, threads=threads) for threads in (2, 1))
        yield bench.compare(f"{work}, two cores", "ourselves on one core", two, one, LIMIT)
