"""Turning a block of text into word ids, without making a Python string for each word."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS, UNKNOWN

_NEWLINE = 10
# Read before every block, so that these words take the first ids.
_PRELUDE = " ".join((*SPECIAL_WORDS, "<UNK>")).encode() + b"\n"
_UPPER_UNKNOWN = 3
_TABLE_FULL = -1


class Tokenised(NamedTuple):
    """A block of text, with word ids of its own."""

    #: The spelling of each id.
    words: list[bytes]
    #: int32 [tokens]: ``<s> … </s>`` for each sentence in turn.
    ids: Array
    #: int64 [blank lines]: the position in ``ids`` at which each comes.
    blank_lines: Array


class _WordTable(NamedTuple):
    """An open-addressed hash table of words, each kept as the span of its first occurrence."""

    #: int32 [a power of two]: a word's id, or -1 where the slot is free.
    slots: Array
    #: int32 [words]: where each word's first occurrence begins in the text.
    begins: Array
    #: int32 [words]: where it ends.
    ends: Array


def tokenise(data: bytes) -> Tokenised:
    """Lines become ``<s> … </s>``. Markers in the text end a sentence, and are never doubled."""
    text = _PRELUDE + data
    lines = text.count(b"\n")
    ids = np.empty(len(text) // 2 + 2 * lines + 2, dtype=np.int32)
    blank_lines = np.empty(lines, dtype=np.int64)
    slot_count = 1 << 17
    while True:
        spans = np.empty((2, slot_count // 2), dtype=np.int32)
        table = _WordTable(np.full(slot_count, -1, dtype=np.int32), *spans)
        words, length, blanks = _scan(np.frombuffer(text, np.uint8), table, ids, blank_lines)
        if words != _TABLE_FULL:
            break
        slot_count *= 8
    spelt = [text[begin:end] for begin, end in zip(*spans[:, :words].tolist())]
    spelt[_UPPER_UNKNOWN] = spelt[UNKNOWN]
    return Tokenised(spelt, ids[:length], blank_lines[:blanks].copy())


@inlined
def is_space(byte: int) -> bool:
    """The bytes that :func:`lm_plugin.text.lines.split_words` splits on."""
    return byte <= 32 and (byte >= 28 or 9 <= byte <= 13)


@inlined
def _slot_of(text: Array, begin: int, end: int, digest: int, table: _WordTable) -> int:
    """The slot that holds this word, or the free one where it belongs."""
    mask = len(table.slots) - 1
    # Folding the high bits of the hash into the low ones spreads similar words.
    slot = (digest ^ (digest >> 29)) & mask
    while table.slots[slot] >= 0:
        other = table.begins[table.slots[slot]]
        if table.ends[table.slots[slot]] - other == end - begin:
            same = 0
            while same < end - begin and text[other + same] == text[begin + same]:
                same += 1
            if same == end - begin:
                break
        slot = (slot + 1) & mask
    return slot


@kernel
def _scan(text: Array, table: _WordTable, ids: Array, blank_lines: Array) -> tuple[int, int, int]:
    """Fill the arrays, and return the numbers of words (or ``_TABLE_FULL``), ids and blanks."""
    words = length = blanks = position = 0
    in_sentence, line_is_blank = False, True
    while position < len(text):
        word = END
        if text[position] == _NEWLINE:
            blank_lines[blanks] = length
            blanks += line_is_blank
            line_is_blank = True
            position += 1
        elif is_space(text[position]):
            position += 1
            continue
        else:
            begin, digest = position, 0
            while not is_space(text[position]):
                # FNV-1a, kept to 39 bits so that the product cannot overflow.
                digest = ((digest ^ text[position]) * 0x1000193) & 0x7FFFFFFFFF
                position += 1
            slot = _slot_of(text, begin, position, digest, table)
            if table.slots[slot] < 0:
                if words == len(table.begins):
                    return _TABLE_FULL, 0, 0
                table.slots[slot], table.begins[words], table.ends[words] = words, begin, position
                words += 1
            word, line_is_blank = table.slots[slot], False
        is_word = word != BEGIN and word != END and position > len(_PRELUDE)
        if is_word != in_sentence:
            ids[length] = BEGIN if is_word else END
            length += 1
            in_sentence = is_word
        if is_word:
            ids[length] = word
            length += 1
    return words, length, blanks
