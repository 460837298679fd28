"""An acoustic model's token table, and the words that its tokens spell."""

from __future__ import annotations

import copy
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Union

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, Vocabulary

#: A file, symbols in id order, a map from symbols to ids, a tokenizer or a ``TokenTable``.
Tokens = Union[PathLike, Sequence[str], Mapping[str, int], Any]
#: What an LM predicts: words, words with each Chinese or Japanese character apart, or tokens.
Unit = Literal["word", "character", "token"]

WORD_START = "▁"
#: Han and kana, which are written without spaces.
UNSPACED = re.compile("[\u3000-\u9fff\U00020000-\U0003134f]")

_BEFORE_UNSPACED = re.compile(rb"(?<! )(?=[\xe3-\xe9]|\xf0[\xa0-\xb1])")
_BLANKS = ("<blk>", "<blank>", "<ctc_blank>", "<b>", "", "<eps>", "<epsilon>", "<pad>", "[pad]")
_UNKNOWNS = ("<unk>", "[unk]")
_SPACES = ("<space>", " ")
_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_CONTROL = re.compile(r"<.+>|\[(PAD|CLS|SEP|MASK)\]")
_DISAMBIGUATION = re.compile(r"#[0-9]+")
_ID = re.compile(r"[0-9]{1,9}")
_SCORE = re.compile(r"0|-[0-9.e+-]+")


class WordSpan(NamedTuple):
    """A word of the output, and the positions of its first and last token in the sequence."""

    text: str
    first: int
    last: int


