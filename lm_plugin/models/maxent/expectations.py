"""The normalisers of the training histories, and how often a model expects each feature.

With q(w, h) the product of the factors g of the features that are on, Z(h) = Σ_w q(w, h) is a
shorter history's plus a term for each feature that h adds, so only active features are visited.
A feature's expected count is Σ_h f(h) / Z(h) times the terms of Z(h) that have its factor.
"""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.maxent.features import SKIPS, Features, sum_present
from lm_plugin.models.maxent.histories import Histories
from lm_plugin.models.maxent.overlaps import Overlaps
from lm_plugin.models.maxent.triggers import Triggered
from lm_plugin.ngram.counts import Counts
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN


class Expectations:
    def __init__(self, corpus: Corpus, counts: Counts, features: Features) -> None:
        self.features = features
        self._levels = levels = features.levels
        self._histories = histories = Histories(counts, features)
        self._overlaps = Overlaps(levels[1], levels[SKIPS], histories.u, histories.v)
        self._depths = range(2, features.ngrams.order)
        self._contexts = {d: histories.of_ngrams[d - 1][levels[d].contexts] for d in self._depths}
        self._skips = {depth: features.skips_within(depth) for depth in self._depths}
        self._triggered = Triggered.of(corpus, features, histories)
        self._untriggered = histories.counts - self._triggered.counts(len(histories.counts))

    def __call__(self, weights: Array) -> tuple[float, Array]:
        """Σ log Z(h) over the text, and the expected counts, at the weights λ = log g."""
        terms = _Terms(self.features, np.exp(weights), self._skips)
        normalisers = self._normalisers(terms)
        masses = self._untriggered / normalisers
        # Until the last step, an n-gram's count leaves out what the longer n-grams will pass down.
        expected = np.zeros(len(weights))
        log_z = float(self._untriggered @ np.log(normalisers))
        log_z += self._triggered.add(terms.factors, terms.products, normalisers, masses, expected)
        parts = self.features.split(expected)
        self._add_longer(terms, masses, parts)
        self._add_pairs(terms, masses[self._histories.ending_at(1)], parts)
        for depth in range(self.features.ngrams.order - 1, 0, -1):
            parts[depth - 1] += self._levels[depth].sum_by_suffix(parts[depth])
        return log_z, expected

    def _normalisers(self, terms: _Terms) -> Array:
        """Z(u v) = Σ_w g₁ · [1 + (g₄ − 1) + (g₃ − 1) + (g₄ − 1)(g₃ − 1)], and so on up."""
        histories, bigrams, skips = self._histories, self._levels[1], self._levels[SKIPS]
        normalisers = np.zeros(len(histories.counts))
        normalisers[histories.ending_at(1)] = (
            terms.unigrams.sum()
            + bigrams.sum_by_context(terms.by_bigram)[histories.v]
            + skips.sum_by_context(terms.unigrams[skips.words] * terms.by_skip)[histories.u]
            + self._overlaps.dots((terms.by_bigram, terms.by_skip))
        )
        for depth in self._depths:
            if depth > 2:
                these = histories.ending_at(depth - 1)
                normalisers[these] = normalisers[histories.shorter[these]]
            added = terms.without[depth] * (terms.g[depth] - 1)
            normalisers += np.bincount(self._contexts[depth], added, len(normalisers))
        # Only a trial step that is far too long can cancel a whole sum.
        return np.maximum(normalisers, np.finfo(np.float32).tiny)

    def _add_longer(self, terms: _Terms, masses: Array, parts: list[Array]) -> None:
        """The terms of trigrams and above. Each history's mass joins that of its suffix."""
        for depth in reversed(self._depths):
            replaced = masses[self._contexts[depth]] * terms.without[depth]
            own = replaced * terms.g[depth]
            parts[depth] += own
            parts[depth - 1] -= self._levels[depth].sum_by_suffix(replaced)
            parts[SKIPS] += sum_present(self._skips[depth], own - replaced, len(parts[SKIPS]))
            if depth > 2:
                these = self._histories.ending_at(depth - 1)
                masses += np.bincount(self._histories.shorter[these], masses[these], len(masses))

    def _add_pairs(self, terms: _Terms, masses: Array, parts: list[Array]) -> None:
        bigrams, skips, size = self._levels[1], self._levels[SKIPS], len(terms.unigrams)
        after_v, after_u = self._overlaps.spread(masses, (terms.by_bigram, terms.by_skip))
        after_v += np.bincount(self._histories.v, masses, size)[bigrams.contexts]
        mass_of_u = np.bincount(self._histories.u, masses, size)[skips.contexts]
        parts[1] += terms.q[1] * after_v
        parts[SKIPS] += terms.g[SKIPS] * (terms.unigrams[skips.words] * mass_of_u + after_u)
        elsewhere = skips.sum_by_suffix(mass_of_u * terms.by_skip) - bigrams.sum_by_suffix(after_v)
        parts[0] += terms.unigrams * (masses.sum() + elsewhere)


class _Terms:
    """The products of factors that both passes use."""

    def __init__(self, features: Features, factors: Array, skips: dict[int, Array]) -> None:
        factors[BEGIN] = 0
        #: Each feature's own factor, and each n-gram's times those of its suffixes.
        self.factors, self.products = factors, factors.copy()
        self.g, self.q = features.split(factors), features.split(self.products)
        self.unigrams = self.g[0]
        #: q(w, h) for each n-gram of three words or more, without the n-gram's own factor.
        self.without = {}
        skip_factors = np.append(self.g[SKIPS], 1)
        for depth, level in enumerate(features.ngrams.levels[1:], 1):
            lower = self.q[depth - 1][level.suffixes]
            self.q[depth] *= lower
            if depth == 1:
                self.by_bigram = self.q[1] - lower
            else:
                self.without[depth] = lower * skip_factors[skips[depth]]
        self.by_skip = self.g[SKIPS] - 1
