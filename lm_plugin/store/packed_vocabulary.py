"""A front-coded vocabulary.

Words lie in long alphabetical runs (see ``Vocabulary.by_frequency``), so neighbours begin alike.
Each word is stored as the bytes that it adds to the one before, then a symbol that says how many
of its last bytes the next word drops. Every 16th word starts a *bucket*, and is stored whole.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.store.bits import address_of
from lm_plugin.store.container import Contents
from lm_plugin.store.sequence import pack_sequence, read_value, seek, sequence_at
from lm_plugin.store.stored import Stored
from lm_plugin.store.word_index import WordIndex
from lm_plugin.text.vocabulary import Vocabulary

_BUCKET = 16
_DROP = 256  # symbol _DROP + n ends a word, and drops its last n bytes
_NEWLINE = 10
_MAX_RUNS = 64


class _Coded(NamedTuple):
    #: The address of a packed sequence: each symbol as its rank by frequency.
    symbols: int
    #: int64 [ranks]: the symbol of each rank.
    alphabet: Array
    #: int64 [buckets]: the index of each bucket's first symbol.
    buckets: Array


class PackedVocabulary(Stored, Vocabulary):
    """The first look-up of a word builds a :class:`WordIndex`, at 13 bytes a word."""

    KIND = "vocabulary"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        Stored.__init__(self, contents)
        arrays = contents.arrays
        tables = (arrays[name].astype(np.int64) for name in ("alphabet", "buckets"))
        self._coded = _Coded(address_of(arrays["symbols"]), *tables)
        self._size, self._longest, self._bytes = contents.meta["sizes"]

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
        # Where the alphabetical runs begin. The format has them for readers that bisect.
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
        return iter(_split(self._all_lines()))

    def __getitem__(self, word_id: int) -> str:
        bucket, place = divmod(range(self._size)[word_id], _BUCKET)
        return _split(self._lines(bucket, place + 1, _BUCKET * (self._longest + 1)))[place]

    @cached_property
    def index(self) -> WordIndex:
        return WordIndex(self._all_lines(), self._size)

    def id(self, word: str) -> int:
        return self.index[word]

    def ids(self, words: Iterable[str]) -> Array:
        return np.fromiter(map(self.index.__getitem__, words), np.int32)

    def _all_lines(self) -> Array:
        return self._lines(0, self._size, self._bytes + self._size)

    def _lines(self, bucket: int, count: int, most_bytes: int) -> Array:
        """The UTF-8 of ``count`` words from the start of a bucket, each ended by a newline."""
        text, scratch = np.empty(most_bytes, dtype=np.uint8), np.empty(self._longest, np.uint8)
        return text[: _spell_all(self._coded, bucket, count, scratch, text)]


def _split(lines: Array) -> list[str]:
    return lines[:-1].tobytes().decode().split("\n")


def _join(words: list[str]) -> tuple[Array, Array]:
    encoded = [word.encode(errors="surrogatepass") for word in words]
    text = np.frombuffer(bytearray().join(encoded), dtype=np.uint8)
    return text, offsets_of(list(map(len, encoded)))


def _narrow(values: Array) -> Array:
    return values.astype(np.min_scalar_type(int(values.max(initial=0))))


@kernel
def _front_code(text: Array, offsets: Array, symbols: Array, buckets: Array) -> int:
    """Fill ``symbols`` and ``buckets``, and return the number of symbols."""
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
    #: The index of the next symbol, and the bit position of its offset.
    symbol: int
    position: int
    #: How many bytes the next word keeps of the last.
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
