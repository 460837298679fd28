"""The vocabulary's spellings, as the graph follows them a piece at a time.

Slots are in the order of their spellings, so the words that begin with a prefix are a range of
slots, and no trie is needed. A *piece* is a token's bytes, after a space if it starts a word.
The pieces' texts cut all byte strings, in their sorted order, into *cells*, such that the strings
that begin with a given text fill a range of cells. For each position in each word we store the
cell of the rest of the word. Comparing cells then stands for comparing bytes.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.export.sherpa.builder import INT
from lm_plugin.export.sherpa.ngram_tables import SPECIAL_SLOTS
from lm_plugin.text.vocabulary import SPECIAL_WORDS, UNKNOWN

#: The cell of the empty string, which is what is left of a word that has been spelt in full.
FINISHED = 0
# UTF-8 never has this byte, so a text followed by it sorts after all that begin with the text.
_AFTER_ALL = b"\xff"


class LexiconTables(NamedTuple):
    #: int32 [slots]: the model's id of each slot's word.
    words: Array
    #: int32 [slots]: where each slot's cells begin.
    offsets: Array
    #: int32 [bytes + slots]: for each position of each word, and its end, the cell of the rest.
    cells: Array
    cell_count: int
    #: bool [pieces].
    starts_word: Array
    #: int32 [pieces]: the bytes in each piece's text.
    lengths: Array
    #: int32 [pieces] each: the range of cells that begin with each piece's text.
    first_cells: Array
    last_cells: Array
    #: int32 [pieces] each: the range of slots that do. It is empty for an empty text.
    first_slots: Array
    last_slots: Array


def build_lexicon_tables(lexicon: Mapping[bytes, int], pieces: Sequence[bytes]) -> LexiconTables:
    """``lexicon`` maps spellings to the model's word ids."""
    known = {spelling: word for spelling, word in lexicon.items() if spelling and word != UNKNOWN}
    # An acoustic model may emit <unk> itself, and then there is no spelling to pay for.
    known.setdefault(SPECIAL_WORDS[UNKNOWN].encode(), UNKNOWN)
    spellings = sorted(known)
    words = np.array([*SPECIAL_SLOTS, *map(known.__getitem__, spellings)], dtype=INT)
    spellings = [b""] * len(SPECIAL_SLOTS) + spellings
    texts = [piece.removeprefix(b" ") for piece in pieces]
    # No word has a null byte, so the first bound gives the empty string a cell to itself.
    bounds = sorted({b"\0", *filter(None, texts), *(text + _AFTER_ALL for text in texts)})
    rests = (spelling[place:] for spelling in spellings for place in range(len(spelling) + 1))

    def cell_of(text: bytes) -> int:
        return bisect_right(bounds, text)

    def by_piece(values: object) -> Array:
        return np.array(values, dtype=INT)

    return LexiconTables(
        words,
        offsets_of([len(spelling) + 1 for spelling in spellings])[:-1].astype(INT),
        np.fromiter(map(cell_of, rests), dtype=INT),
        len(bounds) + 1,
        np.array([piece.startswith(b" ") for piece in pieces]),
        by_piece([len(text) for text in texts]),
        by_piece([cell_of(text) for text in texts]),
        by_piece([cell_of(text + _AFTER_ALL) for text in texts]),
        by_piece([bisect_left(spellings, text) for text in texts]),
        by_piece([bisect_left(spellings, text + _AFTER_ALL) if text else 0 for text in texts]),
    )
