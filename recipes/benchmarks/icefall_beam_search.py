"""``icefall.beam_search`` against ``modified_beam_search``, both on icefall's own torch modules."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import lm_plugin
from lm_plugin.integrations import icefall
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from recipes.benchmarks.harness import Bench, Row, timed
from recipes.benchmarks.speech import Speech
from recipes.benchmarks.under_k2 import under_k2
from recipes.icefall.searches import batches_by_length
from recipes.icefall.torch_model import torch_model

ICEFALL_BEAM = 8
BATCH = 50
#: Each round takes one batch in this many, and no batch is taken twice.
STRIDE = 8


def run(bench: Bench) -> Iterator[Row]:
    return under_k2(bench, compare, prepare=lambda: (Speech(bench), bench.model()))


def compare(bench: Bench, searches: Any) -> Iterator[Row]:
    speech = Speech(bench)
    model = torch_model(Path(os.environ["ICEFALL_ROOT"]), bench.data / "zipformer")
    frames, scorer = dict(speech.frames), lm_plugin.Scorer(lm_plugin.load(bench.model()))
    ours = partial(icefall.beam_search, scorer, speech.model.tokens, model)
    sides: dict[str, Any] = {
        "its default beam of 32": ours(),
        "the same without oneDNN": partial(_without_onednn, ours()),
        "icefall": partial(searches.modified_beam_search, model, beam=ICEFALL_BEAM),
    }
    shortest, *groups = batches_by_length(frames, BATCH)
    # This loads the kernels.
    for search in sides.values():
        search(*TorchTransducer.batch([frames[name] for name in shortest]))

    seconds: dict[str, list[float]] = {name: [] for name in sides}
    for first in range(min(bench.rounds, STRIDE)):
        turns = []
        for names in groups[first::STRIDE]:
            batch = TorchTransducer.batch([frames[name] for name in names])
            turns.append([timed(partial(search, *batch)) for search in sides.values()])
        for name, column in zip(sides, zip(*turns)):
            seconds[name].append(sum(column))
    theirs, peer = seconds.pop("icefall"), f"modified_beam_search, no LM, beam {ICEFALL_BEAM}"
    note = f"another eighth of speech/eval in each round; batches of {BATCH}, one thread"
    for name, own in seconds.items():
        limit = None if "without" in name else 0.35
        yield Row(f"icefall.beam_search with the trigram, {name}", peer, own, theirs, limit, note)


def _without_onednn(search: Any, *batch: Any) -> None:
    """The joiner's matrix product is then the very same as in icefall's search."""
    with importlib.import_module("torch").backends.mkldnn.flags(enabled=False):
        search(*batch)
