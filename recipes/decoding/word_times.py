"""CTC word times against a Viterbi forced alignment of the same hypotheses.

python -m recipes.decoding.word_times DATA --lm books.lmp --am facebook/wav2vec2-base-960h
"""

from __future__ import annotations

from collections.abc import Sequence

import click
import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array
from recipes.decoding.common import Experiment, print_table, recipe


def forced_alignment(log_probs: Array, tokens: Sequence[int], blank: int) -> tuple[Array, Array]:
    """The first and the last frame of each token, on the likeliest CTC path that spells them."""
    labels = np.full(2 * len(tokens) + 1, blank)
    labels[1::2] = tokens
    # A path stays, moves on by one, or skips the blank between two different tokens.
    skip_cost = np.where(labels[2:] == labels[:-2], -np.inf, 0.0)
    scores = np.full(len(labels), -np.inf)
    scores[0] = 0
    moves = np.empty((len(log_probs), len(labels)), dtype=np.int8)
    ways = np.full((3, len(labels)), -np.inf)
    for frame, row in enumerate(log_probs):
        ways[0], ways[1, 1:], ways[2, 2:] = scores, scores[:-1], scores[:-2] + skip_cost
        moves[frame], scores = ways.argmax(axis=0), ways.max(axis=0) + row[labels]
    state = len(labels) - 1 - int(scores[-2:][::-1].argmax())
    states = np.empty(len(log_probs), dtype=np.int64)
    for frame in reversed(range(len(log_probs))):
        states[frame], state = state, state - int(moves[frame, state])
    own = np.arange(1, len(labels), 2)
    return states.searchsorted(own), states.searchsorted(own, "right") - 1


def frame_errors(
    hypothesis: lm_plugin.Hypothesis, log_probs: Array, table: lm_plugin.TokenTable, step: float
) -> list[int]:
    """For each word, how many frames its start or its end is off, whichever is more."""
    assert table.blank is not None
    tokens = table.ids((hypothesis.tokens or "").split()).tolist()
    firsts, lasts = forced_alignment(log_probs, tokens, table.blank)
    return [
        round(max(abs(start / step - firsts[first]), abs(end / step - lasts[last] - 1)))
        for (_, start, end, _), (_, first, last) in zip(hypothesis.words, table.word_spans(tokens))
        if start is not None and end is not None
    ]


@recipe
@click.option("--subset", default="eval", show_default=True, help="A folder of DATA/speech.")
def main(experiment: Experiment, subset: str) -> None:
    if experiment.model.transducer:
        raise click.UsageError("give a CTC model with --am")
    decoder, frames = experiment.decoder(), experiment.frames(subset)
    step = experiment.model.seconds_per_frame
    errors = np.array(
        [
            error
            for nbest in decoder.decode(frames)
            for error in frame_errors(nbest.hyps[0], frames[nbest.id], decoder.table, step)
        ]
    )
    rows = [[f"Within {most} frames", f"{np.mean(errors <= most):.2%}"] for most in range(3)]
    print_table([f"Both ends of {len(errors):,} words", "Words"], rows)


if __name__ == "__main__":
    main()
