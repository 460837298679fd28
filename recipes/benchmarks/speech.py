"""What the decoding benchmarks share: speech/eval, its encoder output and the scorers."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from typing import Any

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.text.transcripts import group_documents
from recipes.benchmarks.harness import Bench, Usage


class Speech:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.folder = bench.data / "speech/eval"
        self.model = lm_plugin.AcousticModel(bench.data / "zipformer")
        cache = os.environ.get("LM_PLUGIN_ENCODER_CACHE", bench.work / "encoder")
        self.frames = lm_plugin.encode_audio(self.folder, self.model, cache)

    def openings(self, fraction: float) -> list[str]:
        """The first part of every chapter: less speech, in a batch of the same shape."""
        chapters = group_documents(self.frames).values()
        return [name for names in chapters for name in names[: round(fraction * len(names)) or 1]]

    def decoder(self, topics: bool) -> lm_plugin.Decoder:
        """A new one, with its kernels loaded and next to nothing in its caches."""
        lm = lm_plugin.load(self._bench.model())
        scorer = lm_plugin.Scorer(
            lm, lm_plugin.load_topics(self._bench.topics()) if topics else None
        )
        decoder = lm_plugin.Decoder(self.model, scorer)
        decoder.decode({"first": next(iter(self.frames.values()))})
        return decoder

    def search(self, frames: Mapping[str, Array], topics: bool, **settings: Any) -> Usage:
        decoder = self.decoder(topics)
        start = time.perf_counter()
        decoder.decode(frames, **settings)
        return Usage(time.perf_counter() - start, 0)
