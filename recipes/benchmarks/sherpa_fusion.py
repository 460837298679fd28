"""The CPU time of the sherpa-onnx wheel with the exported 5 MB model, against its time with no LM.

Both sides decode each utterance in turn, from samples, at the default beam of 4 on one thread.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import lm_plugin
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.base.arrays import Array
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sherpa import SAMPLE_RATE, SherpaRecogniser
from recipes.benchmarks.harness import LM_PLUGIN, Bench, Row
from recipes.benchmarks.harness import run as run_command

UTTERANCES_PER_ROUND = 40


def run(bench: Bench) -> Iterator[Row]:
    am, train = bench.data / "zipformer", (*LM_PLUGIN, "train", bench.data / "books")
    model = bench.built("books-5MB.lmp", lambda path: run_command(*train, "--size=5MB", "-o", path))
    graph = lm_plugin.export_onnx(model, bench.work / "books-5MB.onnx", am=am)
    fused, plain = SherpaRecogniser(am, graph.path, {}), SherpaRecogniser(am, None, {})
    recordings = list(find_recordings(bench.data / "speech/eval").values())
    for warming_up in (fused, plain):
        warming_up.transcribe(recordings[-1].samples(SAMPLE_RATE))

    growth = graph.nbytes / model.stat().st_size
    note = f"CPU time; the file has {format_size(graph.nbytes)}, {growth:.2f} times the model's"
    row = Row(
        "sherpa-onnx with the exported 5 MB model", "sherpa-onnx with no LM", [], [], 1.4, note
    )
    for number in range(bench.rounds):
        # Each round has other utterances, from all the speakers.
        chosen = recordings[number :: len(recordings) // UTTERANCES_PER_ROUND]
        audio = [recording.samples(SAMPLE_RATE) for recording in chosen]
        times = [(cpu_seconds(fused, samples), cpu_seconds(plain, samples)) for samples in audio]
        row.ours.append(sum(ours for ours, _ in times))
        row.theirs.append(sum(theirs for _, theirs in times))
    yield row


def cpu_seconds(recogniser: SherpaRecogniser, samples: Array) -> float:
    start = time.process_time()
    recogniser.transcribe(samples)
    return time.process_time() - start
