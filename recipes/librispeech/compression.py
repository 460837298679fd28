"""What storage, smoothing and pruning each cost in perplexity, on the books trigram.

python -m recipes.librispeech.compression DATA
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import lm_plugin
from lm_plugin.base.sizes import format_size
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.from_counts import CountModel
from lm_plugin.ngram.count_store import CountStore
from lm_plugin.ngram.counts import Counts, count_ngrams
from lm_plugin.ngram.smoothing import SMOOTHINGS, fit_estimator
from lm_plugin.text.corpus import Corpus, read_corpus
from recipes.librispeech.measures import (
    DEV,
    TEST,
    Measures,
    bench_of,
    parser_with_work,
    print_table,
)

PRUNED_VOCABULARY = 30_000
CUTOFFS = ((0, 3, 3), (0, 10, 10), (0, 40, 40))


def main() -> None:
    arguments = parser_with_work(__doc__).parse_args()
    measures = Measures(arguments.data)
    kenlm = bench_of(arguments, with_kenlm=True).kenlm_binary()
    corpus = read_corpus(arguments.data / "books")
    counts = count_ngrams(corpus, 3)
    headers = ["Stored as", "Size", "Bytes an n-gram", "Perplexity, test-clean"]
    print_table(headers, list(storage(measures, counts, kenlm)))
    print_table(["Smoothing", "Perplexity, test-clean"], list(smoothing(measures, corpus, counts)))
    headers = ["N-grams", "Cutoffs", "Entropy, from the model", "Entropy, from the counts"]
    print_table(
        headers, list(pruning(measures, count_ngrams(corpus.limited(PRUNED_VOCABULARY), 3)))
    )


def storage(measures: Measures, counts: Counts, kenlm: Path) -> Iterator[list[str]]:
    table = fit_estimator("kneser-ney", counts).estimate(counts)
    models = {
        "unquantised": BackoffModel.pack(table),
        **{f"{bits} bits": BackoffModel.pack(table, bits) for bits in (8, 6, 5, 4)},
        "counts, lossless": CountModel(CountStore.pack(counts)),
        "KenLM's trie, `-q 8 -b 8 -a 64`": lm_plugin.load(kenlm),
    }
    for name, model in models.items():
        per_ngram = model.nbytes / sum(map(len, counts.ngram_set.levels))
        perplexity = measures.perplexity(model, TEST[:1])
        yield [name, format_size(model.nbytes), f"{per_ngram:.2f}", f"{perplexity:.2f}"]


def smoothing(measures: Measures, corpus: Corpus, counts: Counts) -> Iterator[list[str]]:
    for name in SMOOTHINGS:
        model = BackoffModel.pack(fit_estimator(name, counts, corpus).estimate(counts))
        yield [f"`{name}`", f"{measures.perplexity(model, TEST[:1]):.1f}"]


def pruning(measures: Measures, counts: Counts) -> Iterator[list[str]]:
    whole = lm_plugin.train(counts)
    for cutoffs in CUTOFFS:
        cut = lm_plugin.train(counts, cutoffs=cutoffs)
        ngrams = sum(cut.describe()["ngrams"][1:])
        models = (
            cut,
            lm_plugin.compress(whole, ngrams=ngrams),
            lm_plugin.train(counts, ngrams=ngrams),
        )
        yield [f"{ngrams:,}", *(f"{measures.perplexity(m, DEV + TEST):.1f}" for m in models)]


if __name__ == "__main__":
    main()
