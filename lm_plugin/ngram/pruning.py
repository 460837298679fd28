"""Entropy pruning by the criterion of Yodo, Shikano and Nakamura."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.blocks import BLOCK, blocks, blockwise, joined
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import for_ranges
from lm_plugin.jit.compiled import kernel
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.estimator import Estimator, counts_of_counts
from lm_plugin.ngram.marginals import context_visits, occurrences_of, word_frequencies
from lm_plugin.ngram.merging import merge_counts, with_commonest_words
from lm_plugin.ngram.ngram_set import Level, NgramSet
from lm_plugin.ngram.table import BackoffTable

#: Each round keeps at least this fraction. Then the back-offs and losses are brought up to date.
KEPT_PER_ROUND = 0.6
# A shortlist never drops an n-gram seen more often than this: few are, and some are worth keeping.
_HIGHEST_CUTOFF = 2


class Pruner(ABC):
    """A model that is being pruned. It is immutable: each round of pruning gives a new one."""

    ngram_set: NgramSet
    table: BackoffTable

    @abstractmethod
    def context_weights(self, depth: int) -> Array:
        """C(h) / C(all), for each context of a level."""

    @abstractmethod
    def subset(self, keep: Sequence[Array]) -> Pruner:
        """The model of the closed set of n-grams that ``keep``, a mask for each level, marks."""

    @abstractmethod
    def with_words(self, size: int) -> Pruner:
        """The model of the commonest words, with the others as ``<unk>``."""

    def shortlist(self, count: int, words: int | None = None) -> Pruner:
        """A quick start for heavy pruning: a model that still has ``count`` n-grams, if this has.

        It may lack n-grams that can be seen to be worthless without computing any losses. With
        ``words``, it is that of :meth:`with_words`.
        """
        return self if words is None else self.with_words(words)

    @property
    def ngram_count(self) -> int:
        return self.ngram_set.ngram_count

    def word_weights(self) -> Array:
        """Each word's relative frequency."""
        return word_frequencies(occurrences_of(self.table))

    @cached_property
    def losses(self) -> Array:
        """What dropping each n-gram would cost, in nats per word of text. Bigrams come first."""
        levels = self.ngram_set.levels
        edges = offsets_of([len(level) for level in levels[1:]])
        losses = scratch.zeros(edges[-1], np.float32)
        by_level = np.split(losses, edges[1:-1])
        for depth in range(1, len(levels)):
            _entropy_losses(self.table, depth, self.context_weights(depth), by_level[depth - 1])
        raise_to_dependants(levels[1:], by_level)
        return losses

    def cut(self, count: int, lowest_order: int = 2) -> Pruner:
        """One round: keep the ``count`` n-grams above the first order with the greatest losses."""
        if count >= self.ngram_count:
            return self
        sizes = [len(level) for level in self.ngram_set.levels]
        spared = sum(sizes[1 : lowest_order - 1])
        keep = scratch.zeros(sum(sizes), bool)
        keep[: sizes[0] + spared] = True
        _mark_top(self.losses[spared:], count - spared, keep[sizes[0] + spared :])
        return self.subset(np.split(keep, offsets_of(sizes)[1:-1]))

    def prune(self, count: int, lowest_order: int = 2) -> Pruner:
        """Go down to exactly ``count`` n-grams, sparing the orders below ``lowest_order``."""
        ratio = max(count, 1) / max(self.ngram_count, count, 1)
        rounds = max(math.ceil(math.log(ratio, KEPT_PER_ROUND)), 1)
        pruner = self
        for left in progress("Pruning", range(rounds - 1, -1, -1), unit="round"):
            pruner = pruner.cut(round(count / ratio ** (left / rounds)), lowest_order)
        return pruner


class CountPruner(Pruner):
    """Smooths the remaining counts again after each round, so lower orders get what was pruned."""

    def __init__(self, counts: Counts, estimator: Estimator) -> None:
        self.counts, self.estimator, self.ngram_set = counts, estimator, counts.ngram_set

    @cached_property
    def table(self) -> BackoffTable:  # type: ignore[override]
        return self.estimator.estimate(self.counts)

    def word_weights(self) -> Array:
        return word_frequencies(self.counts.counts)

    def context_weights(self, depth: int) -> Array:
        everything = self.counts.context_totals(0)
        return blockwise(lambda n: n / everything, self.estimator.events(self.counts, depth).totals)

    def subset(self, keep: Sequence[Array]) -> Pruner:
        return CountPruner(self.counts.subset(keep), self.estimator)

    def with_words(self, size: int) -> Pruner:
        return CountPruner(merge_counts([self.counts], size), self.estimator)

    def shortlist(self, count: int, words: int | None = None) -> Pruner:
        """Drops the n-grams seen only once or twice, which are most of those in any text."""
        counts, cutoff = self.counts, _cutoff_leaving(self.counts, count)
        if words is not None:
            # Merging the rare words is the slow step, so what the cutoff will drop goes first.
            # That would lose the fanouts, however.
            exact_above = 0 if self.estimator.uses_fanouts else cutoff
            counts = with_commonest_words(counts, words, exact_above)
        if cutoff:
            counts = counts.subset(counts.above([0, cutoff]))
        return CountPruner(counts, self.estimator)


