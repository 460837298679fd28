"""Choose the default weights for CTC and for LODR, on speech/tune.

python -m recipes.librispeech.default_weights DATA
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import lm_plugin
from lm_plugin.text.transcripts import read_transcripts
from recipes.benchmarks.ctc_decoders import RECOGNISER
from recipes.benchmarks.harness import Bench
from recipes.librispeech.ctc import sized_model
from recipes.librispeech.measures import DEV, bench_of, parser_with_work, print_table

Grid = Mapping[str, Sequence[float]]

GRIDS: dict[str, Grid] = {
    "ctc": {
        "lm_scale": (0.25, 0.35, 0.45, 0.55, 0.65),
        "token_bonus": (-0.4, 0, 0.4, 0.8, 1.2),
        "word_bonus": (-1, 0, 1),
    },
    "ctc-lodr": {
        "lm_scale": (0.35, 0.45, 0.55),
        "token_bonus": (-0.4, 0, 0.4),
        "lodr_scale": (0.1, 0.2, 0.3),
    },
    "transducer-lodr": {
        "lm_scale": (0.3, 0.4, 0.5),
        "token_bonus": (0, 0.4, 0.8),
        "lodr_scale": (0.05, 0.1, 0.2),
    },
}
SHOWN = 6


def main() -> None:
    parser = parser_with_work(__doc__)
    parser.add_argument("searches", nargs="*", help=f"of {', '.join(GRIDS)}; by default all")
    arguments = parser.parse_intermixed_args()
    bench = bench_of(arguments)
    for search in arguments.searches or GRIDS:
        print(f"{search}: WER on speech/tune")
        print_table(["Weights", "WER", "With its neighbours"], ranked(bench, search))


def ranked(bench: Bench, search: str) -> list[list[str]]:
    """The present default, then the best points of the grid.

    The LM is the unpruned trigram; without LODR, the WER is averaged with that of a 5 MB one.
    One point's WER is noisy, so points are ranked by the mean over them and their neighbours.
    """
    if search.startswith("ctc"):
        model = lm_plugin.AcousticModel(RECOGNISER)
    else:
        model = lm_plugin.AcousticModel(bench.data / "zipformer")
    speech = bench.data / "speech/tune"
    references, frames = read_transcripts(speech), dict(lm_plugin.encode_audio(speech, model))
    lodr = token_bigram(bench.data, search) if search.endswith("lodr") else None
    lms = [bench.model()] if lodr else [sized_model(bench, "5MB"), bench.model()]
    scorers = [lm_plugin.Scorer(lm_plugin.load(path)) for path in lms]
    decoders = [lm_plugin.Decoder(model, scorer, lodr=lodr) for scorer in scorers]

    def rate(weights: lm_plugin.Weights) -> float:
        results = (decoder.decode(frames, weights) for decoder in decoders)
        return float(np.mean([lm_plugin.wer(references, lists).rate for lists in results]))

    grid, default = GRIDS[search], decoders[0].default_weights
    points = [
        lm_plugin.Weights(**dict(zip(grid, each))) for each in itertools.product(*grid.values())
    ]
    rates = np.array(list(map(rate, points)))
    places = np.array(list(np.ndindex(*map(len, grid.values()))))
    is_near = np.abs(places[:, None] - places).sum(axis=2) <= 1
    smoothed = (is_near @ rates) / is_near.sum(axis=1)
    return [
        [f"Default: {described(default)}", f"{rate(default):.2f}", ""],
        *(
            [described(points[i]), f"{rates[i]:.2f}", f"{smoothed[i]:.2f}"]
            for i in np.argsort(smoothed)[:SHOWN]
        ),
    ]


def token_bigram(data: Path, search: str) -> lm_plugin.Scorer:
    """Of LibriSpeech's dev transcripts, which stand in for the acoustic model's training text."""
    texts = [
        text for name in DEV for text in read_transcripts(data / f"transcripts/{name}.txt").values()
    ]
    if search.startswith("ctc"):
        sentences = [" ".join(text.replace(" ", "|")) for text in texts]
    else:
        # The zipformer comes without its bpe.model, so words are cut at the longest token.
        tokens = (data / "zipformer/tokens.txt").read_text("utf-8").split()[::2]
        longest = re.compile("|".join(map(re.escape, sorted(tokens, key=len, reverse=True))))
        sentences = [" ".join(longest.findall(f" {text}".replace(" ", "▁"))) for text in texts]
    return lm_plugin.Scorer(lm_plugin.train(lm_plugin.Sentences(sentences), order=2))


def described(weights: lm_plugin.Weights) -> str:
    return ", ".join(
        f"{name} {value:g}" for name, value in dataclasses.asdict(weights).items() if value
    )


if __name__ == "__main__":
    main()
