"""The WER under each combination of some weights, in a copy of sherpa-onnx's search.

python -m recipes.sherpa.tune DATA MODEL --grid lm_scale=0.4,0.5 end_scale=0,0.2
"""

from __future__ import annotations

import argparse
import functools
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import lm_plugin
from lm_plugin.acoustic.network import Network
from lm_plugin.evaluate.references import read_side
from lm_plugin.export.sherpa.weights import FORMATS, ONLINE
from lm_plugin.text.spellings import DEFAULT_SPELLINGS
from recipes.sherpa.plain_search import OnlineLm, PlainSearch, Tokens

Beams = dict[str, dict[Tokens, float]]


class CachedSpeech:
    """Every so many utterances of some speech, with the zipformer's encoder output for them."""

    def __init__(self, data: Path, part: str, every: int = 1) -> None:
        model = lm_plugin.AcousticModel(data / "zipformer")
        assert model.transducer is not None
        self._table = lm_plugin.token_table(model.tokens)
        frames = lm_plugin.encode_audio(data / "speech" / part, model)
        references = read_side(data / "speech" / part, "ref")
        self._frames = {name: frames[name] for name in sorted(frames)[::every]}
        self._references = {name: references[name] for name in self._frames}
        self._search = PlainSearch(model.transducer, self._table.id("<unk>"))

    @functools.cached_property
    def without_lm(self) -> Beams:
        return {name: self._search.final_beam(frames) for name, frames in self._frames.items()}

    def fused(self, graph: Path) -> Beams:
        lm = OnlineLm(graph)
        return {name: self._search.final_beam(frames, lm) for name, frames in self._frames.items()}

    def rescored(self, graph: Path) -> Beams:
        """What the offline search does, though these frames are a streaming encoder's."""
        network = Network(graph)

        def rescore(beam: dict[Tokens, float]) -> dict[Tokens, float]:
            lengths = np.array([len(tokens) for tokens in beam])
            padded = [tokens + (0,) * (lengths.max() - len(tokens)) for tokens in beam]
            costs = network(np.array(padded, dtype=np.int64), lengths)[0]
            return {tokens: beam[tokens] - cost for tokens, cost in zip(beam, costs)}

        return {name: rescore(beam) for name, beam in self.without_lm.items()}

    def texts(self, beams: Beams) -> dict[str, str]:
        def text(tokens: Tokens) -> str:
            return " ".join(DEFAULT_SPELLINGS.get(word, word) for word in self._table.words(tokens))

        return {name: text(self._search.best(beam)) for name, beam in beams.items()}

    def wer(self, beams: Beams) -> float:
        return lm_plugin.wer(self._references, self.texts(beams)).rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that recipes/librispeech describes")
    parser.add_argument("models", nargs="+", type=Path)
    parser.add_argument(
        "--grid", nargs="+", default=[], help="NAME=VALUE,VALUE...; the others keep their defaults"
    )
    parser.add_argument("--format", choices=FORMATS, default=ONLINE)
    parser.add_argument("--part", choices=["tune", "eval"], default="tune", help="of the speech")
    parser.add_argument("--every", type=int, default=1, help="take every so many utterances")
    arguments = parser.parse_args()
    pairs = (item.split("=") for item in arguments.grid)
    grid = {name: list(map(float, values.split(","))) for name, values in pairs}

    speech = CachedSpeech(arguments.data, arguments.part, arguments.every)
    search = speech.fused if arguments.format == ONLINE else speech.rescored
    print(f"{speech.wer(speech.without_lm):.2f}  no LM")
    with tempfile.TemporaryDirectory() as folder:
        path, am = Path(folder) / "lm.onnx", arguments.data / "zipformer"
        for model, *values in itertools.product(arguments.models, *grid.values()):
            weights: dict[str, Any] = dict(zip(grid, values))
            graph = lm_plugin.export_onnx(model, path, am=am, format=arguments.format, **weights)
            described = f"{model.name}, {graph.nbytes:,} bytes, {graph.weights}"
            print(f"{speech.wer(search(path)):.2f}  {described}", flush=True)


if __name__ == "__main__":
    main()