class TokenTable(Vocabulary):
    """Tokens under the acoustic model's ids, then one more id for the end of sentence.

    ``pieces`` are what they spell, in UTF-8, with a space for a word boundary. The blank and the
    other control symbols spell nothing. Where no token marks a boundary, each is a word.
    ``lm_names`` has what a token model calls a symbol, where it has another name for it.

    >>> table = TokenTable(["<blk>", "▁MR", "▁FER", "RY"], {"MR": "MISTER"})
    >>> table.words([1, 0, 2, 3])
    ['MISTER', 'FERRY']
    """

    def __init__(
        self,
        symbols: Sequence[str],
        spellings: Mapping[str, str] | None = None,
        unit: Unit = "word",
        lm_names: Mapping[str, str] | None = None,
        *,
        blank: int | None = None,
    ) -> None:
        self.symbols = list(symbols)
        self.spellings = dict(spellings or {})
        self.unit = unit
        self._lm_symbols = [(lm_names or {}).get(symbol, symbol) for symbol in self.symbols]
        self.end = len(self.symbols)
        self._words = [*self.symbols, SPECIAL_WORDS[END]]
        self._ids = {symbol: index for index, symbol in enumerate(self._words)}
        self.unknown = self._first_of(_UNKNOWNS)
        self.blank = self._find_blank() if blank is None else blank
        #: The symbol that marks a word boundary, if any does.
        self.boundary = _boundary_of(self.symbols)
        self.pieces = [self._piece_of(symbol) for symbol in self.symbols]
        if self.blank is not None:
            self.pieces[self.blank] = b""
        if unit == "character" or self.leaves_characters_unmarked:
            self.pieces = [_BEFORE_UNSPACED.sub(b" ", piece) for piece in self.pieces]
        #: ``pieces`` as the LM reads them.
        self.lm_pieces = self.pieces
        #: Whether each token holds a word boundary.
        self.breaks_word = np.array([b" " in piece for piece in self.pieces])

    def with_spellings(self, spellings: Mapping[str, str]) -> TokenTable:
        """The same table with another map of spellings."""
        table = copy.copy(self)
        table.spellings = dict(spellings)
        return table

    def lm_words(self, text: str) -> list[str]:
        """The words that the LM scores where the output is ``text``."""
        return [self.spellings.get(word, word) for word in split_words(text)]

    def word_spans(self, tokens: Iterable[int]) -> list[WordSpan]:
        """:meth:`words`, each with the positions in ``tokens`` of its first and last token."""
        pieces = [self.pieces[token] for token in tokens]
        owners = [place for place, piece in enumerate(pieces) for _ in piece]
        spans = []
        for found in re.finditer(rb"[^ ]+", b"".join(pieces)):
            word = found[0].decode(errors="replace")
            first, last = owners[found.start()], owners[found.end() - 1]
            spans.append(WordSpan(self.spellings.get(word, word), first, last))
        return spans

    @property
    def leaves_characters_unmarked(self) -> bool:
        """True of bilingual tables, where only words in other scripts have a ``▁``."""
        marked = "".join(symbol[1:] for symbol in self.symbols if symbol.startswith(WORD_START))
        has_characters = any(map(UNSPACED.match, self.symbols))
        return has_characters and bool(marked) and not UNSPACED.search(marked)

    @property
    def has_bytes(self) -> bool:
        """Whether tokens like ``<0xE4>`` spell what no other can."""
        return any(map(_BYTE.fullmatch, self.symbols))

    def _piece_of(self, symbol: str) -> bytes:
        if symbol in _SPACES:
            return b" "
        if byte := _BYTE.fullmatch(symbol):
            value = bytes.fromhex(byte[1])
            continues_character = 0x80 <= value[0] < 0xC0
            return value if self.boundary or continues_character else b" " + value
        if not symbol or (_CONTROL.fullmatch(symbol) and symbol.lower() not in _UNKNOWNS):
            return b""
        spelt = symbol.replace(self.boundary, " ") if self.boundary else f" {symbol}"
        return spelt.encode(errors="replace")

    def words(self, tokens: Iterable[int]) -> list[str]:
        """The words that some token ids spell, after the map of spellings."""
        text = b"".join([self.pieces[token] for token in tokens]).decode(errors="replace")
        return [self.spellings.get(word, word) for word in split_words(text)]

    def units(self, tokens: Iterable[int]) -> list[str]:
        """The same ids as the LM reads them: as words, or as tokens."""
        if self.unit == "token":
            return [self._lm_symbols[token] for token in tokens if self.pieces[token]]
        return self.words(tokens)

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def id(self, word: str) -> int:
        """The token's id. Text that is no token is refused, as it is most likely a word."""
        if word not in self._ids:
            raise LmPluginError(f"{word!r} is not in the token table; give tokens or their ids")
        return self._ids[word]

    def ids(self, words: Iterable[str]) -> Array:
        return np.array([self.id(word) for word in words], dtype=np.int32)

    def _first_of(self, names: Sequence[str]) -> int | None:
        lowered = [symbol.lower() for symbol in self.symbols]
        return next((lowered.index(name) for name in names if name in lowered), None)

    def _find_blank(self) -> int | None:
        named = self._first_of(_BLANKS)
        return 0 if named is None and self.symbols[0] in ("-", "_", "#", "<s>") else named


def _boundary_of(symbols: Sequence[str]) -> str | None:
    if any(WORD_START in symbol for symbol in symbols):
        return WORD_START
    if any(symbol in _SPACES or symbol.startswith(" ") for symbol in symbols):
        return " "
    return "|" if "|" in symbols else None


def token_table(tokens: Tokens, blank: int | None = None, width: int | None = None) -> TokenTable:
    """Describe any token table. ``width`` is the number of the acoustic model's outputs."""
    if (
        isinstance(tokens, TokenTable)
        and blank in (None, tokens.blank)
        and width in (None, tokens.end)
    ):
        return tokens
    symbols = list(token_symbols(tokens))
    if blank is None:
        blank = tokens.blank if isinstance(tokens, TokenTable) else TokenTable(symbols).blank
    if blank == len(symbols) or (blank is None and width == len(symbols) + 1):
        blank, symbols = len(symbols), [*symbols, "<blk>"]
    if blank is not None and not 0 <= blank < len(symbols):
        raise token_error(tokens, f"has no id {blank} to be the blank; check --blank")
    if width not in (None, len(symbols)):
        found = f"has {len(symbols)} tokens, but the model scores {width}"
        raise token_error(tokens, f"{found}; use the model's own table")
    return TokenTable(symbols, blank=blank)


