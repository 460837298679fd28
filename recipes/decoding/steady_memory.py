"""The memory of one stream over many hours: speech/eval's frames, again and again. Needs Linux.

python -m recipes.decoding.steady_memory DATA --lm books.lmp --topics books.topics
"""

from __future__ import annotations

import itertools

import click

from recipes.benchmarks.long_document import own_megabytes
from recipes.decoding.common import Experiment, print_table, recipe


@recipe
@click.option("--hours", default=10, show_default=True)
def main(experiment: Experiment, hours: int) -> None:
    frames, stream = experiment.frames("eval"), experiment.decoder().stream(endpoints=True)
    frames_an_hour = round(3600 / experiment.model.seconds_per_frame)
    rows: list[list[str]] = []
    heard = words = 0
    for utterance in itertools.cycle(frames):
        chunk = frames[utterance]
        words += sum(len(nbest.hyps[0].words) for nbest in stream.accept(chunk))
        heard += len(chunk)
        if heard >= (len(rows) + 1) * frames_an_hour:
            rows.append([str(len(rows) + 1), f"{words:,}", f"{own_megabytes():.1f}"])
        if len(rows) == hours:
            break
    print_table(["Hours", "Words", "MB, less mapped files"], rows)


if __name__ == "__main__":
    main()
