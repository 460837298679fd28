"""The letters that a recogniser's tokens can write, and folding words into them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator

from lm_plugin.base.errors import require
from lm_plugin.text.tokens.table import TokenTable

# Marks that a word is still itself without: accents, Hebrew and Arabic vowels, and joiners.
_OPTIONAL_MARKS = re.compile("[\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u0652\u200c\u200d]")
_APOSTROPHES = "'’ʼ"
# In these languages an apostrophe joins two words, as in "l'eau"; in others it is inside one.
_ELIDING_LANGUAGES = ("ca", "fr", "it")
_DOTLESS_I_LANGUAGES = ("az", "tr")
# With this many tokens of several letters, single letters may be there only as a fallback.
_PIECES_TO_JUDGE_CASE = 50


class Alphabet:
    """Changes a word only as far as the tokens require.

    >>> from lm_plugin.text.tokens.table import token_table
    >>> alphabet = Alphabet(token_table(["<blk>", "|", *"ACEFLNOWÉ"]), "en")
    >>> alphabet.fold("café"), alphabet.fold("Noël"), alphabet.fold("λόγος")
    ('CAFÉ', 'NOEL', None)
    """

    def __init__(self, table: TokenTable, language: str) -> None:
        pieces = [piece for token, piece in enumerate(table.pieces) if token != table.unknown]
        texts = [piece.decode(errors="ignore").strip() for piece in pieces]
        self._characters = set("".join(texts))
        self._bytes = {piece.strip()[0] for piece in pieces if len(piece.strip()) == 1}
        longer = [text for text in texts if len(text) > 1 and text.lower() != text.upper()]
        #: "upper" or "lower", or None if the tokens have both.
        self.case = _case_of(longer if len(longer) >= _PIECES_TO_JUDGE_CASE else texts)
        self._has_dotless_i = language in _DOTLESS_I_LANGUAGES
        missing_apostrophe = " " if language in _ELIDING_LANGUAGES else ""
        self._folded: dict[str, str | None] = {
            "'": next(filter(self._has, _APOSTROPHES), missing_apostrophe),
            "-": "-" if "-" in self._characters else " ",
        }

    def fold(self, word: str) -> str | None:
        """The word in these letters, or None. A hyphen that the tokens lack becomes a space."""
        letters = []
        for character in self._in_case(word):
            if character not in self._folded:
                self._folded[character] = next(filter(self._has, self._forms(character)), None)
            if (letter := self._folded[character]) is None:
                return None
            letters.append(letter)
        return " ".join("".join(letters).split())

    def _in_case(self, word: str) -> str:
        if self.case == "upper":
            word = word.replace("i", "İ") if self._has_dotless_i else word
            # str.upper would make it SS even where the tokens have it.
            return "ß".join(part.upper() for part in word.split("ß"))
        if self.case == "lower":
            word = word.replace("I", "ı") if self._has_dotless_i else word
            return word.replace("İ", "i").lower()
        return word

    def _forms(self, character: str) -> Iterator[str]:
        """Ways to write a character, the most faithful first."""
        yield character
        yield unicodedata.normalize("NFD", character)
        if self.case is None and len(character.swapcase()) == 1:
            yield character.swapcase()
        plain = self._in_case(unicodedata.normalize("NFKC", character))
        yield plain
        yield _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFD", plain))
        # Only for letters such as æ, ø and ß: transliterating another script would invent words.
        if unicodedata.name(character, "").startswith("LATIN"):
            yield self._in_case(require("anyascii", "normalising", "text").anyascii(character))

    def _has(self, text: str) -> bool:
        return all(
            character in self._characters or self._bytes.issuperset(character.encode())
            for character in text
        )


def _case_of(texts: Iterable[str]) -> str | None:
    """A few stray letters of the other case do not make a table one of both cases."""
    letters = set("".join(texts))
    upper, lower = sum(map(str.isupper, letters)), sum(map(str.islower, letters))
    return "upper" if upper > 3 * lower else "lower" if lower > 3 * upper else None
