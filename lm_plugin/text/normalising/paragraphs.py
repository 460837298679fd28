"""Telling the line breaks that only wrap a paragraph from those that end one."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from itertools import groupby

# Text with a longer line than this was not wrapped.
_WIDEST_WRAPPING = 160
# A heading fills at most this much of the width of the text under it.
_HEADING_WIDTH = 0.6
_BULLET = re.compile(r"(?:#{1,6}|[-*+•‣◦▪·–])\s+")
_ITEM_NUMBER = re.compile(r"\(?\d{1,2}[.)]\s+")
_QUOTING = re.compile(r"^(?:>\s?)+")
_HAS_WORD = re.compile(r"[^\W_]")
_SENTENCE_MARK = re.compile(r"[.!?…:;।؟][\"'”’»)\]_*]*(?:\s|$)|[。！？]")
_ENDS_SENTENCE = re.compile(r"[.!?…:;।؟。！？][\"'”’»)\]_*]*$")
# No heading ends in one of these English words, or in a comma or a dash.
_UNFINISHED = re.compile(
    r"(?:\b(?:a|an|and|as|at|by|for|from|in|is|of|on|or|that|the|to|was|with)|[-,–—\xad])$"
)
_BROKEN_WORD = re.compile(r"([^\W\d_]+)-$")
_WORD = re.compile(r"[^\W\d_]+(?:-[^\W\d_]+)*")
_COMPOUND_START = re.compile(r"all|half|ill|self|well|(?:twen|thir|for|fif|six|seven|eigh|nine)ty")


def paragraphs(text: str, keep_lines: bool = False) -> Iterator[str]:
    """Each paragraph, heading and list item on one line, without its bullet or number.

    >>> list(paragraphs("Timetable\\nThe ferry left the quay at day-\\nbreak.\\n\\n- Be early"))
    ['Timetable', 'The ferry left the quay at daybreak.', 'Be early']
    """
    joiner = _LineJoiner(text)
    lines = (_QUOTING.sub("", line.strip()).strip() for line in text.splitlines())
    for has_words, run in groupby(lines, key=lambda line: bool(_HAS_WORD.search(line))):
        if has_words:
            yield from joiner.paragraphs(list(run), keep_lines)


class _LineJoiner:
    def __init__(self, text: str) -> None:
        self._text = text

    def paragraphs(self, lines: list[str], keep_lines: bool) -> Iterator[str]:
        """The paragraphs among lines that have no blank line between them."""
        width = max(map(len, lines))
        is_prose = width <= _WIDEST_WRAPPING and any(map(_SENTENCE_MARK.search, lines))
        parts: list[str] = []
        marker = ""
        for line in lines:
            # In the middle of a sentence, "12. " is a number that ends it.
            may_start_item = not parts or marker or _ENDS_SENTENCE.search(parts[-1])
            item = _BULLET.match(line) or (may_start_item and _ITEM_NUMBER.match(line))
            stands_alone = keep_lines or item or marker.startswith("#")
            if parts and not stands_alone and _continues(parts, line, width if is_prose else None):
                parts[-1] = self._ending_before(parts[-1], line)
                parts.append(line)
                continue
            if parts:
                yield "".join(parts)
            marker = item[0] if item else ""
            parts = [line[len(marker) :]]
        yield "".join(parts)

    def _ending_before(self, line: str, following: str) -> str:
        """The line with a space after it, unless its last word goes on in the next."""
        if line.endswith("\xad"):
            return line
        broken = line.endswith("-") and _BROKEN_WORD.search(line[-60:])
        if not broken or not (rest := _WORD.match(following)):
            return f"{line} "
        is_compound = broken[1][-1].islower() and rest[0][0].isupper()
        return line if is_compound or self._is_compound(broken[1], rest[0]) else line[:-1]

    def _is_compound(self, first: str, second: str) -> bool:
        """Whether a hyphen is the word's own, judging by the words of the text around it."""
        first, second = first.lower(), second.lower()
        if first + second in self._words:
            return False
        both_are_words = min(len(first), len(second)) > 2 and {first, second} <= self._words
        known = f"{first}-{second}" in self._words or "-" in second
        return known or both_are_words or bool(_COMPOUND_START.fullmatch(first))

    @functools.cached_property
    def _words(self) -> set[str]:
        unbroken = re.sub(r"\b\w+-[ \t]*\n\s*\w+", " ", self._text)
        return set(_WORD.findall(unbroken.lower()))


def _continues(parts: list[str], line: str, prose_width: int | None) -> bool:
    """Whether ``line`` goes on with the paragraph whose lines so far are ``parts``."""
    if line[0].islower() and not parts[0].islower():
        return True
    if prose_width is None:
        return False
    last = parts[-1]
    starts_sentence = len(parts) == 1 or _ENDS_SENTENCE.search(parts[-2].rstrip())
    is_short = len(last) < _HEADING_WIDTH * prose_width
    is_title = (last.isupper() and not line.isupper()) or (last.istitle() and " " in last)
    if not starts_sentence or not (is_short or is_title) or line[0].islower():
        return True
    return bool(_SENTENCE_MARK.search(last) or _UNFINISHED.search(last))