def token_symbols(tokens: Tokens) -> list[str]:
    """The symbols in id order, from a list of them or from a file.

    The file has lines ``SYMBOL ID`` or a symbol a line, or is a sentencepiece .vocab or a
    vocab.json. icefall's ``#0``, ``#1``, … at its end are dropped: no model emits them.
    """
    if isinstance(tokens, TokenTable):
        return tokens.symbols
    if hasattr(tokens, "get_vocab"):
        tokens = tokens.get_vocab()
    if isinstance(tokens, Mapping):
        tokens = _in_id_order("token table", [(None, *entry) for entry in tokens.items()])
    symbols = _read(tokens) if isinstance(tokens, (str, os.PathLike)) else list(tokens)
    if not all(isinstance(symbol, str) for symbol in symbols):
        raise LmPluginError("tokens must be the path of tokens.txt, or its symbols in id order")
    while "#0" in symbols and _DISAMBIGUATION.fullmatch(symbols[-1]):
        symbols.pop()
    if len(symbols) < 2:
        raise token_error(tokens, "has fewer than two tokens; give the model's tokens.txt")
    return symbols


def token_error(tokens: Tokens, message: str) -> LmPluginError:
    return file_error(tokens if isinstance(tokens, (str, os.PathLike)) else "token table", message)


def _read(path: PathLike) -> list[str]:
    lines = list(read_lines(path))
    text = "".join(line for _, line in lines)
    if re.match(r'\{\s*"|\[\s*"', text):
        return _from_json(path, text)
    rows = [(number, split_words(line)) for number, line in lines]
    if all(len(row) == 2 and _SCORE.fullmatch(row[1]) for _, row in rows):
        return [row[0] for _, row in rows]
    if all(len(row) == 1 for _, row in rows):
        return _from_list(path, lines)
    entries = []
    for number, row in rows:
        if len(row) not in (1, 2) or not _ID.fullmatch(row[-1]):
            raise file_error(path, "expected `SYMBOL ID`, as in icefall's tokens.txt", number)
        # A line with only an id is that of the space.
        entries.append((number, row[0] if len(row) == 2 else " ", int(row[-1])))
    return _in_id_order(path, entries)


def _from_list(path: PathLike, lines: Sequence[tuple[int, str]]) -> list[str]:
    for expected, (number, line) in enumerate(lines, 1):
        if number != expected:
            cure = "remove it, or write <space> or <blk> on it"
            raise file_error(path, f"an empty line leaves the later ids unclear; {cure}", expected)
        if re.fullmatch(f".+[,;]{number - 1}", line):
            raise file_error(path, "expected `SYMBOL ID` with a space between them", number)
    return [line for _, line in lines]


def _from_json(path: PathLike, text: str) -> list[str]:
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        raise file_error(path, "is JSON that is cut short or damaged; copy it again") from None
    if isinstance(parsed, list):
        return parsed
    if not all(isinstance(index, int) for index in parsed.values()):
        raise file_error(path, "is not a map from tokens to ids; give the model's vocab.json")
    return _in_id_order(path, [(None, symbol, index) for symbol, index in parsed.items()])


def _in_id_order(path: PathLike, entries: Iterable[tuple[int | None, str, int]]) -> list[str]:
    symbols: dict[int, str] = {}
    for number, symbol, index in entries:
        if symbols.setdefault(index, symbol) != symbol:
            cure = "give each token an id of its own"
            raise file_error(path, f"id {index} is already {symbols[index]!r}; {cure}", number)
    try:
        return [symbols[index] for index in range(len(symbols))]
    except KeyError as gap:
        raise file_error(path, f"no token has id {gap}; ids must count up from 0") from None
