"""What an LM's vocabulary tells of the text that it was trained on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.text.tokens.markers import is_tag
from lm_plugin.text.vocabulary import SPECIAL_WORDS

#: How many of the commonest words stand for the whole text.
SAMPLE_WORDS = 20_000


class LmText:
    """The LM's commonest words, without ``<unk>`` and tags such as ``[noise]``.

    Fractions are of running text, so a stray word in a large corpus decides nothing.
    ``are_subwords`` says that ``words`` are tokens or units, without their markers.
    """

    def __init__(
        self, words: Sequence[str], frequencies: Array, *, are_subwords: bool = False
    ) -> None:
        self.are_subwords = are_subwords
        first = len(SPECIAL_WORDS)
        commonest = first + np.argsort(-frequencies[first:], kind="stable")[:SAMPLE_WORDS]
        kept = [index for index in commonest.tolist() if not is_tag(words[index])]
        self.words, self._weights = [words[index] for index in kept], frequencies[kept]

    def fraction(self, test: Callable[[str], object]) -> float:
        """The fraction of the text whose words pass the test."""
        passed = np.fromiter(map(bool, map(test, self.words)), dtype=bool)
        return self._weights[passed].sum() / max(self._weights.sum(), 1e-300)

    def fraction_with(self, test: Callable[[str], object]) -> float:
        """The fraction of the text whose words have a character that passes the test."""
        chosen = set(filter(test, self.letters))
        return 1 - self.fraction(chosen.isdisjoint) if chosen else 0.0

    def examples(self, test: Callable[[str], object]) -> str:
        """The three commonest words that pass the test, for a message."""
        return ", ".join([repr(word) for word in self.words if test(word)][:3])

    @cached_property
    def letters(self) -> frozenset[str]:
        return frozenset("".join(self.words))
