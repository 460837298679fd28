"""The growing varigram: a back-off model whose contexts are as long as is worth their bytes."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.models.varigram.growing import grow
from lm_plugin.ngram.ngram_set import MAX_ORDER
from lm_plugin.text.corpus import Corpus

# Growing holds this many times the n-grams that are wanted, for pruning to choose from.
_HEADROOM = 3
_LEAST_BYTES_PER_NGRAM = 2
# Runs of sentences are held out, as a lone sentence has too much in common with its neighbours.
_HELD_OUT_RUN, _HELD_OUT_ONE_IN, _HELD_OUT_WORDS = 100, 100, 100_000


def train_family(
    corpus: Corpus, target: Target, *, order: int = MAX_ORDER, held_out: Corpus | None = None
) -> StaticModel:
    """Grow up to ``order``, then prune. ``held_out`` fits the discounts."""
    if held_out is None:
        corpus, held_out = _split(corpus)
    wanted = target.ngrams if target.size is None else target.size // _LEAST_BYTES_PER_NGRAM
    most_ngrams = None if wanted is None else _HEADROOM * wanted
    return target.reach(grow(corpus, held_out, order, most_ngrams))


def _split(corpus: Corpus) -> tuple[Corpus, Corpus]:
    """At most a hundredth is held out; of a short text, nothing."""
    lengths = np.diff(corpus.sentence_starts)
    one_in = max(_HELD_OUT_ONE_IN, len(corpus.ids) // _HELD_OUT_WORDS)
    is_held = (np.arange(len(lengths)) // _HELD_OUT_RUN % one_in == one_in - 1).repeat(lengths)

    def part(ids: Array) -> Corpus:
        bounds = np.array([0, len(ids)])
        return Corpus(corpus.vocabulary, ids, bounds, bounds)

    return part(corpus.ids[~is_held]), part(corpus.ids[is_held])
