"""How long one stream takes over a chunk, and how long a list of hotwords takes to set up."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.text.transcripts import group_documents
from recipes.benchmarks.harness import Bench, Row
from recipes.benchmarks.speech import Speech

CHUNK_SECONDS, MOST_SECONDS_A_CHUNK = 0.32, 0.010
UTTERANCES_A_ROUND, HOTWORDS, STREAMS = 60, 10_000, 32


def run(bench: Bench) -> Iterator[Row]:
    speech = Speech(bench)
    decoder = speech.decoder(topics=True)
    size = round(CHUNK_SECONDS / speech.model.seconds_per_frame)
    names = [name for chapter in group_documents(speech.frames).values() for name in chapter]

    def chunks(utterances: Sequence[str]) -> list[Array]:
        frames = np.concatenate([speech.frames[name] for name in utterances])
        return [frames[first : first + size] for first in range(0, len(frames), size)]

    chunk_times(decoder, chunks(names[-5:]))  # This loads the kernels.
    rounds = [
        chunk_times(decoder, chunks(names[n * UTTERANCES_A_ROUND :][:UTTERANCES_A_ROUND]))
        for n in range(bench.rounds)
    ]
    yield Row(
        "A 320 ms chunk of one stream and its partial result, with topics: 99th percentile",
        "the chunk's own length",
        [float(np.quantile(times, 0.99)) for times in rounds],
        [CHUNK_SECONDS] * bench.rounds,
        MOST_SECONDS_A_CHUNK / CHUNK_SECONDS,
        f"{sum(map(len, rounds)):,} chunks of new speech, with a median of "
        f"{1000 * np.median(np.concatenate(rounds)):.1f} ms; the encoder is not included",
    )

    unheard = (chunks([name]) for name in reversed(names[:-5]))
    sources = [[next(unheard)[:12] for _ in range(STREAMS)] for _ in range(2 * bench.rounds)]
    yield bench.compare(
        f"{STREAMS} streams in one batch, with topics",
        "as many streams, one at a time",
        lambda: advance_in_groups(decoder, sources.pop(), STREAMS),
        lambda: advance_in_groups(decoder, sources.pop(), 1),
    )

    words = list(lm_plugin.load(bench.model()).vocabulary)[3:]
    rng, frame = np.random.default_rng(0), speech.frames[names[0]][:1]

    def set_up() -> float:
        """Phrases of one to three words, up to the first frame's result."""
        picks = [rng.integers(len(words), size=1 + n % 3) for n in range(HOTWORDS)]
        phrases = [" ".join(words[index] for index in pick) for pick in picks]
        start = time.perf_counter()
        decoder.stream(hotwords=phrases).accept(frame)
        return time.perf_counter() - start

    set_up()
    seconds = [set_up() for _ in range(bench.rounds)]
    yield Row(f"Setting up {HOTWORDS:,} hotwords", "one second", seconds, [1.0] * bench.rounds, 1.0)


def chunk_times(decoder: lm_plugin.Decoder, chunks: Sequence[Array]) -> list[float]:
    stream, times = decoder.stream(endpoints=True), []
    for chunk in chunks:
        start = time.perf_counter()
        _ = [nbest.hyps[0].words for nbest in stream.accept(chunk)], stream.partial
        times.append(time.perf_counter() - start)
    return times


def advance_in_groups(decoder: lm_plugin.Decoder, sources: list[list[Array]], size: int) -> None:
    for first in range(0, len(sources), size):
        group = {decoder.stream(endpoints=True): own for own in sources[first : first + size]}
        for turn in range(max(map(len, group.values()))):
            decoder.advance({stream: own[turn] for stream, own in group.items() if turn < len(own)})
