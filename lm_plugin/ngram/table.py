"""An unpacked back-off model: what estimators and ARPA files give, and what gets packed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise
from lm_plugin.ngram.tree import ABSENT, Level, NgramTree
from lm_plugin.text.vocabulary import UNKNOWN, Vocabulary

#: ARPA's stand-in for the log of zero, 10^-99. It keeps infinities out of the arithmetic.
LOG_ZERO = -99 * float(np.log(10))
_LEAST_MASS = 1e-9


@dataclass
class BackoffTable:
    """P(w | h) = P(hw) if hw is in the tree, and otherwise backoff(h) · P(w | h').

    Values are natural logs in float32, an array a level; the top level has no back-offs.
    """

    tree: NgramTree
    log_probs: list[Array]
    log_backoffs: list[Array]
    #: The n-grams' counts, where they are known; see :mod:`lm_plugin.ngram.marginals`.
    occurrences: list[Array] | None = None

    @property
    def vocabulary(self) -> Vocabulary:
        return self.tree.vocabulary

    @property
    def order(self) -> int:
        return self.tree.order

    @staticmethod
    def normalised(tree: NgramTree, log_probs: list[Array]) -> BackoffTable:
        """The table whose back-offs make every context sum to one (Yodo et al., equation 2).

        backoff(h) = (1 − Σ P(w | h)) / (1 − Σ P(w | h')), over the words stored after h.
        """
        table = BackoffTable(tree, log_probs, [])
        for depth in range(1, tree.order):
            left = _left_over(tree.levels[depth], _exp(log_probs[depth]))
            table.log_backoffs.append(np.log(left / table.left_below(depth)).astype(np.float32))
        return table

    def left_below(self, depth: int) -> Array:
        """For each context h of a level, what h' gives to the words that are not stored after h."""
        level = self.tree.levels[depth]
        return _left_over(level, blockwise(_exp(self.log_probs[depth - 1]).take, level.suffixes))

    def subset(self, keep: Sequence[Array]) -> BackoffTable:
        """The n-grams under a closed set of masks; the others' mass goes to the back-off.

        It adds to the mass that the stored weight implies, where :meth:`normalised` subtracts
        from one. That also suits rounded values, whose sum may be a little over one.
        """
        log_probs = [values[mask] for values, mask in zip(self.log_probs, keep)]
        table = BackoffTable(self.tree.subset(keep), log_probs, [])
        for depth, level in enumerate(self.tree.levels[1:], 1):
            dropped = _exp(self.log_probs[depth]) * ~keep[depth]
            left = _exp(self.log_backoffs[depth - 1]) * self.left_below(depth)
            left = (left + level.sum_by_context(dropped))[keep[depth - 1]]
            log_backoffs = np.log(left / table.left_below(depth)).astype(np.float32)
            log_backoffs[table.tree.levels[depth].fanouts == 0] = 0
            table.log_backoffs.append(log_backoffs)
        return table

    def with_vocabulary(self, vocabulary: Vocabulary) -> BackoffTable:
        """Keep some of the words. The others' n-grams go, and ``<unk>`` takes their mass."""
        new_ids = vocabulary.ids(self.vocabulary)
        keep = [(new_ids != UNKNOWN) | (np.arange(len(new_ids)) == UNKNOWN)]
        for depth, level in enumerate(self.tree.levels[1:]):
            # An n-gram that predicts <unk> priced fewer words than it now stands for.
            keep.append(keep[depth][level.contexts] & keep[depth][level.suffixes])
            keep[-1] &= level.words != UNKNOWN
        kept = self.subset([np.ones_like(keep[0]), *keep[1:]])

        unigrams = np.bincount(new_ids, _exp(self.log_probs[0]))
        table = BackoffTable(NgramTree(vocabulary), [np.log(unigrams).astype(np.float32)], [])
        ranking, renumbered = self.vocabulary.ids(vocabulary), new_ids
        for depth, level in enumerate(kept.tree.levels[1:], 1):
            table.log_backoffs.append(kept.log_backoffs[depth - 1][ranking])
            contexts, words = renumbered[level.contexts], new_ids[level.words]
            ranking = np.argsort(contexts.astype(np.int64) * len(vocabulary) + words)
            table.tree = table.tree.extended(contexts[ranking], words[ranking])
            table.log_probs.append(kept.log_probs[depth][ranking])
            renumbered = np.empty_like(ranking)
            renumbered[ranking] = np.arange(len(ranking))
        return table

    def score(self, ngrams: Array) -> Array:
        """log P(last word | the others) for each row of word ids, of any one length."""
        ngrams = ngrams[:, -self.order :]
        log_probs = self.log_probs[0][ngrams[:, -1]].astype(np.float64)
        for depth in range(1, ngrams.shape[1]):
            contexts = self.tree.find(ngrams[:, -depth - 1 : -1])
            words = np.ascontiguousarray(ngrams[:, -1], dtype=np.int32)
            found = self.tree.levels[depth].find(contexts, words)
            has_context, stored = contexts != ABSENT, found != ABSENT
            log_probs[has_context] += self.log_backoffs[depth - 1][contexts[has_context]]
            log_probs[stored] = self.log_probs[depth][found[stored]]
        return log_probs


def _exp(log_values: Array) -> Array:
    return blockwise(lambda block: np.exp(block, dtype=np.float64), log_values)


def _left_over(level: Level, probs: Array) -> Array:
    return blockwise(lambda seen: np.maximum(1 - seen, _LEAST_MASS), level.sum_by_context(probs))
