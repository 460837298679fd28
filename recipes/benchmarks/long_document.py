"""Time and memory over one ten-hour document: speech/eval, repeated, with topics and the cache."""

from __future__ import annotations

import itertools
import re
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import lm_plugin
from lm_plugin.base.arrays import Array
from recipes.benchmarks.harness import Bench, Row, UnavailableError
from recipes.benchmarks.speech import Speech

HOURS = 10
FRAMES_AN_HOUR = 25 * 3600
STATUS = Path("/proc/self/status")


class Recital(Mapping[str, Array]):
    """The document. It notes the time and the memory whenever the search asks for a new hour."""

    def __init__(self, frames: Mapping[str, Array]) -> None:
        self._frames = frames
        self._parts: dict[str, tuple[str, int]] = {}
        self.marks: dict[int, tuple[float, float]] = {}
        heard = 0
        for index, name in enumerate(itertools.cycle(frames)):
            self._parts[f"recital-{index}"] = name, heard // FRAMES_AN_HOUR
            if heard >= HOURS * FRAMES_AN_HOUR:
                break
            heard += len(frames[name])

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __getitem__(self, utterance: str) -> Array:
        name, hour = self._parts[utterance]
        self.marks.setdefault(hour, (time.perf_counter(), own_megabytes()))
        return self._frames[name]


def own_megabytes() -> float:
    """Resident memory, less the mapped files, whose size is fixed."""
    return sum(map(int, re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", STATUS.read_text()))) * 1024 / 1e6


def run(bench: Bench) -> Iterator[Row]:
    if not STATUS.exists():
        raise UnavailableError("memory is read from /proc")
    speech = Speech(bench)
    recital = Recital(speech.frames)
    lm, topics = lm_plugin.load(bench.model()), lm_plugin.load_topics(bench.topics())
    decoder = lm_plugin.Decoder(speech.model, lm_plugin.Scorer(lm, topics, cache=True))
    decoder.decode(recital, beam=lm_plugin.Beam(8))
    times, sizes = zip(*recital.marks.values())
    yield Row(
        "The tenth hour of one document, with topics and cache",
        "its second hour",
        [times[HOURS] - times[HOURS - 1]],
        [times[2] - times[1]],
        note=f"MB of memory after each hour: {', '.join(f'{size:.0f}' for size in sizes[1:])}",
    )
