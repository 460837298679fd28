"""A published document as passages of text that can be normalised independently."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from html.parser import HTMLParser
from itertools import chain
from pathlib import Path

from lm_plugin.base.errors import file_error, warn
from lm_plugin.text.lines import Block, read_blocks
from lm_plugin.text.transcript_tables import is_named_as_table, looks_like_id
from lm_plugin.text.utterance_ids import evident_id, has_header, transcripts_of

_PASSAGE_CHARACTERS = 1 << 18
_HTML = re.compile(r"(?is)\s*(?:<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(?:!doctype html|html|body|p>)")
_NOT_PROSE = {
    r"\{\\rtf": "is RTF; save it as plain text",
    r'\s*(?:\[\s*)?\{\s*"': "is JSON; extract its text first, for example with `jq -r .text`",
    r"WEBVTT|\s*\d+\n[\d:,]+ --> ": "holds subtitles; remove their numbers and times first",
    r"\s*<\?xml": "is XML; extract its text first",
}
# A fence may stand in a list or a quotation. Backticks after it would make it inline code.
_CODE_FENCE = re.compile(r"^[ \t>]*(?:[-*+] +|\d+\. +)?(`{3,}(?!.*`)|~{3,})(.*)$", re.MULTILINE)
_FRONT_MATTER = re.compile(r"\A---\n(?=[\w-]+:)(?s:.{0,5000}?)\n---\n")
_ORDINAL_ENDING = re.compile(r"(?i)st|nd|rd|th")
# Where a passage may end, the best first: at a blank line, after a sentence, or at any line's end.
_PASSAGE_ENDS = [re.compile(end) for end in (r"\n\s*\n", r"[a-z]{4}[.!?]\n", r"\n")]
# Project Gutenberg's licence and header. In a library of its books they are the commonest text.
_GUTENBERG_FOOTER = re.compile(
    r"End of (?:the |this )?Project Gutenberg.*|\*{3} ?END OF TH(?:E|IS) PROJECT GUTENBERG.*"
    r"(?s:.{0,25000}?hear\s+about\s+new\s+eBooks\.)?"
)
_GUTENBERG_HEADER = re.compile(
    r"(?m)^\W{0,9}(?:The )?Project Gutenberg(?:['’]s| [Ee]-?(?:[Bb]ook|text))(?s:.{0,20000}?)"
    r"(?:\*{3} ?START OF TH(?:E|IS) PROJECT GUTENBERG|\*END\*THE SMALL PRINT).*"
    r"|\*{3} ?START OF TH(?:E|IS) PROJECT GUTENBERG.*"
)


def passages(path: Path) -> Iterator[str]:
    """The prose of a plain, Markdown or HTML file, a few hundred kilobytes at a time."""
    return map(_without_boilerplate, _regrouped(_prose(path)))


def _prose(path: Path) -> Iterator[str]:
    raw = read_blocks(path)
    first = next(raw, Block(b"", 1))
    head, rest = first.data.decode(), (block.data.decode() for block in raw)
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if _HTML.match(head[:4096]) or {".html", ".htm"} & suffixes:
        return _PageText().read(chain([head], rest))
    for signature, message in _NOT_PROSE.items():
        if re.match(signature, head):
            raise file_error(path, message)
    if is_named_as_table(path) and has_header(path, first):
        return (f"{text}\n\n" for _, _, text in transcripts_of(path, first, raw))
    if (example := evident_id(first)) and looks_like_id(example) and re.search("[A-Za-z]", example):
        found = f"the lines seem to have utterance ids, like {example!r}, which become words"
        warn(f"{path}: {found}; remove them first, and add --keep-lines")
    if {".md", ".markdown"} & suffixes:
        return _without_code(path, chain([_FRONT_MATTER.sub("", head)], rest))
    return chain([head], rest)


def _without_boilerplate(passage: str) -> str:
    if "PROJECT GUTENBERG" not in passage and "Project Gutenberg" not in passage:
        return passage
    return _GUTENBERG_HEADER.sub("", _GUTENBERG_FOOTER.sub("", passage))


def _regrouped(blocks: Iterable[str]) -> Iterator[str]:
    text = ""
    for block in blocks:
        text += block
        while len(text) > 2 * _PASSAGE_CHARACTERS:
            window = _PASSAGE_CHARACTERS, 2 * _PASSAGE_CHARACTERS
            ends = (pattern.search(text, *window) for pattern in _PASSAGE_ENDS)
            end = next(filter(None, ends), None) or _PASSAGE_ENDS[-1].search(text, window[1])
            if not end:
                break
            yield text[: end.end()]
            text = text[end.end() :]
    yield text


def _without_code(path: Path, blocks: Iterable[str]) -> Iterator[str]:
    """Markdown without its fenced blocks."""
    opening = ""
    for block in blocks:
        position = 0
        for found in _CODE_FENCE.finditer(block):
            fence, label = found[1], found[2].strip()
            if not opening:
                opening = fence
                yield block[position : found.start()] + "\n"
            elif fence.startswith(opening) and not label:
                opening, position = "", found.end()
        if not opening:
            yield block[position:]
    if opening:
        warn(f"{path}: a {opening} fence is never closed, so all that follows it is left out")


class _PageText(HTMLParser):
    """What a browser shows of a page, with a blank line after each paragraph, item and cell."""

    _HIDDEN = ("script", "style", "template", "svg", "pre", "nav")
    _INLINE = (
        *("a", "abbr", "b", "cite", "code", "em", "font", "i", "mark", "q", "small", "span"),
        *("strong", "sub", "sup", "time", "u", "wbr", "kbd", "ins", "dfn", "var", "samp", "tt"),
    )

    def __init__(self) -> None:
        super().__init__()
        self._shown: list[str] = []
        self._hidden_depth = 0
        self._is_raised = False

    def read(self, blocks: Iterable[str]) -> Iterator[str]:
        for block in blocks:
            self.feed(block)
            yield "".join(self._shown)
            self._shown.clear()
        self.close()
        yield "".join(self._shown)

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._pass_tag(tag, 1)

    def handle_endtag(self, tag: str) -> None:
        self._pass_tag(tag, -1)

    def handle_data(self, data: str) -> None:
        # Raised text is a footnote's mark, unless it ends an ordinal.
        if not self._hidden_depth and (not self._is_raised or _ORDINAL_ENDING.fullmatch(data)):
            self._shown.append(data.replace("\n", " "))

    def _pass_tag(self, tag: str, depth_change: int) -> None:
        if tag in self._HIDDEN:
            self._hidden_depth = max(self._hidden_depth + depth_change, 0)
        if tag == "sup" or tag not in self._INLINE:
            self._is_raised = tag == "sup" and depth_change > 0
        if tag not in self._INLINE:
            self._shown.append("\n" if tag == "br" else "\n\n")
