"""Finding how the tokens and the LM's text differ, and so which folding matches them."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Set
from typing import Literal

from lm_plugin.text.tokens.folding import (
    APOSTROPHES,
    HYPHENS,
    Case,
    Folding,
    Form,
    is_mark,
    is_sentence_mark,
)
from lm_plugin.text.tokens.lm_text import LmText
from lm_plugin.text.tokens.table import TokenTable

# Fractions of the LM's text. With less than these it has only one case, and no punctuation.
_STRAY_CASE, _STRAY_MARKS = 0.02, 0.01
# A mark is used in one way if this fraction of the words that have it use it so.
_USUAL = 0.9


def find_folding(table: TokenTable, text: LmText) -> Folding:
    """The least folding that matches what the tokens write to the LM's text."""
    is_decomposed = text.fraction(lambda word: not unicodedata.is_normalized("NFC", word))
    form = _find_form(table.letters, text)
    if table.has_bytes and is_decomposed > _STRAY_CASE:
        form = form or "NFD"
    case = _find_case(table.letters, text)
    marks = set(filter(is_mark, table.letters))
    is_byte_level = table.convention.alphabet != "text"
    if is_byte_level or (table.has_bytes and any(map(is_sentence_mark, marks))):
        marks |= _common_marks()
    replacements = _mark_replacements(marks, text, form)
    replacements |= _apostrophe_replacements(marks, text)
    ignores_punctuation = " " in replacements.values() and not _is_punctuated(text)
    replacements |= _case_replacements(case, table.letters, text)
    return Folding(
        tuple(replacements.items()),
        form,
        case,
        lm_is_decomposed=is_decomposed > 0,
        quote=_droppable_quote(marks, text) if ignores_punctuation else "",
        lm_only_marks=_lm_only_marks(marks, text, form),
    )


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
    """A mark that the LM lacks becomes a word boundary. One that is a word to it is set apart."""
    is_punctuated = _is_punctuated(text)
    in_form = Folding(form=form)
    lm_marks = {in_form(letter): letter for letter in sorted(text.letters) if is_mark(letter)}
    replacements = {}
    for mark in sorted(filter(is_sentence_mark, marks)):
        lm_mark = mark if mark in text.letters else lm_marks.get(in_form(mark))
        use = _use_of(lm_mark, text) if lm_mark else None
        if use is None or not (is_punctuated or use == "letter"):
            replacements[mark] = " "
        elif use == "word":
            replacements[mark] = f" {mark} "
    # Tables of unpunctuated transcripts have hyphens too, as parts of words.
    if any(map(is_sentence_mark, marks)):
        replacements |= {mark: " " for mark in HYPHENS if mark in marks - text.letters}
    return replacements


def _apostrophe_replacements(marks: Set[str], text: LmText) -> dict[str, str]:
    """Every kind of apostrophe becomes the one that is commonest in the LM's text."""
    own = [mark for mark in APOSTROPHES if mark in marks]
    usual = _usual_apostrophe(text)
    if not (own and usual):
        # As with hyphens, they are parts of words unless the tokens have other punctuation.
        return dict.fromkeys(own, "") if any(map(is_sentence_mark, marks)) else {}
    in_use = [mark for mark in APOSTROPHES if mark in marks or mark in text.letters]
    # Two kinds stay apart if both the tokens and the LM have both.
    kept = {usual, *(marks & text.letters if usual in marks else ())}
    # French and Italian text is often cut after the apostrophe, as in ``l' eau``.
    is_cut = text.fraction(lambda word: word.endswith(usual)) > _USUAL * _fraction_of(usual, text)
    if is_cut and not text.are_subwords:
        return dict.fromkeys(in_use, f"{usual} ")
    return {mark: usual for mark in in_use if mark not in kept}


def _usual_apostrophe(text: LmText) -> str:
    present = [mark for mark in APOSTROPHES if mark in text.letters]
    return max(present, key=lambda mark: _fraction_of(mark, text), default="")


def _droppable_quote(marks: Set[str], text: LmText) -> str:
    """The LM's apostrophe, unless it is often at the end or start of the LM's own words."""
    usual = _usual_apostrophe(text)
    if not usual or marks.isdisjoint(APOSTROPHES):
        return ""
    return usual if text.fraction(lambda word: word.strip(usual) != word) < _STRAY_MARKS else ""


def _lm_only_marks(marks: Set[str], text: LmText, form: Form) -> str:
    in_form = Folding(form=form)
    own = set(in_form("".join(marks)))
    lacking = {mark for mark in filter(is_sentence_mark, text.letters) if set(in_form(mark)) - own}
    is_stray = text.fraction_with(lacking.__contains__) < _STRAY_MARKS
    return "" if is_stray else "".join(sorted(lacking))


def _is_punctuated(text: LmText) -> bool:
    return text.fraction_with(is_sentence_mark) >= _STRAY_MARKS


def _fraction_of(mark: str, text: LmText) -> float:
    return text.fraction(lambda word: mark in word)


def _use_of(mark: str, text: LmText) -> Literal["word", "letter", "attached"]:
    """How the LM's text uses a mark: alone, inside words as Catalan's `·` is, or at their ends."""
    most = _USUAL * _fraction_of(mark, text)
    if text.fraction(mark.__eq__) > most:
        return "word"
    is_inner = text.fraction(lambda word: mark in word and word.strip(mark) == word) > most
    return "letter" if is_inner and mark not in ".,?!" else "attached"


@functools.cache
def _common_marks() -> frozenset[str]:
    """The punctuation of the Basic Multilingual Plane."""
    return frozenset(filter(is_mark, map(chr, range(0x10000))))
