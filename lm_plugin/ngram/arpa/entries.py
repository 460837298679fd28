"""Parsing the lines of an ARPA section: a log10 probability, words, and perhaps a back-off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.ngram.arpa.sections import Piece, line_at, quoted
from lm_plugin.ngram.assembly import Entries
from lm_plugin.text.tokeniser import is_space

LN_10 = math.log(10)
#: What ``-inf`` and anything lower become. KenLM gives a missing ``<unk>`` the same.
LEAST_LOG10 = -100.0
#: Rounding in some toolkits leaves log-probabilities a little above zero.
MOST_LOG10 = 0.1

_NEWLINE, _PLUS, _MINUS, _POINT, _ZERO, _E = b"\n+-.0e"
# Setting this bit makes an ASCII letter lower case.
_LOWER_CASE = 32
_INFINITY = np.frombuffer(b"infinity", dtype=np.uint8)
_POWERS_OF_TEN = 10.0 ** np.arange(-300, 301)
_FREE = -1
# Up to this many bytes, a word read as a number in base 257 fits in a positive key.
_SHORT_WORD = 7

_FINE, _NOT_A_NUMBER, _TOO_FEW, _TOO_MANY, _UNLISTED, _POSITIVE, _BAD_BACKOFF = range(7)
_PROBLEMS = {
    _NOT_A_NUMBER: "{field} is not a number; an entry starts with its log10 probability",
    _TOO_FEW: "too few words for a {order}-gram; correct or remove the line",
    _TOO_MANY: "{field} is a field too many for a {order}-gram; correct or remove the line",
    _UNLISTED: "the word {field} is not among the 1-grams; add it there or remove the line",
    _POSITIVE: "{field} is a probability above one; ARPA holds log10 probabilities",
    _BAD_BACKOFF: "{field} is not a number that a {order}-gram's back-off can be; correct the line",
}


class Spellings(NamedTuple):
    """Words in a form that kernels can read."""

    #: uint8 [bytes]: the words end to end, in UTF-8.
    text: Array
    #: int64 [words + 1]: word ``i`` is ``text[offsets[i]:offsets[i + 1]]``.
    offsets: Array

    @staticmethod
    def of(words: Sequence[bytes]) -> Spellings:
        text = np.frombuffer(b"".join(words), dtype=np.uint8)
        return Spellings(text, offsets_of([len(word) for word in words]))


class SpellingTable(NamedTuple):
    """An open-addressed hash table from a spelling to its place in a list of distinct words.

    A short word's key is the word itself, so most look-ups need not compare spellings.
    """

    spellings: Spellings
    #: int64 [a power of two, 2]: a word's key and its place, or ``_FREE``.
    slots: Array

    @staticmethod
    def of(words: Sequence[bytes]) -> SpellingTable:
        # The table is at most half full.
        slots = np.full((2 << len(words).bit_length(), 2), _FREE, dtype=np.int64)
        index = SpellingTable(Spellings.of(words), slots)
        _insert_all(index)
        return index


def parse_unigrams(path: PathLike, piece: Piece) -> tuple[list[bytes], Entries]:
    """The words of some 1-grams, and their values."""
    entries = parse_entries(path, piece, SpellingTable.of([]))
    return [piece.block.data[begin:end] for begin, end in zip(*entries.words.tolist())], entries


def parse_entries(path: PathLike, piece: Piece, index: SpellingTable) -> Entries:
    """The n-grams of some lines, with each word as its place in ``index``.

    The 1-grams are what that table is built from, so each gets two numbers instead: where its word
    begins and ends in the piece's data.
    """
    order, data = piece.order, piece.block.data
    most = len(data) // (2 * order + 2) + 1
    buffers = Entries(np.empty((max(order, 2), most), np.int32), *np.empty((2, most), np.float32))
    count, problem, begin, end = _parse(np.frombuffer(data, dtype=np.uint8), order, index, buffers)
    if problem != _FINE:
        message = _PROBLEMS[problem].format(field=quoted(data[begin:end]), order=order)
        raise file_error(path, message, line_at(piece.block, begin))
    return Entries(*(array[..., :count].copy() for array in buffers))


@kernel
def _parse(
    text: Array, order: int, index: SpellingTable, out: Entries
) -> tuple[int, int, int, int]:
    """Returns the number of entries, and any problem with the span of its field."""
    count = fields = position = 0
    while position < len(text):
        if is_space(text[position]):
            if text[position] == _NEWLINE and fields:
                if fields <= order:
                    return count, _TOO_FEW, position, position
                count, fields = count + 1, 0
            position += 1
            continue
        begin = position
        if 1 <= fields <= order:
            digest = 0
            while not is_space(text[np.uint64(position)]):
                digest = _hash_step(digest, text[np.uint64(position)])
                position += 1
            if order == 1:
                out.words[0, count], out.words[1, count] = begin, position
            else:
                word = index.slots[_slot_of(index, text, begin, position, digest), 1]
                if word == _FREE:
                    return count, _UNLISTED, begin, position
                out.words[fields - 1, count] = word
        else:
            value, position = _number(text, begin)
            while not is_space(text[position]):
                value, position = np.nan, position + 1
            if fields == 0:
                if not value <= MOST_LOG10:
                    return count, _POSITIVE if value > 0 else _NOT_A_NUMBER, begin, position
                out.log_probs[count], out.log_backoffs[count] = LN_10 * max(value, LEAST_LOG10), 0
            elif fields > order + 1:
                return count, _TOO_MANY, begin, position
            elif not value <= -LEAST_LOG10:
                return count, _BAD_BACKOFF, begin, position
            else:
                out.log_backoffs[count] = LN_10 * max(value, LEAST_LOG10)
        fields += 1
    return count, _FINE, 0, 0


@inlined
def _number(text: Array, position: int) -> tuple[float, int]:
    """The decimal number or infinity at ``position``, or else NaN, and where reading stopped."""
    sign, position = _sign(text, position)
    letters = 0
    while letters < 8 and (text[position + letters] | _LOWER_CASE) == _INFINITY[letters]:
        letters += 1
    if letters == 3 or letters == 8:  # "inf" or "infinity"
        return sign * np.inf, position + letters
    value, end = _digits(text, position, 0.0)
    whole, decimals = end - position, 0
    if text[end] == _POINT:
        position = end + 1
        value, end = _digits(text, position, value)
        decimals = end - position
    if not 0 < whole + decimals < 200:
        return np.nan, end
    exponent = 0.0
    if (text[end] | _LOWER_CASE) == _E:
        exponent_sign, position = _sign(text, end + 1)
        exponent, end = _digits(text, position, 0.0)
        if end == position:
            return np.nan, end
        exponent *= exponent_sign
    return sign * value * _POWERS_OF_TEN[300 + int(min(max(exponent - decimals, -300), 300))], end


@inlined
def _sign(text: Array, position: int) -> tuple[float, int]:
    if text[position] == _MINUS:
        return -1.0, position + 1
    return 1.0, position + (text[position] == _PLUS)


@inlined
def _digits(text: Array, position: int, value: float) -> tuple[float, int]:
    while _ZERO <= text[np.uint64(position)] <= _ZERO + 9:
        value = 10 * value + (text[np.uint64(position)] - _ZERO)
        position += 1
    return value, position


@inlined
def _hash_step(digest: int, byte: int) -> int:
    return 257 * digest + byte


@inlined
def _key(digest: int, length: int) -> int:
    """The key of a long word is negative, which says that its spelling has to be compared."""
    return digest | ((length > _SHORT_WORD) << 63)


@inlined
def _slot_of(index: SpellingTable, text: Array, begin: int, end: int, digest: int) -> int:
    """The slot of the word ``text[begin:end]``, or the free one where it belongs."""
    listed, offsets = index.spellings
    key = _key(digest, end - begin)
    # Fold the high half into the low, multiply, and keep the top bits, which depend on all.
    slot = ((key ^ (key >> 32)) * 0x1F3D5B79A1C3E5F7) >> 34
    while True:
        slot = (slot + 1) & (len(index.slots) - 1)
        word = index.slots[slot, 1]
        if word == _FREE or (index.slots[slot, 0] == key and key > 0):
            return slot
        if index.slots[slot, 0] == key and offsets[word + 1] - offsets[word] == end - begin:
            ours, theirs = begin, offsets[word]
            while ours < end and text[np.uint64(ours)] == listed[np.uint64(theirs)]:
                ours, theirs = ours + 1, theirs + 1
            if ours == end:
                return slot


@kernel
def _insert_all(index: SpellingTable) -> None:
    text, offsets = index.spellings
    for word in range(len(offsets) - 1):
        begin, end, digest = offsets[word], offsets[word + 1], 0
        for position in range(begin, end):
            digest = _hash_step(digest, text[position])
        slot = _slot_of(index, text, begin, end, digest)
        index.slots[slot, 0], index.slots[slot, 1] = _key(digest, end - begin), word
