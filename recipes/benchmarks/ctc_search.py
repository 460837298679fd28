"""Our CTC search against pyctcdecode and flashlight-text, each with the books trigram.

No real CTC model is among the data, so the log-probabilities are simulated, over letters, from
LibriSpeech's references. Each decoder's weights are chosen on dev-clean in the same run.
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.simulation import TOKENS, simulate_log_probs
from lm_plugin.evaluate.wer import measure
from lm_plugin.text.transcripts import read_transcripts
from lm_plugin.text.vocabulary import SPECIAL_WORDS
from recipes.benchmarks.harness import Bench, Row, UnavailableError

BEAM = lm_plugin.Beam(size=16, candidates=8, threshold=8.0)
BLANK, BOUNDARY = 0, 1

Frames = Mapping[str, Array]
#: From frames, an LM scale and a bonus to texts.
Search = Callable[[Frames, float, float], dict[str, str]]


def run(bench: Bench) -> Iterator[Row]:
    lm = lm_plugin.load(bench.model())
    words = [word for word in lm.vocabulary if word not in SPECIAL_WORDS]
    binary = str(bench.kenlm_binary(layout="probing"))
    dev, (references, frames) = simulated(bench, "dev-clean", 30), simulated(bench, "test-clean", 5)
    ours = tuned(our_search(lm), *dev)
    our_wer = measure(references, ours(frames)).rate
    peers = (("flashlight-text", flashlight_search, 1.0), ("pyctcdecode", pyctcdecode_search, 0.2))
    for name, build, limit in peers:
        theirs = tuned(build(binary, words), *dev)
        their_wer = measure(references, theirs(frames)).rate
        yield bench.compare(
            f"CTC search with a word LM, beam {BEAM.size}, one thread",
            f"{name} with KenLM (probing)",
            lambda: ours(frames),
            lambda theirs=theirs: theirs(frames),
            limit,
            note=f"simulated posteriors; WER {our_wer:.2f} against {their_wer:.2f}",
        )


def simulated(bench: Bench, name: str, every: int) -> tuple[dict[str, str], Frames]:
    references = dict(
        list(read_transcripts(bench.data / f"transcripts/{name}.txt").items())[::every]
    )
    return references, {
        key: ended(simulate_log_probs(key, text)) for key, text in references.items()
    }


def ended(frames: Array) -> Array:
    """flashlight needs a boundary after the last word too, so the last blank becomes one."""
    frames[-1, [BLANK, BOUNDARY]] = frames[-1, [BOUNDARY, BLANK]]
    return frames


def tuned(
    search: Search, references: dict[str, str], frames: Frames
) -> Callable[[Frames], dict[str, str]]:
    """Walk a grid of scales, bonuses and blank penalties while a neighbour is better.

    Our bonus is for a token and the peers' for a word. The penalty gives them a token's too.
    """

    def decode(unseen: Frames, point: Sequence[int]) -> dict[str, str]:
        penalties = np.zeros(len(TOKENS), dtype=np.float32)
        penalties[BLANK] = point[2]
        penalised = {name: matrix - penalties for name, matrix in unseen.items()}
        return search(penalised, 0.6 * 1.3 ** point[0], float(point[1]))

    @functools.cache
    def rate(point: tuple[int, ...]) -> float:
        return measure(references, decode(frames, point)).rate

    moves = np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)]).astype(int)
    best, before = (0, 1, 2), ()
    while best != before:
        before, best = best, min(map(tuple, (moves + best).tolist()), key=rate)
    return lambda unseen: decode(unseen, best)


def our_search(lm: Any) -> Search:
    decoder = lm_plugin.Decoder(TOKENS, lm_plugin.Scorer(lm), spellings={})

    def search(frames: Frames, scale: float, bonus: float) -> dict[str, str]:
        lists = decoder.decode(frames, lm_plugin.Weights(scale, bonus), BEAM, threads=1)
        return {nbest.id: nbest.best for nbest in lists}

    return search


def pyctcdecode_search(binary: str, words: Sequence[str]) -> Search:
    decoder = peer("pyctcdecode").build_ctcdecoder(["", " ", *TOKENS[2:]], binary, words)

    def search(frames: Frames, scale: float, bonus: float) -> dict[str, str]:
        decoder.reset_params(alpha=scale, beta=bonus)
        # `decode` recombines by LM history, and its default token_min_logp prunes the tokens.
        return {
            name: decoder.decode(matrix, BEAM.size, beam_prune_logp=-BEAM.threshold)
            for name, matrix in frames.items()
        }

    return search


def flashlight_search(binary: str, words: Sequence[str]) -> Search:
    """The lexicon decoder with unigram look-ahead, set up as torchaudio does."""
    library = peer("flashlight.lib.text.decoder")
    entries = [*words, "<unk>"]
    dictionary = peer("flashlight.lib.text.dictionary").Dictionary(entries)
    lm = peer("flashlight.lib.text.decoder.kenlm").KenLM(binary, dictionary)
    trie, no_context = library.Trie(len(TOKENS), BOUNDARY), lm.start(True)
    for index, word in enumerate(words):
        spelling = [*map(TOKENS.index, word), BOUNDARY]
        trie.insert(spelling, index, lm.score(no_context, index)[1])
    trie.smear(library.SmearingMode.MAX)

    def search(frames: Frames, scale: float, bonus: float) -> dict[str, str]:
        pruning = BEAM.size, BEAM.candidates, BEAM.threshold
        # KenLM's scores reach it in log10.
        weights = 2.3026 * scale, bonus, -float("inf"), 0.0
        options = library.LexiconDecoderOptions(
            *pruning, *weights, False, library.CriterionType.CTC
        )
        decoder = library.LexiconDecoder(options, trie, lm, BOUNDARY, BLANK, len(words), [], False)
        texts = {}
        for name, matrix in frames.items():
            found = decoder.decode(matrix.ctypes.data, *matrix.shape)[:1]
            texts[name] = " ".join(entries[w] for best in found for w in best.words if w >= 0)
        return texts

    return search


def peer(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UnavailableError(f"{module} is not installed") from error
