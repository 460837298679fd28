"""Table 1 and Figures 2 to 4 of Yodo, Shikano and Nakamura, on the books.

    python -m recipes.papers.yodo DATA

As in the paper, the models are Witten-Bell, start from cutoffs of 4, and lose n-grams of their
top order only, with the other probabilities left as they are.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lm_plugin.base.errors import require
from lm_plugin.base.files import replacing
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.ngram.counts import Counts, count_ngrams
from lm_plugin.ngram.discounting import WittenBell
from lm_plugin.ngram.pruning import TablePruner
from lm_plugin.text.corpus import read_corpus
from recipes.librispeech.measures import Measures, parser_for, print_table

FIRST_CUTOFF = 4
CUTOFFS = (4, 8, 16, 32, 64, 128, 256)
# Vocabulary: the cutoff model's perplexity and trigrams, then the pruned model's.
TABLE_1 = {5000: (62.9, 226_300, 62.2, 69_500), 20_000: (87.1, 228_300, 86.7, 74_500)}


class Curves(NamedTuple):
    """A measure of each method, at the sizes that the cutoffs give."""

    sizes: list[int]
    cutoff: list[float]
    entropy: list[float]


class Shrinking:
    """One model, and the two ways to drop n-grams of its top order."""

    def __init__(self, counts: Counts) -> None:
        self.counts = counts.subset(counts.above([0, FIRST_CUTOFF]))
        self.pruner = TablePruner(WittenBell.fit(counts).estimate(self.counts))

    def cut(self, cutoff: int) -> BackoffModel:
        keep = self.counts.above([0] * (self.counts.order - 1) + [cutoff])
        return BackoffModel.pack(self.pruner.subset(keep).table)

    def pruned(self, size: int) -> BackoffModel:
        lower = sum(map(len, self.counts.ngram_set.levels[1:-1]))
        return BackoffModel.pack(self.pruner.prune(lower + size, self.counts.order).table)

    def curves(self, measure: Callable[[BackoffModel], float], cutoffs: tuple[int, ...]) -> Curves:
        cut = list(map(self.cut, cutoffs))
        sizes = [model.ngram_counts[-1] for model in cut]
        return Curves(sizes, list(map(measure, cut)), [measure(self.pruned(n)) for n in sizes])


def table_rows(words: int, trigram: Shrinking, measures: Measures) -> list[list[str]]:
    """The cutoff nearest the paper's size, and the fewest pruned trigrams that do as well."""
    paper = TABLE_1[words]
    cutoff = int(np.sort(trigram.counts.counts[-1])[-paper[1]])
    cut = trigram.cut(cutoff)
    goal, size = measures.perplexity(cut), cut.ngram_counts[-1]
    low, high = 0, size
    while high - low > size // 200:
        middle = (low + high) // 2
        good = measures.perplexity(trigram.pruned(middle)) <= goal
        low, high = (low, middle) if good else (middle, high)
    reached = measures.perplexity(trigram.pruned(high))
    ours, theirs = f"{high:,} ({high / size:.0%})", f"{paper[3]:,} ({paper[3] / paper[1]:.0%})"
    return [
        [f"{words:,}", "cutoff", f"{goal:.1f}", f"{size:,}", f"{paper[0]}", f"{paper[1]:,}"],
        [f"{words:,}", "entropy", f"{reached:.1f}", ours, f"{paper[2]}", theirs],
    ]


def plot(panels: dict[tuple[str, str, str], dict[int, Curves]], path: Path) -> None:
    figure = require("matplotlib.figure", "plotting", "plot").Figure((13, 4), layout="constrained")
    for axes, ((title, x, y), curves) in zip(figure.subplots(1, len(panels)), panels.items()):
        for words, (sizes, cutoff, entropy) in curves.items():
            colour = f"C{list(TABLE_1).index(words)}"
            axes.semilogx(sizes, cutoff, "s--", color=colour, label=f"{words:,} words, cutoff")
            axes.semilogx(sizes, entropy, "o-", color=colour, label=f"{words:,} words, entropy")
        axes.set(title=title, xlabel=x, ylabel=y)
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=90)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--plot", type=Path, default=Path("exp/yodo.png"))
    arguments = parser.parse_args()
    measures, corpus = Measures(arguments.data), read_corpus(arguments.data / "books")
    rows, trigrams, bigrams = [], {}, {}
    for words in TABLE_1:
        counts = count_ngrams(corpus.limited(words), 3)
        trigram = Shrinking(counts)
        rows += table_rows(words, trigram, measures)
        trigrams[words] = trigram.curves(measures.perplexity, CUTOFFS)
        bigrams[words] = Shrinking(counts.truncated(2)).curves(measures.perplexity, CUTOFFS)
    errors = trigram.curves(lambda model: measures.errors(model).rate, CUTOFFS[::2])
    panels = {
        ("Figure 2: trigram models", "Trigrams", "Perplexity"): trigrams,
        ("Figure 3: bigram models", "Bigrams", "Perplexity"): bigrams,
        ("Figure 4: 10-best rescoring", "Trigrams", "WER (%)"): {words: errors},
    }
    plot(panels, arguments.plot)
    headers = [
        "Words",
        "Method",
        "Perplexity",
        "Trigrams",
        "Paper's perplexity",
        "Paper's trigrams",
    ]
    print_table(headers, rows)
    wer_rows = [[f"{n:,}", f"{cut:.2f}", f"{pruned:.2f}"] for n, cut, pruned in zip(*errors)]
    print_table(["Trigrams", "WER, cutoff", "WER, entropy"], wer_rows)
    print(arguments.plot)


if __name__ == "__main__":
    main()
