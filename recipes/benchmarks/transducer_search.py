"""Our transducer search with LM and topics against icefall's ``modified_beam_search`` with no LM.

Both run from encoder output, through the same ONNX decoder and joiner.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import lm_plugin
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from recipes.benchmarks.harness import Bench, Row
from recipes.benchmarks.speech import Speech
from recipes.benchmarks.under_k2 import under_k2
from recipes.icefall.searches import batches_by_length

BEAM = 8
ICEFALL_BATCH = 100


def run(bench: Bench) -> Iterator[Row]:
    return under_k2(bench, compare, prepare=lambda: (Speech(bench), bench.model(), bench.topics()))


def compare(bench: Bench, searches: Any) -> Iterator[Row]:
    speech = Speech(bench)
    frames = {name: speech.frames[name] for name in speech.openings(1 / 3)}
    model, groups = TorchTransducer(speech.model), batches_by_length(frames, ICEFALL_BATCH)
    batches = [model.batch([frames[name] for name in names]) for names in groups]
    yield bench.compare(
        f"Transducer search with LM and topics, beam {BEAM}, one thread",
        "icefall's modified_beam_search with no LM",
        lambda: speech.search(frames, topics=True, beam=lm_plugin.Beam(BEAM), threads=1),
        lambda: [searches.modified_beam_search(model, *batch, beam=BEAM) for batch in batches],
        limit=0.25,
        note="the first third of each chapter of speech/eval; our caches start empty",
    )
