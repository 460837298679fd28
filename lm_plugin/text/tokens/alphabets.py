"""Byte-level tables, whose symbols write each byte of UTF-8 text as a printable character."""

from __future__ import annotations

import base64
import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

#: ``text`` is for an ordinary table, whose symbols are what they spell.
Alphabet = Literal["text", "gpt2", "icefall", "base64"]


def _gpt2_bytes() -> dict[str, int]:
    """Printable Latin-1 stands for itself, and the other bytes take U+0100 onwards, in order."""
    printable = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
    others = [byte for byte in range(256) if byte not in printable]
    return {chr(byte): byte for byte in printable} | {
        chr(0x100 + place): byte for place, byte in enumerate(others)
    }


def _icefall_bytes() -> dict[str, int]:
    """Printable ASCII stands for itself, and the other bytes take U+0100 onwards, in order.

    Letters that sentencepiece's NFKC normalisation would change are passed over.
    """
    letters = (c for c in map(chr, range(0x100, 0x200)) if unicodedata.is_normalized("NFKC", c))
    own = {chr(byte) if 0x20 <= byte < 0x7F else next(letters): byte for byte in range(256)}
    return own | {"⁇": 0x20}  # What sentencepiece writes for an unknown piece.


_BYTE_OF = {"gpt2": _gpt2_bytes(), "icefall": _icefall_bytes()}

# Any stretch of valid UTF-8 text: it may begin and end in the middle of a character.
_UTF8_STRETCH = re.compile(
    rb"[\x80-\xbf]{0,3}"
    rb"([ -~]|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3})*"
    rb"([\xc2-\xf4][\x80-\xbf]{0,2})?"
)
_LEAD_AND_CONTINUATION = re.compile(rb"[\xc2-\xf4][\x80-\xbf]")
_BASE64_BYTE = re.compile(r"[A-Za-z0-9+/][AQgw]==")
_BASE64 = re.compile(r"([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")


def to_bytes(text: str, alphabet: Alphabet) -> bytes:
    """The bytes that ``text`` stands for. An added token outside the alphabet is itself."""
    if alphabet == "base64":
        return base64.b64decode(text) if _BASE64.fullmatch(text) else b""
    byte_of = _BYTE_OF.get(alphabet)
    if byte_of and all(letter in byte_of or letter == " " for letter in text):
        return bytes(byte_of.get(letter, 0x20) for letter in text)
    return text.encode(errors="replace")


def find_alphabet(symbols: Sequence[str]) -> Alphabet:
    """The alphabet of a table's ordinary symbols, where they alone show it."""
    if sum(map(bool, map(_BASE64_BYTE.fullmatch, symbols))) > 200:
        return "base64"
    texts = [symbol.replace("▁", "") for symbol in symbols]
    letters = set("".join(texts))
    if len(letters & _BYTE_OF["gpt2"].keys()) > 240 and "▁" not in symbols:
        inside = sum(all(letter in _BYTE_OF["gpt2"] for letter in text) for text in texts)
        if inside > 0.9 * len(texts):
            return "gpt2"
    return "icefall" if _is_icefalls(texts) else "text"


def _is_icefalls(texts: Sequence[str]) -> bool:
    """Latvian and Croatian also fit in this alphabet, but their tokens are not UTF-8 in it."""
    letters = {letter for text in texts for letter in text if not letter.isascii()}
    # A few symbols outside the alphabet may have been added by hand.
    if len(letters - _BYTE_OF["icefall"].keys()) > 0.05 * len(letters):
        return False
    # No language has so many of these letters, nor those of the first bytes of Han characters.
    if len(letters) > 50 or len(letters & set("ƋƌƍƎƏƐ")) > 1:
        return True
    merged = [to_bytes(text, "icefall") for text in texts if len(text) > 1]
    is_utf8 = all(map(_UTF8_STRETCH.fullmatch, merged))
    return is_utf8 and any(map(_LEAD_AND_CONTINUATION.search, merged))
