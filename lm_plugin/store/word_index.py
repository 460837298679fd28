"""A hash table from words to ids, built in memory from a vocabulary's spellings.

Like KenLM's, it keeps each word's hash and not its spelling, so a look-up reads one slot. A slot
holds the id in its low bits, and as much of the 64-bit hash as fits above them. For a vocabulary
of a million words, an unknown word is taken for a known one less than once in 10¹² look-ups.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import brief_kernel, inlined, kernel
from lm_plugin.jit.dispatch import Pinned, for_types_of
from lm_plugin.store.bits import bits_for
from lm_plugin.text.tokeniser import is_space
from lm_plugin.text.vocabulary import END, UNKNOWN

_SLOTS_PER_WORD = 1.6
_MOST_REMEMBERED = 1 << 16
_NEWLINE = ord("\n")
# FNV-1a's start and factor, and the factor of MurmurHash3's last step.
_START, _FACTOR, _MIX = map(np.uint64, (0xCBF29CE484222325, 0x100000001B3, 0xFF51AFD7ED558CCD))
_HALF = np.uint64(32)


class WordIndex(dict[str, int]):
    """``index[word]`` is its id, or that of ``<unk>``. Safe to share between threads.

    The dict itself remembers recent words, as Python reads a dict sooner than it calls a kernel.
    """

    def __init__(self, lines: Array, size: int) -> None:
        """``lines`` is the UTF-8 of ``size`` words in id order, each ended by a newline."""
        self._slots = np.zeros(int(_SLOTS_PER_WORD * size) + 1, dtype=np.int64)
        self._id_mask = (1 << bits_for(size)) - 1
        _insert_all(self._slots, self._id_mask, lines)

    def __missing__(self, word: str) -> int:
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        self[word] = found = self._find(word.encode("utf-8", "surrogatepass"))
        return found

    @cached_property
    def _find(self) -> Callable[[bytes], int]:
        table = self._slots, self._id_mask
        return partial(for_types_of(_find_word, *table, b""), *table)

    def ids_of_lines(self, text: str) -> Array:
        """The int32 ids of a text's words, with that of ``</s>`` for each newline.

        Words are split at ASCII white space, and the text must end with a newline.
        """
        data = text.encode("utf-8", "surrogatepass")
        hashes, ids = np.empty(len(data), dtype=np.int64), np.empty(len(data), dtype=np.int32)
        return ids[: _find_words(self._slots, self._id_mask, data, hashes, ids)]


@inlined
def _with_byte(running: np.uint64, byte: int) -> np.uint64:
    return (running ^ np.uint64(byte)) * _FACTOR


@inlined
def _finished(running: np.uint64) -> int:
    """Lets every bit of the hash depend on every byte."""
    mixed = (running ^ (running >> _HALF)) * _MIX
    return np.int64(mixed ^ (mixed >> _HALF))  # type: ignore[return-value]


@inlined
def _slot_of(slots: Array, id_mask: int, hashed: int) -> int:
    """The slot that holds this hash, or else the empty one where it belongs."""
    # Mixing again makes the place independent of the bits that are kept. The high half of the
    # product is a fraction of 2³², which is scaled to the table's length.
    fraction = np.int64((np.uint64(hashed) * _MIX) >> _HALF)
    slot = int((fraction * len(slots)) >> 32)
    while slots[slot] and (slots[slot] ^ hashed) & ~id_mask:
        slot = slot + 1 if slot + 1 < len(slots) else 0
    return slot


@kernel
def _insert_all(slots: Array, id_mask: int, lines: Array) -> None:
    running, word = _START, 0
    for byte in lines:
        if byte != _NEWLINE:
            running = _with_byte(running, byte)
            continue
        # <unk> is left out: its id is 0, which an empty slot gives too.
        if word != UNKNOWN and word < len(slots) - 1:
            hashed = _finished(running)
            slots[_slot_of(slots, id_mask, hashed)] = (hashed & ~id_mask) | word
        running, word = _START, word + 1


@brief_kernel
def _find_word(slots: Array, id_mask: int, word: bytes) -> int:
    running = _START
    for index in range(len(word)):
        running = _with_byte(running, word[index])
    return slots[_slot_of(slots, id_mask, _finished(running))] & id_mask


@Pinned
@kernel
def _find_words(slots: Array, id_mask: int, text: bytes, hashes: Array, ids: Array) -> int:
    """Hashes every word first, so that the table's cache misses overlap. Returns their number."""
    running, in_word, count = _START, False, 0
    for index in range(len(text)):
        byte = text[index]
        if not is_space(byte):
            running, in_word = _with_byte(running, byte), True
            continue
        if in_word:
            hashes[count], ids[count] = _finished(running), UNKNOWN
            running, in_word, count = _START, False, count + 1
        if byte == _NEWLINE:
            ids[count] = END
            count += 1
    for index in range(count):
        if ids[index] != END:
            ids[index] = slots[_slot_of(slots, id_mask, hashes[index])] & id_mask
    return count
