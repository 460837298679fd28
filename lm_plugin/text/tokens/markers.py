"""How a table's symbols mark words, and so what each symbol spells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from lm_plugin.text.tokens.alphabets import Alphabet, find_alphabet, to_bytes

WORD_START = "▁"
#: What the LM reads for the acoustic model's unknown token, which is a word of its own.
UNKNOWN_PIECE = b" <unk> "
#: A token that is one raw byte, as sentencepiece writes it.
BYTE_TOKEN = re.compile(r"<0x([0-9A-Fa-f]{2})>")
#: Han and kana, which an LM may take a character at a time.
HAN_OR_KANA = re.compile("[\u3000-\u9fff\U00020000-\U0003134f]")
#: The scripts that write no spaces: those two, Thai, Lao, Tibetan, Myanmar and Khmer.
UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3000-\u9fff\U00020000-\U0003134f]")

_SPACES = (" ", WORD_START, "␣", "<space>", "[space]", "<sp>", "<spc>", "<w>", "<eow>")
_CONTROL = re.compile(r"<.*\w.*>|\[(PAD|CLS|SEP|MASK|BOS|EOS|unused[0-9]+)\]|madeupword[0-9]{4}")
_TAG = re.compile(r"<[^<>]*\w[^<>]*>|\[[^][]*\w[^][]*\]")
_WHITE_SPACE = re.compile(rb"[\t-\r\x1c-\x1f]")
# The UTF-8 lead bytes of HAN_OR_KANA, where no space comes before them.
_BEFORE_HAN_OR_KANA = re.compile(rb"(?<! )(?=[\xe3-\xe9]|\xf0[\xa0-\xb1])")


class Marker(NamedTuple):
    """What a table writes where words break, or where they do not.

    A ``space`` marker stands for a space wherever it is: ``▁the``, ``the</w>``, ``|``. In a table
    with a joiner, each token is a word unless it has the joiner as its ``prefix`` (``##ry``) or as
    its ``suffix`` (``fer@@``). Morfessor's tables may mark ``both`` sides (``fer+`` ``+ry``).
    """

    kind: Literal["space", "prefix", "suffix", "both"]
    text: str

    def is_on(self, symbol: str) -> bool:
        """Whether the symbol is this marker together with some text."""
        at_start = self.kind != "suffix" and symbol.startswith(self.text)
        at_end = self.kind != "prefix" and symbol.endswith(self.text)
        return (at_start or at_end) and len(symbol) > len(self.text)


class Hints(NamedTuple):
    """What a tokenizer says of its table. The rest is worked out from the symbols."""

    #: The symbol that the toolkit uses as CTC's blank, unless another is named like a blank.
    blank: str | None = None
    unknown: str | None = None
    #: Special symbols, which spell nothing.
    silent: frozenset[str] = frozenset()
    #: Symbols that were added to the tokenizer, and which the model may have no outputs for.
    added: frozenset[str] = frozenset()
    marker: Marker | None = None
    alphabet: Alphabet | None = None
    #: Whether the tokenizer decodes to lower case.
    lower_case: bool = False


#: Markers that are never part of a word, so that a single token with one shows the convention.
SURE_MARKERS = (
    Marker("space", WORD_START),
    Marker("space", " "),
    Marker("space", "</w>"),
    Marker("prefix", "##"),
    Marker("suffix", "@@"),
    Marker("prefix", "@@"),
)
# These are also letters or punctuation, so they count only if a tenth of the tokens have them.
_LIKELY_MARKERS = (
    Marker("space", "Ġ"),
    Marker("space", "_"),
    Marker("space", "|"),
    Marker("prefix", "+"),
    Marker("suffix", "+"),
)


class Convention(NamedTuple):
    """How one table writes text. With no ``marker``, each token is a word."""

    marker: Marker | None
    alphabet: Alphabet
    #: The symbols that are a word boundary and nothing else.
    boundaries: frozenset[str]
    lower_case: bool

    def piece(self, symbol: str) -> bytes:
        """The UTF-8 that an ordinary symbol spells, with a space wherever a word breaks."""
        if symbol in self.boundaries:
            return b" "
        if byte := BYTE_TOKEN.fullmatch(symbol):
            piece = bytes.fromhex(byte[1])
            continues_character = 0x80 <= piece[0] < 0xC0
            piece = piece if self.marker or continues_character else b" " + piece
        else:
            text = self._with_spaces(symbol)
            piece = to_bytes(text.lower() if self.lower_case else text, self.alphabet)
        return _WHITE_SPACE.sub(b" ", piece)

    def _with_spaces(self, symbol: str) -> str:
        if self.marker is None:
            return f" {symbol}"
        kind, text = self.marker
        if kind == "space":
            return symbol.replace(text, " ")
        if kind == "both" and len(symbol) > len(text):
            return symbol.strip(text) if symbol.startswith(text) else f" {symbol.strip(text)}"
        if kind != "suffix":
            return symbol[len(text) :] if self.marker.is_on(symbol) else f" {symbol}"
        return symbol[: -len(text)] if self.marker.is_on(symbol) else f"{symbol} "


def is_boundary(symbol: str) -> bool:
    """Whether a symbol is a usual name for the word boundary."""
    return symbol == "|" or symbol.lower() in _SPACES


def is_control(symbol: str) -> bool:
    """Whether a symbol is named like ``<sos/eos>`` or ``[CLS]``, and so spells nothing."""
    if symbol.lower() in _SPACES or BYTE_TOKEN.fullmatch(symbol) or symbol.endswith("</w>"):
        return False
    return not symbol or bool(_CONTROL.fullmatch(symbol))


def is_tag(word: str) -> bool:
    """Whether a word is like ``<noise>`` or ``[laughter]``, whose brackets are not punctuation."""
    return bool(_TAG.fullmatch(word)) and not (is_boundary(word) or BYTE_TOKEN.fullmatch(word))


def split_characters(piece: bytes) -> bytes:
    """The piece with a word break before each Han or kana character."""
    return _BEFORE_HAN_OR_KANA.sub(b" ", piece)


def find_convention(symbols: Sequence[str], hints: Hints) -> Convention:
    """The convention of a table's ordinary symbols: all but its blank, unknown and silent ones."""
    alphabet = hints.alphabet or find_alphabet(symbols)
    boundaries = {symbol for symbol in symbols if symbol.lower() in _SPACES}
    marker = hints.marker or _attached_marker(symbols)
    if marker == Marker("space", "Ġ") or (alphabet == "gpt2" and not marker):
        marker, alphabet = Marker("space", "Ġ"), "gpt2"
    elif alphabet == "base64":
        marker = Marker("space", " ")
    elif alphabet == "icefall":
        marker = Marker("space", WORD_START)
    elif not marker:
        # Beside ESPnet's <space>, `|` is a character of the transcripts.
        if "|" in symbols and "<space>" not in boundaries:
            boundaries.add("|")
        boundaries = boundaries or _unusual_boundaries(symbols)
        marker = Marker("space", min(boundaries)) if boundaries else None
        alphabet = "gpt2" if boundaries == {"Ġ"} else alphabet
    return Convention(marker, alphabet, frozenset(boundaries), hints.lower_case)


def _attached_marker(symbols: Sequence[str]) -> Marker | None:
    """The marker that most tokens carry, where it is written as a part of tokens."""
    # Letters only, so that a token like `###` or `++` is no evidence.
    words = [symbol for symbol in symbols if len(symbol) > 1 and any(map(str.isalpha, symbol))]
    counts = {marker: sum(map(marker.is_on, words)) for marker in SURE_MARKERS + _LIKELY_MARKERS}
    # A table of letters that has a boundary may also have a stray token such as `_noise`.
    least = max(0.1 * len(symbols if any(map(is_boundary, symbols)) else words), 1)
    found = [marker for marker in SURE_MARKERS if counts[marker]]
    found += [marker for marker in _LIKELY_MARKERS if counts[marker] >= least]
    if not found and any(WORD_START in symbol and symbol != WORD_START for symbol in symbols):
        return Marker("space", WORD_START)
    best = max(found, key=counts.__getitem__, default=None)
    if best and {Marker("prefix", best.text), Marker("suffix", best.text)}.issubset(found):
        return Marker("both", best.text)
    return best


def _unusual_boundaries(symbols: Sequence[str]) -> set[str]:
    """A script with spaces needs some boundary, so a table of letters may have one of these."""
    if sum(bool(UNSPACED.match(symbol)) for symbol in symbols) > 0.1 * len(symbols):
        return set()
    return set([symbol for symbol in ("</w>", "<0x20>", "Ġ", "_") if symbol in symbols][:1])
