"""Folding the acoustic model's text and the LM's words to one form, in which they are matched.

A folding changes each character by itself, so a text folds the same however tokens cut it. The
exception is the single quote, which differs from an apostrophe only in its place in a word.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Set
from dataclasses import dataclass
from typing import Literal, Optional

Form = Optional[Literal["NFD", "NFKD"]]
Case = Optional[Literal["upper", "lower"]]

APOSTROPHES, HYPHENS = "'’ʼ", "-‐‑"
# sentencepiece and pyctcdecode write this for <unk>, so it is no punctuation.
_UNKNOWN_MARK = "⁇"
_FINAL_SIGMA = re.compile(r"(?<=.)σ$")


@dataclass(frozen=True)
class Folding:
    """The steps of a folding, in the order in which they are made. By default there are none."""

    #: Each character that is replaced, and its replacement.
    replacements: tuple[tuple[str, str], ...] = ()
    #: Always a decomposed form, since composing would have to look across tokens.
    form: Form = None
    case: Case = None
    #: Whether the LM's own words are decomposed.
    lm_is_decomposed: bool = False
    #: The LM's apostrophe, if at either end of a word it is taken for a quote and dropped.
    quote: str = ""
    #: Punctuation that the LM's text has and the tokens lack. It is dropped from the ends of words.
    lm_only_marks: str = ""

    def __bool__(self) -> bool:
        return bool(self.replacements or self.form or self.case or self.lm_only_marks)

    @functools.cached_property
    def _translation(self) -> dict[int, str]:
        return {ord(old): new for old, new in self.replacements}

    @functools.cached_property
    def changed_prefixes(self) -> frozenset[bytes]:
        """The unfinished UTF-8 sequences that begin a character which this folding changes."""
        # Beyond these two planes there is no letter case, and no decomposition that is in use.
        codes = range(0x80, 0x20000) if self.form or self.case else self._translation
        changed = [each.encode() for each in map(chr, codes) if self(each) != each]
        return frozenset(each[:length] for each in changed for length in range(1, len(each)))

    def __call__(self, text: str) -> str:
        if self.replacements:
            text = text.translate(self._translation)
        if self.form:
            text = unicodedata.normalize(self.form, text)
        if self.case == "lower":
            # Which sigma Python writes depends on where the word ends.
            return text.lower().replace("ς", "σ")
        return text.upper() if self.case else text

    def of_bytes(self, spelt: bytes) -> bytes:
        """The same for UTF-8. Bytes of characters that are not whole are left as they are."""
        return self(spelt.decode(errors="surrogateescape")).encode(errors="surrogateescape")

    def without_lm_only_marks(self, word: str) -> str:
        """One of the LM's words, less the marks at its ends that the tokens lack."""
        if word.strip(APOSTROPHES) == word.strip(APOSTROPHES + self.lm_only_marks):
            return word
        # Beside another mark, as in ``'Yes,'``, an apostrophe is most likely a quote.
        return word.strip(APOSTROPHES + self.lm_only_marks)

    def as_lm_writes(self, folded: str) -> str:
        """A folded word as the LM's text would have it, for words outside its vocabulary."""
        if self.form and not self.lm_is_decomposed:
            folded = unicodedata.normalize("NFC", folded)
        return _FINAL_SIGMA.sub("ς", folded) if self.case == "lower" else folded

    def notice(self, letters: Set[str]) -> str | None:
        """What to tell the user of an acoustic model that writes these letters, if anything."""
        changed = (old for old, new in self.replacements if old in letters and old not in new)
        marks = list(filter(is_mark, changed))
        listed = " ".join(marks[:8]) + (" …" if len(marks) > 8 else "")
        steps = {
            "letter case": self.case,
            f"punctuation ({listed})": marks,
            "Unicode form": self.form,
        }
        if not (differences := " and ".join(name for name, made in steps.items() if made)):
            return None
        found = f"the LM's text and the tokens differ in {differences}"
        return f"{found}; the LM ignores that, and the output is as the acoustic model wrote it"


def is_mark(character: str) -> bool:
    """Whether a character is punctuation of any kind."""
    is_punctuation = unicodedata.category(character).startswith("P")
    return (is_punctuation or character in APOSTROPHES) and character != _UNKNOWN_MARK


def is_sentence_mark(character: str) -> bool:
    """Whether it is punctuation other than the apostrophes and hyphens that words contain."""
    return is_mark(character) and character not in APOSTROPHES + HYPHENS
