"""Finding test sentences in the training text, where they would flatter every result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import END, UNKNOWN

# Shorter sentences are in any large text by chance, so they are not looked for.
_LEAST_WORDS = 6
# A sentence this long is reported by itself. Shorter ones are reported only if more than this
# fraction of their set is found.
_UNLIKELY_WORDS, _UNLIKELY_FRACTION = 10, 0.1
_CHUNK = 1 << 22
_FILTER_BITS = 24
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def leaked(corpus: Corpus, sets: Mapping[str, Mapping[str, str]]) -> dict[str, list[str]]:
    """In each set, the ids of the sentences that are in the corpus, and not by chance."""
    found = sentences_in(corpus, {text for texts in sets.values() for text in texts.values()})
    leaks = {}
    for name, texts in sets.items():
        ids = [utterance for utterance, text in texts.items() if text in found]
        long = [
            utterance for utterance in ids if len(split_words(texts[utterance])) >= _UNLIKELY_WORDS
        ]
        leaks[name] = ids if len(ids) > _UNLIKELY_FRACTION * len(texts) else long
    return leaks


def sentences_in(corpus: Corpus, sentences: Iterable[str]) -> set[str]:
    """Those of six words or more whose words occur in a row, even across lines."""
    by_opening: dict[int, dict[str, Array]] = {}
    for sentence in sentences:
        ids = corpus.vocabulary.ids(split_words(sentence))
        if len(ids) >= _LEAST_WORDS and UNKNOWN not in ids:
            by_opening.setdefault(int(_hashes(ids)[0]), {})[sentence] = ids
    # A filter on the top bits of the hashes rules out nearly every place in the text at once.
    possible = np.zeros(1 << _FILTER_BITS, dtype=bool)
    possible[[opening >> (64 - _FILTER_BITS) for opening in by_opening]] = True

    found = set()
    words = corpus.ids[corpus.ids > END]
    for begin in range(0, len(words) - _LEAST_WORDS + 1, _CHUNK):
        hashes = _hashes(words[begin : begin + _CHUNK + _LEAST_WORDS - 1])
        for place in np.flatnonzero(possible[hashes >> np.uint64(64 - _FILTER_BITS)]).tolist():
            for sentence, ids in by_opening.get(int(hashes[place]), {}).items():
                if np.array_equal(words[begin + place : begin + place + len(ids)], ids):
                    found.add(sentence)
    return found


def _hashes(ids: Array) -> Array:
    """A hash of each run of ``_LEAST_WORDS`` ids."""
    wide = ids.astype(np.uint64)
    hashes = np.zeros(len(ids) - _LEAST_WORDS + 1, dtype=np.uint64)
    for offset in range(_LEAST_WORDS):
        hashes += wide[offset : offset + len(hashes)]
        hashes *= _MULTIPLIER
    return hashes
