"""A front-coded vocabulary that is searched in place.

Each word is the bytes that it adds to the one before, then a symbol that says how many the next
word drops. Every 16th word is whole. Words lie in a few alphabetical runs (see
``Vocabulary.by_frequency``), so a look-up bisects each run and no table of ids is stored.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.store.bits import address_of
from lm_plugin.store.container import Contents
from lm_plugin.store.sequence import pack_sequence, read_value, seek, sequence_at
from lm_plugin.store.stored import Stored
from lm_plugin.text.vocabulary import UNKNOWN, Vocabulary

_BUCKET = 16
_DROP = 256  # symbol _DROP + n ends a word, and drops its last n bytes
_NEWLINE = 10
_MAX_RUNS = 64
_MAX_REMEMBERED = 1 << 18


class _Coded(NamedTuple):
    symbols: int
    alphabet: Array
    buckets: Array
    runs: Array


class PackedVocabulary(Stored, Vocabulary):
    """Remembers the words that it has been asked for, so a repeated look-up is a dict's."""

    KIND = "vocabulary"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        Stored.__init__(self, contents)
        arrays = contents.arrays
        tables = (arrays[name].astype(np.int64) for name in ("alphabet", "buckets", "runs"))
        self._coded = _Coded(address_of(arrays["symbols"]), *tables)
        self._size, self._longest, self._bytes = contents.meta["sizes"]
        self._ids: dict[str, int] = {}

    @staticmethod
    def pack(vocabulary: Vocabulary) -> PackedVocabulary:
        if isinstance(vocabulary, PackedVocabulary):
            return vocabulary
        words = list(vocabulary)
        text, offsets = _join(words)
        symbols = np.empty(len(text) + len(words), dtype=np.int64)
        buckets = np.empty(-(-len(words) // _BUCKET), dtype=np.int64)
        symbols = symbols[: _front_code(text, offsets, symbols, buckets)]
        counts = np.bincount(symbols)
        by_frequency = np.argsort(-counts, kind="stable")
        runs = [i for i in range(len(words)) if i == 0 or words[i] < words[i - 1]]
        arrays = {
            "symbols": pack_sequence(np.argsort(by_frequency)[symbols], shift=6),
            "alphabet": _narrow(by_frequency[: np.count_nonzero(counts)]),
            "buckets": _narrow(buckets),
            "runs": _narrow(np.array([*runs, len(words)] if len(runs) <= _MAX_RUNS else [])),
        }
        meta = {"sizes": [len(words), int(np.diff(offsets).max()), len(text)]}
        return PackedVocabulary(Contents("vocabulary", PackedVocabulary.VERSION, meta, arrays))

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[str]:
        return iter(self._spell(0, self._size, self._bytes + self._size))

    def __getitem__(self, word_id: int) -> str:
        bucket, place = divmod(range(self._size)[word_id], _BUCKET)
        return self._spell(bucket, place + 1, _BUCKET * (self._longest + 1))[place]

    def id(self, word: str) -> int:
        try:
            return self._ids[word]
        except KeyError:
            return self._look_up([word])[word]

    def ids(self, words: Iterable[str]) -> Array:
        listed = words if isinstance(words, list) else list(words)
        try:
            return np.fromiter(map(self._ids.__getitem__, listed), np.int32, len(listed))
        except KeyError:
            return np.fromiter(map(self._look_up(listed).__getitem__, listed), np.int32)

    def _look_up(self, words: list[str]) -> dict[str, int]:
        """A map that has all of ``words``. It is replaced, never cleared, as threads share it."""
        known = self._ids
        missing = list(set(words).difference(known))
        if len(missing) > self._size // 2 or not len(self._coded.runs):
            # Quicker than searching, and the only way where the words are in no useful order.
            everything = dict.fromkeys(missing, UNKNOWN) | known
            everything.update(zip(self, range(self._size)))
            if not len(self._coded.runs):
                self._ids = everything
            return everything
        ids = np.empty(len(missing), dtype=np.int64)
        _find_all(self._coded, *_join(missing), np.empty(self._longest, dtype=np.uint8), ids)
        known.update(zip(missing, ids.tolist()))
        if len(known) > _MAX_REMEMBERED:
            self._ids = {}
        return known

    def _spell(self, bucket: int, count: int, room: int) -> list[str]:
        text = np.empty(room, dtype=np.uint8)
        length = _spell_all(self._coded, bucket, count, np.empty(self._longest, np.uint8), text)
        return text[: length - 1].tobytes().decode().split("\n")


def _join(words: list[str]) -> tuple[Array, Array]:
    encoded = [word.encode(errors="surrogatepass") for word in words]
    text = np.frombuffer(bytearray().join(encoded), dtype=np.uint8)
    return text, offsets_of(list(map(len, encoded)))


def _narrow(values: Array) -> Array:
    return values.astype(np.min_scalar_type(int(values.max(initial=0))))


@kernel
def _front_code(text: Array, offsets: Array, symbols: Array, buckets: Array) -> int:
    length = shared = 0
    for word in range(len(offsets) - 1):
        begin, end = offsets[word], offsets[word + 1]
        if word % _BUCKET == 0:
            buckets[word // _BUCKET] = length
        for position in range(begin + shared, end):
            symbols[length] = text[position]
            length += 1
        shared = 0
        if (word + 1) % _BUCKET and word + 2 < len(offsets):
            limit = min(end - begin, offsets[word + 2] - end)
            while shared < limit and text[begin + shared] == text[end + shared]:
                shared += 1
        symbols[length] = _DROP + end - begin - shared
        length += 1
    return length


class _Cursor(NamedTuple):
    symbol: int
    position: int
    kept: int


@inlined
def _bucket_start(coded: _Coded, bucket: int) -> _Cursor:
    symbol = coded.buckets[bucket]
    return _Cursor(symbol, seek(sequence_at(coded.symbols), symbol), 0)


@inlined
def _next_word(coded: _Coded, cursor: _Cursor, word: Array) -> tuple[int, _Cursor]:
    """Turn ``word`` into the next one, and give its length."""
    symbols = sequence_at(coded.symbols)
    index, position, length = cursor
    while True:
        rank, position = read_value(symbols, index, position)
        index += 1
        if coded.alphabet[rank] >= _DROP:
            return length, _Cursor(index, position, length + _DROP - coded.alphabet[rank])
        word[length] = coded.alphabet[rank]
        length += 1


@inlined
def _compare(word: Array, length: int, wanted: Array) -> int:
    for index in range(min(length, len(wanted))):
        if word[index] != wanted[index]:
            return 1 if word[index] > wanted[index] else -1
    return length - len(wanted)


@inlined
def _find(coded: _Coded, wanted: Array, word: Array) -> int:
    for run in range(len(coded.runs) - 1):
        low, high = coded.runs[run] // _BUCKET, (coded.runs[run + 1] - 1) // _BUCKET
        while low < high:
            middle = (low + high + 1) >> 1
            if _compare(word, _next_word(coded, _bucket_start(coded, middle), word)[0], wanted) > 0:
                high = middle - 1
            else:
                low = middle
        cursor = _bucket_start(coded, low)
        for word_id in range(low * _BUCKET, min((low + 1) * _BUCKET, coded.runs[run + 1])):
            length, cursor = _next_word(coded, cursor, word)
            if length == len(wanted) and _compare(word, length, wanted) == 0:
                return word_id
    return UNKNOWN


@kernel
def _find_all(coded: _Coded, text: Array, offsets: Array, word: Array, ids: Array) -> None:
    for index in range(len(ids)):
        ids[index] = _find(coded, text[offsets[index] : offsets[index + 1]], word)


@kernel
def _spell_all(coded: _Coded, bucket: int, count: int, word: Array, text: Array) -> int:
    cursor = _bucket_start(coded, bucket)
    end = 0
    for _ in range(count):
        length, cursor = _next_word(coded, cursor, word)
        for index in range(length):
            text[end + index] = word[index]
        text[end + length] = _NEWLINE
        end += length + 1
    return end
