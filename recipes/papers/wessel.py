"""Table 2 of Wessel, Ortmanns and Ney, on the books with 20,000 words.

    python -m recipes.papers.wessel DATA

The paper's memory is that of counts. Here it is our count store of the same n-grams, and the
errors are those of 10-best rescoring on LibriSpeech's two test sets.
"""

from __future__ import annotations

from lm_plugin.base.sizes import format_size
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.ngram.count_store import CountStore
from lm_plugin.ngram.counts import Counts, count_ngrams
from lm_plugin.ngram.smoothing import fit_estimator
from lm_plugin.text.corpus import read_corpus
from recipes.librispeech.measures import Measures, parser_for, print_table

WORDS = 20_000
# Name, smoothing, cutoffs and cache, then the paper's perplexity, megabytes, del/ins and WER.
ROWS = (
    ("Reference (Katz), cutoffs 1 and 3", "katz", (0, 1, 3), False, "132.7 / 65 / 14.3"),
    ("Standard, cutoffs 1 and 3", "absolute", (0, 1, 3), False, "141.1 / 60 / 14.3"),
    ("Full, standard", "absolute", (0,), False, "132.0 / 198 / 13.9"),
    ("Full, singleton", "absolute-singleton", (0,), False, "121.8 / 221 / 13.5"),
    ("Compact, standard", "absolute", (0, 0, 1), False, "135.8 / 109 / 14.0"),
    ("Compact, singleton", "absolute-singleton", (0, 0, 1), False, "124.3 / 132 / 13.7"),
    ("Full, singleton, with a cache", "absolute-singleton", (0,), True, "- / - / 13.1"),
)


def plain_bytes(counts: Counts) -> int:
    """The paper's plain arrays: 2 bytes a word, 4 a count, and 4 a link to the next order."""
    sizes = list(map(len, counts.ngram_set.levels))
    return 2 * sum(sizes[1:]) + 4 * sum(sizes) + 4 * sum(sizes[:-1])


def main() -> None:
    data = parser_for(__doc__).parse_args().data
    measures = Measures(data)
    counts = count_ngrams(read_corpus(data / "books").limited(WORDS), 3)
    sizes = {
        cutoffs: CountStore.pack(counts.subset(counts.above(cutoffs))).nbytes
        for cutoffs in {row[2] for row in ROWS}
    }
    rows = []
    for name, smoothing, cutoffs, cache, paper in ROWS:
        table = fit_estimator(smoothing, counts).estimate(counts, counts.above(cutoffs))
        model = BackoffModel.pack(table)
        errors = measures.errors(model, cache)
        gaps = "/".join(
            f"{100 * n / errors.words:.1f}" for n in (errors.deletions, errors.insertions)
        )
        perplexity = f"{measures.perplexity(model, cache=cache):.1f}"
        rows.append(
            [name, perplexity, format_size(sizes[cutoffs]), gaps, f"{errors.rate:.2f}", paper]
        )
    headers = ["Model", "Perplexity", "Counts", "Del/ins", "WER", "Paper's perplexity / MB / WER"]
    print_table(headers, rows)
    plain, packed = plain_bytes(counts), sizes[(0,)]
    saving = f"{format_size(packed)}, {1 - packed / plain:.0%} less (the paper saved 53%)"
    print(f"Plain arrays take {format_size(plain)}, and the count store {saving}.")


if __name__ == "__main__":
    main()
