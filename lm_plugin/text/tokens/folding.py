"""Folding the acoustic model's text and the LM's words to one form, in which they are matched.

A folding changes each character by itself, so a text folds the same however tokens cut it.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Set
from dataclasses import dataclass
from typing import Literal, Optional

from lm_plugin.text.tokens.lm_text import LmText
from lm_plugin.text.tokens.table import TokenTable

Form = Optional[Literal["NFD", "NFKD"]]
Case = Optional[Literal["upper", "lower"]]

_APOSTROPHES, _HYPHENS = "'’ʼ", "-‐‑"
# sentencepiece and pyctcdecode write this for <unk>, so it is no punctuation.
_UNKNOWN_MARK = "⁇"
_FINAL_SIGMA = re.compile(r"(?<=.)σ$")
# Fractions of the LM's text. With less than these it has only one case, and no punctuation.
_STRAY_CASE, _STRAY_MARKS = 0.02, 0.01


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

    def __bool__(self) -> bool:
        return bool(self.replacements or self.form or self.case)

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

    def as_lm_writes(self, folded: str) -> str:
        """A folded word as the LM's text would have it, for words outside its vocabulary."""
        if self.form and not self.lm_is_decomposed:
            folded = unicodedata.normalize("NFC", folded)
        return _FINAL_SIGMA.sub("ς", folded) if self.case == "lower" else folded

    def notice(self, letters: Set[str]) -> str | None:
        """What to tell the user of an acoustic model that writes these letters, if anything."""
        changed = (old for old, new in self.replacements if old in letters and old not in new)
        marks = list(filter(_is_mark, changed))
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


def find_folding(table: TokenTable, text: LmText) -> Folding:
    """The least folding that matches what the tokens write to the LM's text."""
    is_decomposed = text.fraction(lambda word: not unicodedata.is_normalized("NFC", word))
    form = _find_form(table.letters, text)
    if table.has_bytes and is_decomposed > _STRAY_CASE:
        form = form or "NFD"
    case = _find_case(table.letters, text)
    marks = set(filter(_is_mark, table.letters))
    is_byte_level = table.convention.alphabet != "text"
    if is_byte_level or (table.has_bytes and any(map(_is_sentence_mark, marks))):
        marks |= _common_marks()
    replacements = _mark_replacements(marks, text, form)
    replacements |= _case_replacements(case, table.letters, text)
    return Folding(tuple(replacements.items()), form, case, is_decomposed > 0)


def _find_form(letters: Set[str], text: LmText) -> Form:
    """The form, if any, in which the tokens have more of the LM's characters than they have now."""

    def missing(form: Form) -> int:
        folding = Folding(form=form, case="lower")
        own = set(folding("".join(letters)))
        return sum(not own.issuperset(folding(letter)) for letter in text.letters)

    as_written, canonical, compatible = missing(None), missing("NFD"), missing("NFKD")
    if compatible < min(as_written, canonical):
        return "NFKD"
    return "NFD" if canonical < as_written else None


def _find_case(letters: Set[str], text: LmText) -> Case:
    # `ß` has no capital of one letter, so upper-case text may hold it.
    upper, lower = sum(map(str.isupper, letters)), sum(map(str.islower, letters - {"ß"}))
    lm_upper = text.fraction_with(str.isupper)
    lm_lower = text.fraction_with(lambda letter: letter.islower() and letter != "ß")
    if min(lm_upper, lm_lower) > _STRAY_CASE * max(lm_upper, lm_lower):
        # The LM has both cases. That matters only if the tokens have one, a few strays aside.
        return "lower" if min(upper, lower) < 0.1 * max(upper, lower) else None
    if lm_upper > lm_lower:
        return "upper" if lower else None
    return "lower" if lm_lower and upper else None


def _case_replacements(case: Case, letters: Set[str], text: LmText) -> dict[str, str]:
    """Where Python's own change of case is wrong: Turkish pairs I with ı, and İ with i."""
    if case == "upper":
        return {"i": "İ"} if text.fraction_with("İ".__eq__) > _STRAY_CASE else {}
    if case is None:
        return {}
    replacements = {"İ": "i"} if letters & set("ßẞ") else {"İ": "i", "ß": "ss"}
    if text.fraction_with("ı".__eq__) > _STRAY_CASE:
        replacements["I"] = "ı"
    return replacements


def _mark_replacements(marks: Set[str], text: LmText, form: Form) -> dict[str, str]:
    """A mark that the LM lacks becomes a word boundary, and an apostrophe becomes the LM's own."""
    is_punctuated = text.fraction_with(_is_sentence_mark) >= _STRAY_MARKS
    in_form = Folding(form=form)
    lm_marks = {in_form(letter): letter for letter in sorted(text.letters) if _is_mark(letter)}
    replacements = {}
    for mark in sorted(filter(_is_sentence_mark, marks)):
        lm_mark = mark if mark in text.letters else lm_marks.get(in_form(mark))
        use = _use_of(lm_mark, text) if lm_mark else None
        if use is None or not (is_punctuated or use == "letter"):
            replacements[mark] = " "
        elif use == "word":
            replacements[mark] = f" {mark} "
    # Tables of unpunctuated transcripts have hyphens and apostrophes too, as parts of words.
    writes_punctuation = any(map(_is_sentence_mark, marks))
    lm_apostrophe = next((mark for mark in _APOSTROPHES if mark in text.letters), "")
    for mark in sorted(marks - text.letters):
        if mark in _APOSTROPHES and (lm_apostrophe or writes_punctuation):
            replacements[mark] = lm_apostrophe
        elif mark in _HYPHENS and writes_punctuation:
            replacements[mark] = " "
    return replacements


def _use_of(mark: str, text: LmText) -> Literal["word", "letter", "attached"]:
    """How the LM's text uses a mark: alone, inside words as Catalan's `·` is, or at their ends."""
    most = 0.9 * text.fraction(lambda word: mark in word)
    if text.fraction(mark.__eq__) > most:
        return "word"
    is_inner = text.fraction(lambda word: mark in word and word.strip(mark) == word) > most
    return "letter" if is_inner and mark not in ".,?!" else "attached"


@functools.cache
def _common_marks() -> frozenset[str]:
    """The punctuation of the Basic Multilingual Plane."""
    return frozenset(filter(_is_mark, map(chr, range(0x10000))))


def _is_mark(character: str) -> bool:
    is_punctuation = unicodedata.category(character).startswith("P")
    return (is_punctuation or character in _APOSTROPHES) and character != _UNKNOWN_MARK


def _is_sentence_mark(character: str) -> bool:
    return _is_mark(character) and character not in _APOSTROPHES + _HYPHENS
