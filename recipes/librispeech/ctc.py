"""The WER of our CTC search and of its peers with wav2vec2, each tuned on speech/tune.

python -m recipes.librispeech.ctc DATA

The tuned weights are kept in the work folder's ctc-weights; delete that to tune them again.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import lm_plugin
from lm_plugin.base.progress import status
from lm_plugin.base.sizes import format_size
from recipes.benchmarks.ctc_decoders import BEAM, CtcDecoders, Search, Weights
from recipes.benchmarks.harness import LM_PLUGIN, Bench, run
from recipes.librispeech.measures import bench_of, parser_with_work, print_table

SIZES = ("1MB", "5MB", "20MB", "unpruned")
ADAPTED_SIZES = ("5MB", "unpruned")
# What pyctcdecode has by default.
WIDE_BEAM = 100


class Result(NamedTuple):
    name: str
    nbytes: int
    weights: Weights
    tuned: lm_plugin.ErrorRate
    default: lm_plugin.ErrorRate | None = None


def main() -> None:
    arguments = parser_with_work(__doc__).parse_args()
    bench = bench_of(arguments, with_kenlm=True)
    decoders = CtcDecoders(bench)
    references, frames = decoders.speech("eval")
    greedy = Result("Greedy", 0, {}, lm_plugin.wer(references, decoders.greedy(frames)))
    theirs = list(peers(bench, decoders))
    best_peer = min(theirs, key=lambda result: result.tuned.rate)
    headers = ["Decoder", "LM size", "WER", "With default weights", "Difference from the best peer"]
    results = [greedy, *theirs]
    results += [ours(bench, decoders, size, adapted=False) for size in SIZES]
    results += [ours(bench, decoders, size, adapted=True) for size in ADAPTED_SIZES]
    print_table([*headers, "Tuned weights"], [cells(result, best_peer) for result in results])


def peers(bench: Bench, decoders: CtcDecoders) -> Iterator[Result]:
    probing, trie = bench.kenlm_binary(layout="probing"), bench.kenlm_binary()
    builders = {"flashlight-text": decoders.flashlight, "pyctcdecode": decoders.pyctcdecode}
    for name, build in builders.items():
        search = build(probing)
        weights = decoders.tuned(name, search)
        for beam in (BEAM, WIDE_BEAM):
            errors = measure(decoders, search, weights, beam)
            yield Result(f"{name}, probing, beam {beam}", probing.stat().st_size, weights, errors)
        errors = measure(decoders, build(trie), weights)
        yield Result(f"{name}, quantised trie, beam {BEAM}", trie.stat().st_size, weights, errors)


def ours(bench: Bench, decoders: CtcDecoders, size: str, adapted: bool) -> Result:
    name = f"{size}, topics and cache" if adapted else size
    files = [sized_model(bench, size), *([bench.topics()] if adapted else [])]
    topics = lm_plugin.load_topics(files[1]) if adapted else None
    search = decoders.ours(lm_plugin.Scorer(lm_plugin.load(files[0]), topics, cache=adapted))
    weights = decoders.tuned(name, search)
    defaults = {weight: start for weight, (start, _) in search.grid.items()}
    errors = (measure(decoders, search, each) for each in (weights, defaults))
    return Result(f"Ours, {name}", sum(file.stat().st_size for file in files), weights, *errors)


def sized_model(bench: Bench, size: str) -> Path:
    if size == "unpruned":
        return bench.model()
    command = (*LM_PLUGIN, "train", bench.data / "books", "--size", size)
    return bench.built(f"books-{size}.lmp", lambda path: run(*command, "-o", path))


def measure(
    decoders: CtcDecoders, search: Search, weights: Weights, beam: int = BEAM
) -> lm_plugin.ErrorRate:
    references, frames = decoders.speech("eval")
    errors = lm_plugin.wer(references, search.decode(frames, weights, beam))
    status(f"WER {errors.rate:.2f} at beam {beam} with {weights}")
    return errors


def cells(result: Result, best_peer: Result) -> list[str]:
    change = lm_plugin.Comparison.of(best_peer.tuned, result.tuned).difference
    return [
        result.name,
        format_size(result.nbytes) if result.nbytes else "",
        f"{result.tuned.rate:.2f}",
        f"{result.default.rate:.2f}" if result.default else "",
        f"{change.value:+.2f} [{change.low:+.2f}, {change.high:+.2f}]",
        ", ".join(f"{name} {value:g}" for name, value in result.weights.items() if value),
    ]


if __name__ == "__main__":
    main()
