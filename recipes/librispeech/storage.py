"""Our pruned n-grams in KenLM's trie, which shows what pruning gains apart from what storage does.

python -m recipes.librispeech.storage DATA

Each model is exported as ARPA, and built at the fewest bits that change the log-probabilities of
dev-clean's words by under 0.1 on average. Perplexity cannot judge that, as coarse codes round some
probabilities up. Both files then decode speech/eval with the zipformer.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import lm_plugin
from lm_plugin.base.arrays import Array
from lm_plugin.base.sizes import format_size
from lm_plugin.text.transcripts import read_transcripts
from recipes.benchmarks.harness import LM_PLUGIN, Bench, run
from recipes.librispeech.ctc import sized_model
from recipes.librispeech.measures import bench_of, parser_with_work, print_table

SIZES = ("1MB", "5MB", "20MB")
BITS = range(3, 9)
TOLERANCE = 0.1


def main() -> None:
    arguments = parser_with_work(__doc__).parse_args()
    bench = bench_of(arguments, with_kenlm=True)
    model, speech = lm_plugin.AcousticModel(bench.data / "zipformer"), bench.data / "speech/eval"
    frames = lm_plugin.encode_audio(speech, model)

    def cells(lm: lm_plugin.StaticModel) -> list[str]:
        lists = lm_plugin.Decoder(model, lm_plugin.Scorer(lm)).decode(frames)
        return [format_size(lm.nbytes), f"{lm_plugin.wer(speech, lists).rate:.2f}"]

    rows = []
    for size in SIZES:
        with tempfile.TemporaryDirectory(dir=bench.work) as folder:
            ours = sized_model(bench, size)
            bits, theirs = smallest_trie(bench, ours, Path(folder))
            rows.append([*cells(lm_plugin.load(ours)), *cells(theirs), bits])
    print_table(["Our file", "WER", "KenLM's trie", "WER", "Its bits"], rows)


def smallest_trie(bench: Bench, ours: Path, folder: Path) -> tuple[int, lm_plugin.StaticModel]:
    arpa = folder / "model.arpa"
    run(*LM_PLUGIN, "export", ours, "-o", arpa)
    words = " </s> ".join(
        read_transcripts(bench.data / "transcripts/dev-clean.txt").values()
    ).split()

    def log_probs(lm: lm_plugin.StaticModel) -> Array:
        return lm_plugin.Scorer(lm).score_ids(lm.vocabulary.ids(words), [0, len(words)])

    exact = log_probs(lm_plugin.load(ours))
    for bits in BITS:
        binary = folder / f"{bits}.trie"
        run(bench.tool("build_binary"), "-q", bits, "-b", bits, "-a", 64, "trie", arpa, binary)
        if abs(log_probs(theirs := lm_plugin.load(binary)) - exact).mean() < TOLERANCE:
            break
    return bits, theirs


if __name__ == "__main__":
    main()
