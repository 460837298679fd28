"""An unpacked back-off model: what estimators and ARPA files give, and what gets packed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise
from lm_plugin.ngram.ngram_set import ABSENT, Level, NgramSet
from lm_plugin.text.vocabulary import UNKNOWN, Vocabulary

#: ARPA's stand-in for the log of zero, 10^-99. It keeps infinities out of the arithmetic.
LOG_ZERO = -99 * float(np.log(10))
_LEAST_MASS = 1e-9


@dataclass
class BackoffTable:
    """P(w | h) = P(hw) if hw is stored, and otherwise backoff(h) · P(w | h')."""

    ngram_set: NgramSet
    #: For each level, float32 [n-grams]: ln P(hw).
    log_probs: list[Array]
    #: For each level but the top, float32 [n-grams]: ln backoff(h).
    log_backoffs: list[Array]
    #: The n-grams' counts, where they are known; see :mod:`lm_plugin.ngram.marginals`.
    occurrences: list[Array] | None = None

    @property
    def vocabulary(self) -> Vocabulary:
        return self.ngram_set.vocabulary

    @property
    def order(self) -> int:
        return self.ngram_set.order

    @staticmethod
    def normalised(ngram_set: NgramSet, log_probs: list[Array]) -> BackoffTable:
        """The table whose back-offs make every context sum to one (Yodo et al., equation 2).

        backoff(h) = (1 − Σ P(w | h)) / (1 − Σ P(w | h')), over the words stored after h.
        """
        table = BackoffTable(ngram_set, log_probs, [])
        for depth in range(1, ngram_set.order):
            left = _left_over(ngram_set.levels[depth], _exp(log_probs[depth]))
            table.log_backoffs.append(np.log(left / table.left_below(depth)).astype(np.float32))
        return table

    def left_below(self, depth: int) -> Array:
        """For each context h of a level, what h' gives to the words that are not stored after h."""
        level = self.ngram_set.levels[depth]
        return _left_over(level, blockwise(_exp(self.log_probs[depth - 1]).take, level.suffixes))

    def subset(self, keep: Sequence[Array]) -> BackoffTable:
        """The closed set of n-grams that ``keep`` marks. The others' probability goes to back-off.

        The dropped probability is added to what the stored back-off weight implies, whereas
        :meth:`normalised` subtracts the kept probabilities from one. Adding also works for rounded
        values, whose sum may be a little over one.
        """
        log_probs = [values[mask] for values, mask in zip(self.log_probs, keep)]
        table = BackoffTable(self.ngram_set.subset(keep), log_probs, [])
        for depth, level in enumerate(self.ngram_set.levels[1:], 1):
            dropped = _exp(self.log_probs[depth]) * ~keep[depth]
            left = _exp(self.log_backoffs[depth - 1]) * self.left_below(depth)
            left = (left + level.sum_by_context(dropped))[keep[depth - 1]]
            log_backoffs = np.log(left / table.left_below(depth)).astype(np.float32)
            log_backoffs[table.ngram_set.levels[depth].fanouts == 0] = 0
            table.log_backoffs.append(log_backoffs)
        return table

    def with_vocabulary(self, vocabulary: Vocabulary) -> BackoffTable:
        """Keep some of the words. The others' n-grams go, and ``<unk>`` takes their mass."""
        new_ids = vocabulary.ids(self.vocabulary)
        keep = [(new_ids != UNKNOWN) | (np.arange(len(new_ids)) == UNKNOWN)]
        for depth, level in enumerate(self.ngram_set.levels[1:]):
            # <unk> now stands for more words, so the n-grams that predict it are out of date.
            keep.append(keep[depth][level.contexts] & keep[depth][level.suffixes])
            keep[-1] &= level.words != UNKNOWN
        kept = self.subset([np.ones_like(keep[0]), *keep[1:]])

        unigrams = np.bincount(new_ids, _exp(self.log_probs[0]))
        table = BackoffTable(NgramSet(vocabulary), [np.log(unigrams).astype(np.float32)], [])
        ranking, renumbered = self.vocabulary.ids(vocabulary), new_ids
        for depth, level in enumerate(kept.ngram_set.levels[1:], 1):
            table.log_backoffs.append(kept.log_backoffs[depth - 1][ranking])
            contexts, words = renumbered[level.contexts], new_ids[level.words]
            ranking = np.argsort(contexts.astype(np.int64) * len(vocabulary) + words)
            table.ngram_set = table.ngram_set.extended(contexts[ranking], words[ranking])
            table.log_probs.append(kept.log_probs[depth][ranking])
            renumbered = np.empty_like(ranking)
            renumbered[ranking] = np.arange(len(ranking))
        return table

    def score(self, ngrams: Array) -> Array:
        """log P(last word | the others) for each row of word ids, of any one length."""
        ngrams = ngrams[:, -self.order :]
        log_probs = self.log_probs[0][ngrams[:, -1]].astype(np.float64)
        for depth in range(1, ngrams.shape[1]):
            contexts = self.ngram_set.find(ngrams[:, -depth - 1 : -1])
            words = np.ascontiguousarray(ngrams[:, -1], dtype=np.int32)
            found = self.ngram_set.levels[depth].find(contexts, words)
            has_context, stored = contexts != ABSENT, found != ABSENT
            log_probs[has_context] += self.log_backoffs[depth - 1][contexts[has_context]]
            log_probs[stored] = self.log_probs[depth][found[stored]]
        return log_probs


def _exp(log_values: Array) -> Array:
    return blockwise(lambda block: np.exp(block, dtype=np.float64), log_values)


def _left_over(level: Level, probs: Array) -> Array:
    return blockwise(lambda seen: np.maximum(1 - seen, _LEAST_MASS), level.sum_by_context(probs))
