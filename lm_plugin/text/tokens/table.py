"""The one description of an acoustic model's tokens, and the words that they spell."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Union

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import split_words
from lm_plugin.text.spellings import respelt, written_forms
from lm_plugin.text.tokens.blank import first_named, fit_to_outputs
from lm_plugin.text.tokens.listing import IN_MEMORY, Listing, by_position
from lm_plugin.text.tokens.markers import (
    BYTE_TOKEN,
    HAN_OR_KANA,
    WORD_START,
    Hints,
    Marker,
    find_convention,
    is_control,
    is_tag,
    split_characters,
)
from lm_plugin.text.tokens.sources import list_tokens
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, Vocabulary

#: A file or folder, symbols in id order, a map from symbols to ids, a tokenizer or a TokenTable.
Tokens = Union[PathLike, Sequence[str], Mapping[str, int], Any]
#: What an LM predicts: words; words with each Han or kana character apart; the tokens themselves;
#: or words of a script that writes no spaces, whose boundaries the LM has to find.
Unit = Literal["word", "character", "token", "unspaced"]

_UNKNOWN_NAMES = ("<unk>", "[unk]")
_WORD = re.compile(rb"[^ ]+")
# Python's "surrogateescape" reads each byte that is not UTF-8 as one of these.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


class WordSpan(NamedTuple):
    """A word of the output, and the positions of its first and last token in the sequence."""

    text: str
    first: int
    last: int


def token_table(tokens: Tokens, blank: int | None = None, width: int | None = None) -> TokenTable:
    """Describe an acoustic model's tokens, whatever form they come in.

    Args:
        tokens: The path of a table or of a model's folder; the symbols in id order; a dict from
            symbols to ids; a Hugging Face or sentencepiece tokenizer; or a ``TokenTable``, which
            is returned as it is if it fits. docs/tokens.md lists the formats.
        blank: The blank's id, where its name does not show it or the table leaves it out.
        width: The number of the model's outputs. A table that lists one symbol fewer gains a
            blank, and special tokens beyond that number are dropped.

    >>> table = lm_plugin.token_table({"▁THE": 0, "▁FER": 1, "RY": 2}, width=4)
    >>> table.blank, table.words([0, 3, 1, 2])
    (3, ['THE', 'FERRY'])
    """
    if not isinstance(tokens, TokenTable):
        listing = list_tokens(tokens)
    elif blank in (None, tokens.blank) and width in (None, tokens.end):
        return tokens
    else:
        listing, blank = tokens.listing, tokens.given_blank if blank is None else blank
    return TokenTable(listing, blank=blank, width=width)


class TokenTable(Vocabulary):
    """Tokens under the acoustic model's ids, then one more id for the end of sentence.

    :func:`token_table` makes one from a file, a dict or a tokenizer.

    Args:
        symbols: The tokens in id order.
        spellings: Words as the tokens spell them, and what to write instead.
        blank: The blank's id, where its name does not show it.
        width: The number of the model's outputs, where it is known.

    >>> table = lm_plugin.TokenTable(["<blk>", "▁MR", "▁FER", "RY"], {"MR": "MISTER"})
    >>> table.words([1, 0, 2, 3])
    ['MISTER', 'FERRY']
    """

    unit: Unit = "word"

    def __init__(
        self,
        symbols: Sequence[str] | Listing,
        spellings: Mapping[str, str] | None = None,
        *,
        blank: int | None = None,
        width: int | None = None,
    ) -> None:
        # Both are kept so that the table can be fitted again once the model's width is known.
        self.listing = symbols if isinstance(symbols, Listing) else by_position(IN_MEMORY, symbols)
        self.given_blank = blank
        self.symbols, self.blank = fit_to_outputs(self.listing, blank, width)
        self.spellings = dict(spellings or {})
        self.end = len(self.symbols)
        self._words = [*self.symbols, SPECIAL_WORDS[END]]
        self._ids = {symbol: index for index, symbol in enumerate(self._words)}

        hints = self.listing.hints
        unknown = self._ids.get(hints.unknown or "<unk>", first_named(self.symbols, _UNKNOWN_NAMES))
        self.unknown = None if unknown in (self.blank, self.end) else unknown
        #: The symbol of each id that spells text or a word boundary.
        self.ordinary = {
            index: symbol
            for index, symbol in enumerate(self.symbols)
            if index not in (self.blank, self.unknown)
            and (Marker("space", symbol) == hints.marker or not _is_silent(symbol, hints))
        }
        self.convention = find_convention(list(self.ordinary.values()), hints)
        #: What each token spells, in UTF-8, with a space wherever a word breaks.
        self.pieces = [b""] * self.end
        for index, symbol in self.ordinary.items():
            self.pieces[index] = self.convention.piece(symbol)
        #: True of bilingual tables, where only the words of other scripts have a ``▁``.
        self.leaves_characters_unmarked = _leaves_characters_unmarked(self.symbols)
        if self.leaves_characters_unmarked:
            self.pieces = list(map(split_characters, self.pieces))
        if self.unknown is not None:
            self.pieces[self.unknown] = f" {self.symbols[self.unknown]} ".encode(errors="replace")
        #: bool ``[tokens]``: whether each token holds a word boundary.
        self.breaks_word = np.array([b" " in piece for piece in self.pieces])
        #: ``pieces`` as the LM reads them. They differ only in a table that is fitted to an LM.
        self.lm_pieces = self.pieces
        #: bool ``[tokens]``: false of punctuation that the LM does not see, and so never charges.
        self.earns_bonus = np.ones(self.end, dtype=bool)

    @cached_property
    def has_bytes(self) -> bool:
        """Whether the tokens can spell any character, byte by byte."""
        is_byte_level = self.convention.alphabet != "text"
        return is_byte_level or any(map(BYTE_TOKEN.fullmatch, self.symbols))

    @cached_property
    def tags(self) -> dict[int, str]:
        """The word of each token that spells a tag such as ``[noise]``. Tags are never folded."""
        words = {index: self.text([index]).strip(" ") for index in self.ordinary}
        return {index: word for index, word in words.items() if is_tag(word)}

    @cached_property
    def letters(self) -> frozenset[str]:
        """The characters that the model writes, other than in tags and by falling back to bytes."""
        # A byte-level table has every single byte, whatever the text that it was made from.
        shortest = 1 if self.convention.alphabet == "text" else 2
        pieces = [
            self.pieces[index]
            for index, symbol in self.ordinary.items()
            if not (index in self.tags or BYTE_TOKEN.fullmatch(symbol))
        ]
        spelt = b" ".join([piece for piece in pieces if len(piece) >= shortest] or pieces)
        return frozenset(spelt.decode(errors="ignore")) - {" "}

    def same_tokens(self, other: TokenTable) -> bool:
        """Whether both describe one acoustic model, whatever their spellings and LMs."""
        own = self.symbols, self.blank, self.unknown, self.convention
        return own == (other.symbols, other.blank, other.unknown, other.convention)

    def with_spellings(self, spellings: Mapping[str, str]) -> TokenTable:
        """The same table, writing other spellings."""
        table = copy.copy(self)
        table.spellings = dict(spellings)
        return table

    def text(self, tokens: Iterable[int]) -> str:
        """What some token ids spell, with the spaces as they fall and no change of spelling."""
        return self._decoded(b"".join([self.pieces[token] for token in tokens]))

    def words(self, tokens: Iterable[int]) -> list[str]:
        """The words that some token ids spell, after the map of spellings.

        Args:
            tokens: The ids, with CTC's repeats already merged. Blanks are passed over.
        """
        return respelt(split_words(self.text(tokens)), self.spellings)

    def word_spans(self, tokens: Iterable[int]) -> list[WordSpan]:
        """:meth:`words`, each with the positions in ``tokens`` of its first and last token."""
        pieces = [self.pieces[token] for token in tokens]
        position_of_byte = [position for position, piece in enumerate(pieces) for _ in piece]
        spans = []
        for found in _WORD.finditer(b"".join(pieces)):
            if word := self._decoded(found[0]):
                first, last = position_of_byte[found.start()], position_of_byte[found.end() - 1]
                spans.append(WordSpan(respelt([word], self.spellings)[0], first, last))
        return spans

    def _decoded(self, spelt: bytes) -> str:
        """Bytes that are not UTF-8 are treated as the table's own tokenizer treats them."""
        if self.convention.alphabet != "text":
            is_icefalls = self.convention.alphabet == "icefall"
            return spelt.decode(errors="ignore" if is_icefalls else "replace")
        return _STRAY_BYTE.sub("\ufffd", spelt.decode(errors="surrogateescape"))

    def units(self, tokens: Iterable[int]) -> list[str]:
        """What the LM reads for some token ids: its words, or its tokens."""
        return self.words(tokens)

    def lm_words(self, text: str) -> list[str]:
        """The words that the LM reads where the output is ``text``."""
        return respelt(split_words(text), self.spellings)

    def lm_piece(self, text: str) -> bytes:
        """What ``lm_pieces`` join up to where the tokens spell ``text``."""
        spelt = text.encode(errors="replace")
        return split_characters(spelt) if self.leaves_characters_unmarked else spelt

    def spelt_forms(self, phrase: str) -> list[bytes]:
        """Each way in which ``lm_pieces`` can spell a phrase, with single spaces between words.

        Letter case and Unicode form are changed where the tokens need it, and a word that the
        spellings write is also taken as the tokens spell it. The list is empty if they cannot.
        """
        forms = written_forms(phrase, self.spellings)
        spellable = [form for form in forms if self.can_spell(form)]
        if self.convention.marker is None:
            spellable = [form if form in self else " ".join(form) for form in spellable]
        spelt = (b" ".join(self.lm_piece(form).split()) for form in spellable)
        return list(filter(None, dict.fromkeys(spelt)))

    def can_spell(self, text: str) -> bool:
        """Whether the tokens have every character of the text."""
        return self.has_bytes or self.letters.issuperset(text.replace(" ", ""))

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def id(self, word: str) -> int:
        """The token's id. Text that is no token is refused, as it is most likely a word."""
        if word not in self._ids:
            raise LmPluginError(f"{word!r} is not in the token table; give tokens or their ids")
        return self._ids[word]

    def ids(self, words: Iterable[str]) -> Array:
        """The id of each token. An id stands for itself."""

        def is_id(word: object) -> bool:
            return isinstance(word, (int, np.integer)) and 0 <= int(word) <= self.end

        return np.array([word if is_id(word) else self.id(word) for word in words], dtype=np.int32)


def _is_silent(symbol: str, hints: Hints) -> bool:
    return symbol in hints.silent or is_control(symbol) or symbol.lower() in _UNKNOWN_NAMES


def _leaves_characters_unmarked(symbols: Sequence[str]) -> bool:
    marked = "".join(symbol[1:] for symbol in symbols if symbol.startswith(WORD_START))
    has_characters = any(map(HAN_OR_KANA.match, symbols))
    return has_characters and bool(marked) and not HAN_OR_KANA.search(marked)


def token_symbols(tokens: Tokens) -> list[str]:
    """The symbols of any table, in id order."""
    return token_table(tokens).symbols


def token_error(tokens: Tokens, message: str) -> LmPluginError:
    """An error that names the table's file, if it has one."""
    if isinstance(tokens, TokenTable):
        return tokens.listing.error(message)
    return file_error(tokens if isinstance(tokens, (str, os.PathLike)) else IN_MEMORY, message)
