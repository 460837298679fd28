"""The map between words and ids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lm_plugin.base.arrays import Array

# Every vocabulary starts with these, so kernels need not be told their ids.
SPECIAL_WORDS = ("<unk>", "<s>", "</s>")
UNKNOWN, BEGIN, END = 0, 1, 2

_FIRST_BAND = 64


class Vocabulary:
    """Words in id order, starting with ``<unk>``, ``<s>`` and ``</s>``.

    >>> vocabulary = lm_plugin.Vocabulary(["THE", "FERRY"])
    >>> vocabulary.id("FERRY"), vocabulary.id("QUAY"), vocabulary[3]
    (4, 0, 'THE')
    """

    def __init__(self, words: Iterable[str]) -> None:
        self._words = list(dict.fromkeys((*SPECIAL_WORDS, *words)))
        self._ids = {word: index for index, word in enumerate(self._words)}

    @staticmethod
    def by_frequency(words: Sequence[str], frequencies: Array) -> Vocabulary:
        """Order words as the packed formats want them: in bands of falling frequency.

        The first band has the 64 commonest words, and each later one as many as all before it.
        Small ids for common words make small gaps in the trie. Each band is alphabetical, so that a
        stored word need only say how it differs from the one before (front coding).
        """
        alphabetical = np.array(sorted(range(len(words)), key=words.__getitem__), dtype=np.int64)
        order = alphabetical[np.argsort(-np.asarray(frequencies)[alphabetical], kind="stable")]
        ranked = [words[index] for index in order.tolist() if words[index] not in SPECIAL_WORDS]
        banded: list[str] = []
        while len(banded) < len(ranked):
            banded += sorted(ranked[len(banded) : max(_FIRST_BAND, 2 * len(banded))])
        return Vocabulary(banded)

    def limited(
        self, counts: Array, size: int | None = None, words: Iterable[str] | None = None
    ) -> Vocabulary:
        """:meth:`by_frequency` of the ``size`` commonest of ``words``, or of our own words.

        The three special words are not part of ``size``.
        """
        listed = sorted(set(self if words is None else words).difference(SPECIAL_WORDS))
        ids = self.ids(listed)
        frequencies = np.where(ids == UNKNOWN, 0, counts[ids])
        kept = np.argsort(-frequencies, kind="stable")[:size]
        return Vocabulary.by_frequency([listed[i] for i in kept.tolist()], frequencies[kept])

    def __len__(self) -> int:
        return len(self._words)

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    def __getitem__(self, word_id: int) -> str:
        return self._words[word_id]

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and (
            self.id(word) != UNKNOWN or word == SPECIAL_WORDS[UNKNOWN]
        )

    def id(self, word: str) -> int:
        """The word's id, or that of ``<unk>``.

        Args:
            word: The word, spelt exactly as the model has it.
        """
        return self._ids.get(word, UNKNOWN)

    def ids(self, words: Iterable[str]) -> Array:
        """:meth:`id` of each word, as int32.

        Args:
            words: The words to look up.
        """
        known = self._ids.get
        return np.array([known(word, UNKNOWN) for word in words], dtype=np.int32)
