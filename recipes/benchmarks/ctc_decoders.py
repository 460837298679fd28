"""Our CTC search and its peers behind one interface, with one way to tune them all."""

from __future__ import annotations

import functools
import importlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.base.files import write_text
from lm_plugin.base.progress import status
from lm_plugin.text.transcripts import read_transcripts
from lm_plugin.text.vocabulary import SPECIAL_WORDS
from recipes.benchmarks.harness import Bench, UnavailableError

RECOGNISER = "facebook/wav2vec2-base-960h"
BEAM = 16

Frames = Mapping[str, Array]
Weights = Mapping[str, float]


class Search(NamedTuple):
    #: From frames, weights and a beam size to the texts, on one thread.
    decode: Callable[[Frames, Weights, int], dict[str, str]]
    #: For each weight, the value that tuning starts from and its step.
    grid: Mapping[str, tuple[float, float]]


class CtcDecoders:
    """wav2vec2's output for speech/tune and speech/eval, and the decoders of it."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._model = lm_plugin.AcousticModel(RECOGNISER)
        ids = json.loads(
            Path(_peer("huggingface_hub").hf_hub_download(RECOGNISER, "vocab.json")).read_text()
        )
        self._labels = sorted(ids, key=ids.get)
        self._blank, self._boundary = ids["<pad>"], ids["|"]
        self._words = [
            word for word in lm_plugin.load(bench.model()).vocabulary if word not in SPECIAL_WORDS
        ]

    @functools.cache  # noqa: B019 - there is only one in a process
    def speech(self, part: str) -> tuple[dict[str, str], dict[str, Array]]:
        """The references and the frames of ``tune`` or ``eval``."""
        folder = self._bench.data / "speech" / part
        return read_transcripts(folder), dict(lm_plugin.encode_audio(folder, self._model))

    def tuned(self, name: str, search: Search) -> Weights:
        """The weights that the work folder has under that name, or else new ones that it keeps."""
        path = self._bench.work / "ctc-weights" / f"{name}.json"
        if not path.exists():
            status(f"Tuning {name}")
            write_text(path, json.dumps(tune(search, *self.speech("tune"))))
        return json.loads(path.read_text())

    def greedy(self, frames: Frames) -> dict[str, str]:
        def text(best: Array) -> str:
            tokens = best[(np.diff(best, prepend=-1) != 0) & (best != self._blank)]
            return "".join(self._labels[token] for token in tokens).replace("|", " ")

        return {name: text(matrix.argmax(axis=1)) for name, matrix in frames.items()}

    def ours(self, scorer: lm_plugin.Scorer) -> Search:
        """Tuning starts from the default weights."""
        decoder = lm_plugin.Decoder(self._model, scorer)

        def decode(frames: Frames, weights: Weights, beam: int) -> dict[str, str]:
            settings = lm_plugin.Weights(**weights), lm_plugin.Beam(beam)
            return {nbest.id: nbest.best for nbest in decoder.decode(frames, *settings, threads=1)}

        steps = {"lm_scale": 0.1, "token_bonus": 0.5, "word_bonus": 1.0, "blank_penalty": 1.0}
        defaults = vars(decoder.default_weights)
        return Search(decode, {name: (defaults[name], step) for name, step in steps.items()})

    def pyctcdecode(self, binary: Path) -> Search:
        """As ``Wav2Vec2ProcessorWithLM`` sets it up. Tuning starts from its default weights."""
        decoder = _peer("pyctcdecode").build_ctcdecoder(self._labels, str(binary), self._words)

        def decode(frames: Frames, weights: Weights, beam: int) -> dict[str, str]:
            decoder.reset_params(weights["alpha"], weights["beta"], weights["unk_score_offset"])
            return {
                name: decoder.decode(self._penalised(matrix, weights), beam)
                for name, matrix in frames.items()
            }

        grid = {"alpha": (0.5, 0.1), "beta": (1.5, 1.0), "unk_score_offset": (-10.0, 4.0)}
        return Search(decode, {**grid, "blank_penalty": (0.0, 1.0)})

    def flashlight(self, binary: Path) -> Search:
        """The lexicon decoder with unigram look-ahead and torchaudio's threshold of 50."""
        library = _peer("flashlight.lib.text.decoder")
        entries = [*self._words, "<unk>"]
        dictionary = _peer("flashlight.lib.text.dictionary").Dictionary(entries)
        lm = _peer("flashlight.lib.text.decoder.kenlm").KenLM(str(binary), dictionary)
        trie, no_context = library.Trie(len(self._labels), self._boundary), lm.start(True)
        for index, word in enumerate(self._words):
            spelling = [*map(self._labels.index, word), self._boundary]
            trie.insert(spelling, index, lm.score(no_context, index)[1])
        trie.smear(library.SmearingMode.MAX)
        # It loses a last word that no boundary follows, so each utterance gets a frame for one.
        ending = np.full((1, len(self._labels)), -30, np.float32)
        ending[0, [self._blank, self._boundary]] = 0

        def decode(frames: Frames, weights: Weights, beam: int) -> dict[str, str]:
            pruning = beam, 8, 50.0
            scores = weights["lm_weight"], weights["word_score"], -math.inf, weights["sil_score"]
            options = library.LexiconDecoderOptions(
                *pruning, *scores, False, library.CriterionType.CTC
            )
            special = self._boundary, self._blank, len(self._words)
            decoder = library.LexiconDecoder(options, trie, lm, *special, [], False)
            texts = {}
            for name, matrix in frames.items():
                emissions = np.concatenate([self._penalised(matrix, weights), ending])
                found = decoder.decode(emissions.ctypes.data, *emissions.shape)[:1]
                texts[name] = " ".join(entries[w] for best in found for w in best.words if w >= 0)
            return texts

        # KenLM's scores reach it in log10, so its LM weight is 2.3 times that of the others.
        grid = {"lm_weight": (1.0, 0.25), "word_score": (0.0, 1.0), "sil_score": (0.0, 1.0)}
        return Search(decode, {**grid, "blank_penalty": (0.0, 1.0)})

    def _penalised(self, matrix: Array, weights: Weights) -> Array:
        """The peers have no blank penalty of their own, so they are given ours."""
        if not weights["blank_penalty"]:
            return matrix
        logits = matrix.copy()
        logits[:, self._blank] -= weights["blank_penalty"]
        return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))


def tune(search: Search, references: Mapping[str, str], frames: Frames) -> dict[str, float]:
    """Step along one weight at a time, until no step gives fewer errors."""
    starts, steps = np.array(list(search.grid.values())).T

    def weights_at(point: Sequence[int]) -> dict[str, float]:
        return dict(zip(search.grid, np.round(starts + steps * point, 3).tolist()))

    @functools.cache
    def rate(point: tuple[int, ...]) -> float:
        return lm_plugin.wer(references, search.decode(frames, weights_at(point), BEAM)).rate

    axes = np.eye(len(steps), dtype=int)
    best, before = (0,) * len(steps), None
    while best != before:
        before = best
        for move in (*axes, *-axes):
            while rate(further := tuple((move + best).tolist())) < rate(best):
                best = further
    return weights_at(best)


def _peer(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UnavailableError(f"{module} is not installed") from error
