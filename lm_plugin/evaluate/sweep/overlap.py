"""Finding test sentences in the training text, where they would flatter every result."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import END, UNKNOWN

#: Shorter sentences recur by chance.
MIN_WORDS = 8
_CHUNK = 1 << 22
_FILTER_BITS = 24
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def sentences_in(corpus: Corpus, sets: Mapping[str, Mapping[str, str]]) -> dict[str, list[str]]:
    """In each set, the ids of the sentences whose words occur in a row, even across lines."""
    by_opening: dict[int, dict[str, Array]] = {}
    for sentence in {sentence for sentences in sets.values() for sentence in sentences.values()}:
        ids = corpus.vocabulary.ids(split_words(sentence))
        if len(ids) >= MIN_WORDS and UNKNOWN not in ids:
            by_opening.setdefault(int(_hashes(ids)[0]), {})[sentence] = ids
    possible = np.zeros(1 << _FILTER_BITS, dtype=bool)
    possible[[opening >> (64 - _FILTER_BITS) for opening in by_opening]] = True

    found = set()
    words = corpus.ids[corpus.ids > END]
    for begin in range(0, len(words) - MIN_WORDS + 1, _CHUNK):
        hashes = _hashes(words[begin : begin + _CHUNK + MIN_WORDS - 1])
        for place in np.flatnonzero(possible[hashes >> np.uint64(64 - _FILTER_BITS)]).tolist():
            for sentence, ids in by_opening.get(int(hashes[place]), {}).items():
                if np.array_equal(words[begin + place : begin + place + len(ids)], ids):
                    found.add(sentence)
    return {name: [i for i, text in sets[name].items() if text in found] for name in sets}


def _hashes(ids: Array) -> Array:
    """A hash of each run of ``MIN_WORDS`` ids."""
    wide = ids.astype(np.uint64)
    hashes = np.zeros(len(ids) - MIN_WORDS + 1, dtype=np.uint64)
    for offset in range(MIN_WORDS):
        hashes += wide[offset : offset + len(hashes)]
        hashes *= _MULTIPLIER
    return hashes
