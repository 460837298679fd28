"""What the tree, maxent and clustered families have in common.

An *entry* is one stored parameter: an n-gram, a feature, or a word of a leaf or a cluster. Its
*price* is how far it must raise the log-likelihood of the training text, in nats, to be kept.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.backoff.budget import FEWEST_WORDS
from lm_plugin.models.target import Target
from lm_plugin.store.floats import pack_codes, unpack_floats
from lm_plugin.store.quantiser import quantise
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, SPECIAL_WORDS

# Rough sizes, for planning a model of a given size.
_BYTES_PER_WORD, _BYTES_PER_ENTRY = 6, 2
# The words get under a third of the file.
_BUDGET_PER_WORD = 20
# With N words of text and E entries, the least useful entry saves about this many nats × N / E.
_MARGINAL_NATS = 0.25
_FREQUENCY_BITS = 5


def price_of_entry(corpus: Corpus, target: Target) -> float:
    """Roughly the price at which the model will come out at the size of the target."""
    if target.size is None:
        return 0.0 if target.ngrams is None else _price(corpus, target.ngrams)
    left = max(target.size - _BYTES_PER_WORD * len(corpus.vocabulary), target.size / 20)
    return _price(corpus, left / _BYTES_PER_ENTRY)


def _price(corpus: Corpus, entries: float) -> float:
    return _MARGINAL_NATS * len(corpus.ids) / max(entries, 1)


def with_affordable_words(corpus: Corpus, target: Target) -> Corpus:
    """The text without the words too rare to be worth storing, unless the user chose them."""
    if target.size is None or not target.choose_words:
        return corpus
    counts = corpus.word_counts()[len(SPECIAL_WORDS) :]
    worthwhile = int(np.count_nonzero(counts >= _price(corpus, target.size / _BYTES_PER_ENTRY)))
    size = max(min(worthwhile, target.size // _BUDGET_PER_WORD), FEWEST_WORDS)
    return corpus.limited(size) if size < len(counts) else corpus


def pack_frequencies(word_counts: Array) -> Array:
    """Word frequencies in a few bits, which is precise enough for the look-ahead of a search."""
    counts = np.maximum(word_counts, 0.5)
    return pack_codes(*quantise(np.log(counts).astype(np.float32), counts, _FREQUENCY_BITS))


def unpack_frequencies(packed: Array) -> Array:
    frequencies = np.exp(unpack_floats(packed), dtype=np.float64)
    frequencies[BEGIN] = 0
    return frequencies / frequencies.sum()


def deviance(counts: Array, expected: Array) -> Array:
    """c · log(c / e) − (c − e): the nats saved by predicting c events where e were expected."""
    tiny = np.finfo(np.float32).tiny
    return (
        counts * np.log(np.maximum(counts, tiny) / np.maximum(expected, tiny)) - counts + expected
    )
