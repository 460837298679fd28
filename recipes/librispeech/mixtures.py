"""What a wider beam and a mixture with a decision tree gain, with the zipformer on speech/eval.

python -m recipes.librispeech.mixtures DATA

Every mixture has equal weights, and every decode the default weights.
"""

from __future__ import annotations

import lm_plugin
from lm_plugin.base.sizes import format_size
from recipes.benchmarks.harness import LM_PLUGIN, run
from recipes.librispeech.measures import bench_of, parser_with_work, print_table

TREE_SIZE = "2.5MB"
WIDE = lm_plugin.Beam(64, threshold=12)


def main() -> None:
    arguments = parser_with_work(__doc__).parse_args()
    bench = bench_of(arguments)
    model, speech = lm_plugin.AcousticModel(bench.data / "zipformer"), bench.data / "speech/eval"
    frames = lm_plugin.encode_audio(speech, model)

    def cells(name: str, lm: lm_plugin.StaticModel, beam: lm_plugin.Beam | None) -> list[str]:
        lists = lm_plugin.Decoder(model, lm_plugin.Scorer(lm)).decode(frames, beam=beam)
        return [name, format_size(lm.nbytes), f"{lm_plugin.wer(speech, lists).rate:.2f}"]

    train = (*LM_PLUGIN, "train", bench.text(), "--family", "tree", "--size", TREE_SIZE)
    tree = bench.built(f"tree-{TREE_SIZE}.lmp", lambda path: run(*train, "-o", path))
    trigram, topics = lm_plugin.load(bench.model()), lm_plugin.load_topics(bench.topics())
    largest = lm_plugin.bundle(lm_plugin.mix([tree, bench.model(order=4)]), topics, cache=True)
    systems = [
        ("The unpruned trigram", trigram, None),
        ("The same, at beam 64 and threshold 12", trigram, WIDE),
        ("The tree and that trigram", lm_plugin.mix([tree, trigram]), None),
        ("The tree and the unpruned 4-gram, adapted", largest, None),
    ]
    print_table(["Model", "Size", "WER"], [cells(*system) for system in systems])


if __name__ == "__main__":
    main()
