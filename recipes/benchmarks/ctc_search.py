"""The time of our CTC search against pyctcdecode's and flashlight-text's, on wav2vec2's output.

Each has the unpruned books trigram, and the weights that recipes/librispeech/ctc.py left in the
work folder. Without those, it is tuned first. Each round decodes other utterances of speech/eval.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import lm_plugin
from recipes.benchmarks.ctc_decoders import BEAM, CtcDecoders
from recipes.benchmarks.harness import Bench, Row, timed


def run(bench: Bench) -> Iterator[Row]:
    decoders, binary = CtcDecoders(bench), bench.kenlm_binary(layout="probing")
    searches = {
        "unpruned": decoders.ours(lm_plugin.Scorer(lm_plugin.load(bench.model()))),
        "pyctcdecode": decoders.pyctcdecode(binary),
        "flashlight-text": decoders.flashlight(binary),
    }
    weights = {name: decoders.tuned(name, search) for name, search in searches.items()}
    warm_up = dict(list(decoders.speech("tune")[1].items())[:5])
    utterances = list(decoders.speech("eval")[1].items())
    seconds: dict[str, list[float]] = {name: [] for name in searches}
    for name, search in searches.items():
        search.decode(warm_up, weights[name], BEAM)
    for first in range(bench.rounds):
        frames = dict(utterances[first :: bench.rounds])
        for name, search in searches.items():
            seconds[name].append(
                timed(functools.partial(search.decode, frames, weights[name], BEAM))
            )
    work = f"CTC search of wav2vec2's output with a word LM, beam {BEAM}, one thread"
    for peer, limit in (("pyctcdecode", 0.2), ("flashlight-text", 1.0)):
        yield Row(work, f"{peer} with KenLM (probing)", seconds["unpruned"], seconds[peer], limit)
