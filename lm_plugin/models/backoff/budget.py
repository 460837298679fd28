"""Dividing a number of bytes between words, n-grams and bits of precision.

What each of the three gains is measured in the same unit: log-likelihood per word of text, in nats.
The vocabulary and the bits are planned from estimates of their sizes. The number of n-grams is then
found by packing real models.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import BudgetError
from lm_plugin.base.progress import progress
from lm_plugin.base.sizes import format_size
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.ngram.pruning import KEPT_PER_ROUND, Pruner
from lm_plugin.store.quantiser import MAX_BITS, MIN_BITS
from lm_plugin.store.stored import Stored
from lm_plugin.text.vocabulary import SPECIAL_WORDS

Packed = TypeVar("Packed", bound=Stored)

# What a word in the vocabulary gains at each occurrence, compared with predicting <unk> and then
# spelling it out. The value was chosen by word error rates on dev data.
_NATS_PER_KNOWN_WORD = 9.0
# What a word and an n-gram take, apart from the code of the probability, as measured on English.
_BITS_PER_WORD, _BITS_PER_NGRAM = 48, 12
# Codes of b bits cost about this many nats a word, times 4 ** -b.
_QUANTISATION_NATS = 3.8
#: A vocabulary this small is an alphabet or a token table, and has to stay whole.
FEWEST_WORDS = 1000
# Pruning chooses from at least this many times the n-grams that are expected to fit.
_HEADROOM = 2.5
_USUAL_BITS = 4
# The search stops once a model fills this fraction of the budget.
_CLOSE_ENOUGH = 0.997
_SAMPLES = 1 << 18


class Plan(NamedTuple):
    words: int
    bits: int


def fit_budget(
    pruner: Pruner, budget: int, bits: int | None = None, choose_words: bool = True
) -> BackoffModel:
    """The best model whose file has at most ``budget`` bytes."""
    if whole := _unpruned(pruner, budget, bits):
        return whole
    all_words = len(pruner.ngram_set.vocabulary) - len(SPECIAL_WORDS)
    fewest = Plan(min(all_words, FEWEST_WORDS) if choose_words else all_words, bits or MIN_BITS)
    wanted = int(_HEADROOM * 8 * budget / ((bits or _USUAL_BITS) + _BITS_PER_NGRAM))
    candidates = pruner.shortlist(wanted)
    plan = _plan(candidates, budget, bits, fewest.words)
    while True:
        if plan.words < all_words:
            candidates = pruner.shortlist(wanted, plan.words)
        model = fit_ngrams(candidates, budget, plan.bits)
        if model.nbytes <= budget:
            return model
        if plan == fewest:
            raise too_small(budget, model.nbytes)
        words = max(int(0.8 * plan.words * budget / model.nbytes), fewest.words)
        plan = Plan(words, plan.bits) if words < plan.words else fewest


class TooSmallError(BudgetError):
    #: The bytes of the smallest model that could be made.
    smallest: int


def too_small(budget: int, smallest: int) -> TooSmallError:
    error = TooSmallError(
        f"no model fits in {format_size(budget)}; "
        f"the smallest with these settings takes {smallest} bytes ({format_size(smallest)})"
    )
    error.smallest = smallest
    return error


def fit_ngrams(pruner: Pruner, budget: int, bits: int | None) -> BackoffModel:
    """The model with the most n-grams that fits, or else the one with none."""

    def pack(count: int) -> BackoffModel:
        bar.update()
        return BackoffModel.pack(pruner.cut(count).table, bits)

    with progress("Fitting the size", unit="model") as bar:
        # No more n-grams than this can fit, so the rounds above it are not packed.
        ceiling = 8 * budget // ((bits or 32) + 2)
        while pruner.ngram_count * KEPT_PER_ROUND > ceiling:
            pruner = pruner.cut(int(pruner.ngram_count * KEPT_PER_ROUND))
            bar.update()
        high, large = pruner.ngram_count, pack(pruner.ngram_count)
        while large.nbytes > budget and high:
            low = int(high * KEPT_PER_ROUND)
            smaller = pruner.cut(low)
            small = BackoffModel.pack(smaller.table, bits)
            if small.nbytes <= budget:
                return largest_that_fits(pack, budget, (low, small), (high, large))
            pruner, high, large = smaller, low, small
            bar.update()
        return large


def largest_that_fits(
    build: Callable[[int], Packed],
    budget: int,
    fitting: tuple[int, Packed],
    too_large: tuple[int, Packed],
) -> Packed:
    """The largest ``build(count)`` within the budget, by interpolation search.

    ``fitting`` and ``too_large`` are each a count and its model. The size must grow about linearly
    between them.
    """
    (low, best), high, high_size = fitting, too_large[0], too_large[1].nbytes
    while high - low > 1 and best.nbytes < _CLOSE_ENOUGH * budget:
        fraction = ((1 + _CLOSE_ENOUGH) / 2 * budget - best.nbytes) / (high_size - best.nbytes)
        count = min(max(low + round(fraction * (high - low)), low + 1), high - 1)
        model = build(count)
        if model.nbytes <= budget:
            low, best = count, model
        else:
            high, high_size = count, model.nbytes
    return best


def _unpruned(pruner: Pruner, budget: int, bits: int | None) -> BackoffModel | None:
    """The whole model at the finest precision that fits, if that is fine enough to beat pruning."""
    entries = pruner.ngram_count + len(pruner.ngram_set.vocabulary)
    for width in [bits] if bits else [None, MAX_BITS, 12, 10, 8, 7, 6]:
        if entries * ((width or 32) + 2) <= 8 * budget:
            model = BackoffModel.pack(pruner.table, width)
            if model.nbytes <= budget:
                return model
    return None


def _plan(pruner: Pruner, budget: int, bits: int | None, fewest_words: int) -> Plan:
    """The vocabulary size and bits that gain most, if n-grams fill the bytes that are left."""
    word_gains = _NATS_PER_KNOWN_WORD * pruner.word_weights()[len(SPECIAL_WORDS) :]
    sizes = np.unique(np.geomspace(max(fewest_words, 1), max(len(word_gains), 1), 100).round())
    kept_by_words = _best_total(word_gains, sizes)
    best_gain, best = -np.inf, Plan(fewest_words, bits or MIN_BITS)
    for width in [bits] if bits else range(MIN_BITS, 9):
        counts = (8 * budget - sizes * _BITS_PER_WORD) / (width + _BITS_PER_NGRAM)
        gains = kept_by_words + _best_total(pruner.losses, counts) - _QUANTISATION_NATS / 4**width
        # Words that overfill the file are ruled out, except for the smallest vocabulary.
        gains[1:][counts[1:] < 0] = -np.inf
        if gains.max() > best_gain:
            best_gain, best = gains.max(), Plan(int(sizes[gains.argmax()]), width)
    return Plan(min(best.words, len(word_gains)), best.bits)


def _best_total(gains: Array, counts: Array) -> Array:
    """The sum of the greatest ``count`` gains for each count, judged from a sample."""
    stride = len(gains) // _SAMPLES + 1
    totals = stride * np.cumsum([0, *np.sort(gains[::stride])[::-1]], dtype=np.float64)
    return np.interp(counts, stride * np.arange(len(totals)), totals)