class TablePruner(Pruner):
    """Needs no counts: the model itself says how often each context occurs."""

    def __init__(self, table: BackoffTable) -> None:
        self._occurrences, self.ngram_set = occurrences_of(table), table.ngram_set
        self.table = replace(table, occurrences=self._occurrences)

    @cached_property
    def _visits(self) -> list[Array]:
        return context_visits(self.table, self._occurrences)

    def context_weights(self, depth: int) -> Array:
        return np.divide(self._visits[depth], self._occurrences[0].sum(), dtype=np.float64)

    def subset(self, keep: Sequence[Array]) -> Pruner:
        occurrences = [values[mask] for values, mask in zip(self._occurrences, keep)]
        return TablePruner(replace(self.table.subset(keep), occurrences=occurrences))

    def with_words(self, size: int) -> Pruner:
        vocabulary = self.table.vocabulary.limited(self.word_weights(), size)
        return TablePruner(self.table.with_vocabulary(vocabulary))


def _cutoff_leaving(counts: Counts, wanted: int) -> int:
    """The highest count cutoff, up to a limit, that leaves at least ``wanted`` n-grams."""
    seen = np.zeros(_HIGHEST_CUTOFF + 1, dtype=np.int64)
    for values in counts.counts[1:]:
        seen += counts_of_counts(values, _HIGHEST_CUTOFF)
    left = counts.ngram_set.ngram_count - np.cumsum(seen[1:])
    return int(np.count_nonzero(left >= max(wanted, 1)))


def raise_to_dependants(levels: Sequence[Level], values: Sequence[Array]) -> None:
    """Raise each n-gram's value to that of any longer one whose context or suffix it is.

    The best n-grams, however many, are then a closed set. ``values`` has an array for each of
    some consecutive ``levels``, and is changed in place.
    """
    for depth in range(len(levels) - 1, 0, -1):
        _raise_to(values[depth - 1], levels[depth].contexts, values[depth])
        _raise_to(values[depth - 1], levels[depth].suffixes, values[depth])


class _Contexts(NamedTuple):
    #: float64 [contexts]: C(h) / C(all).
    weights: Array
    #: float32 [contexts]: log α, the back-off weight.
    log_backoffs: Array
    #: float64 [contexts]: Q, what the order below gives to the words not stored after h.
    left_below: Array


def _entropy_losses(table: BackoffTable, depth: int, weights: Array, losses: Array) -> None:
    level = table.ngram_set.levels[depth]
    contexts = _Contexts(weights, table.log_backoffs[depth - 1], table.left_below(depth))

    def fill(begin: int, end: int) -> None:
        lower = table.log_probs[depth - 1][level.suffixes[begin:end]]
        part = slice(begin, end)
        _divergences(
            contexts, level.contexts[part], table.log_probs[depth][part], lower, losses[part]
        )

    for_ranges(fill, len(level), BLOCK)


@kernel
def _divergences(
    contexts: _Contexts, context_of: Array, log_probs: Array, lower: Array, losses: Array
) -> None:
    """C(h) / C(all) · D(p ‖ p'), where p' lacks one n-gram k (equations 4, 5 and 7).

    D = p_k log(p_k / (α' q_k)) + α Q log(α / α'), where α' = (α Q + p_k) / (Q + q_k), α is the
    back-off weight, and Q is what the lower order q gives to the words not stored after h.
    """
    for index in range(len(losses)):
        context = context_of[index]
        log_p, log_q = np.float64(log_probs[index]), np.float64(lower[index])
        log_alpha = np.float64(contexts.log_backoffs[context])
        left_below = contexts.left_below[context]
        p, left = math.exp(log_p), math.exp(log_alpha) * left_below
        log_new_alpha = math.log((left + p) / (left_below + math.exp(log_q)))
        divergence = p * (log_p - log_new_alpha - log_q) + left * (log_alpha - log_new_alpha)
        losses[index] = contexts.weights[context] * divergence


@kernel
def _raise_to(values: Array, indices: Array, floors: Array) -> None:
    for index in range(len(indices)):
        values[indices[index]] = max(values[indices[index]], floors[index])


def _mark_top(values: Array, count: int, mask: Array) -> None:
    """Mark the ``count`` greatest values. Ties go to the first, which are the lower orders."""
    if count <= 0:
        return
    ranked = joined([values])
    ranked.partition(-count)
    threshold = ranked[-count]
    np.greater(values, threshold, out=mask)
    ties = count - np.count_nonzero(mask)
    for part in blocks(len(values)):
        tied = np.flatnonzero(values[part] == threshold)[:ties]
        mask[part][tied] = True
        ties -= len(tied)
