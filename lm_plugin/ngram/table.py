"""An unpacked back-off model: what estimators and ARPA files give, and what gets packed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.ngram.tree import ABSENT, NgramTree
from lm_plugin.text.vocabulary import BEGIN, END, Vocabulary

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
            left, left_below = table.unseen_mass(depth)
            table.log_backoffs.append(np.log(left / left_below).astype(np.float32))
        return table

    def unseen_mass(self, depth: int) -> tuple[Array, Array]:
        """For each context of ``levels[depth]``, what h and h' leave to the words not after h."""
        level = self.tree.levels[depth]
        seen = level.sum_by_context(np.exp(self.log_probs[depth], dtype=np.float64))
        below = np.exp(self.log_probs[depth - 1], dtype=np.float64)
        seen_below = level.sum_by_context(below[level.suffixes])
        return np.maximum(1 - seen, _LEAST_MASS), np.maximum(1 - seen_below, _LEAST_MASS)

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

    def marginals(self) -> list[Array]:
        """How often each n-gram occurs in running text, judged by the model alone."""
        marginals = [self.word_frequencies()]
        for level, log_probs in zip(self.tree.levels[1:], self.log_probs[1:]):
            marginals.append(marginals[-1][level.contexts] * np.exp(log_probs))
        return marginals

    def word_frequencies(self, iterations: int = 4) -> Array:
        """The stationary distribution of the bigram level, with ``<s>`` as common as ``</s>``.

        Kneser-Ney's unigrams count contexts, not occurrences, so they cannot stand in for this.
        """
        unigrams = np.exp(self.log_probs[0], dtype=np.float64)
        frequencies = unigrams.copy()
        if self.order > 1:
            bigrams = self.tree.levels[1]
            backoffs = np.exp(self.log_backoffs[0], dtype=np.float64)
            backed_off = backoffs[bigrams.contexts] * unigrams[bigrams.words]
            excess = np.exp(self.log_probs[1]) - backed_off
            for _ in range(iterations):
                frequencies[BEGIN], frequencies[END] = frequencies[END], 0
                stored = bigrams.sum_by_suffix(frequencies[bigrams.contexts] * excess)
                frequencies = np.maximum(stored + frequencies @ backoffs * unigrams, 0)
        frequencies[BEGIN] = frequencies[END]
        return frequencies / frequencies.sum()
