"""What our ``context_graph`` adds to the time of icefall's ``modified_beam_search``."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import lm_plugin
from lm_plugin.integrations.icefall import context_graph
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from recipes.benchmarks.harness import Bench, Row, timed
from recipes.benchmarks.speech import Speech
from recipes.benchmarks.under_k2 import under_k2
from recipes.icefall.searches import batches_by_length

BEAM = 8
BATCH = 50
#: Each round takes one batch in this many, and no batch is taken twice.
STRIDE = 8


def run(bench: Bench) -> Iterator[Row]:
    return under_k2(bench, compare, prepare=lambda: (Speech(bench), bench.model()))


def compare(bench: Bench, searches: Any) -> Iterator[Row]:
    speech = Speech(bench)
    model, tokens = TorchTransducer(speech.model), speech.model.tokens
    frames = dict(speech.frames)
    groups = batches_by_length(frames, BATCH)
    batches = [model.batch([frames[name] for name in names]) for names in groups]
    scorer = lm_plugin.Scorer(lm_plugin.load(bench.model()))
    variants: dict[str, Any] = {
        "no LM": None,
        "LM": {},
        "LM and internal-LM subtraction": {"transducer": model},
    }
    search = partial(searches.modified_beam_search, model, beam=BEAM)
    # This loads the kernels.
    search(*model.batch([frames[groups[0][0]]]), context_graph(scorer, tokens))

    seconds: dict[str, list[float]] = {name: [] for name in variants}
    graphs = [
        None if options is None else context_graph(scorer, tokens, **options)
        for options in variants.values()
    ]
    for first in range(min(bench.rounds, STRIDE)):
        own = batches[first::STRIDE]
        # Turns are short, as a difference of a few percent is less than the machine's drift.
        turns = [[timed(partial(search, *batch, g)) for g in graphs] for batch in own]
        for name, column in zip(variants, zip(*turns)):
            seconds[name].append(sum(column))
    plain = seconds.pop("no LM")
    note = "another eighth of speech/eval in each round"
    for name, ours in seconds.items():
        work = f"icefall's modified_beam_search with our {name}, beam {BEAM}"
        yield Row(work, "the same with no LM", ours, plain, 1.10, note)
