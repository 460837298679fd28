"""Lines that start with an utterance id, as Kaldi's ``text`` does: noticing and dropping it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from lm_plugin.base.errors import file_error
from lm_plugin.text.lines import Block, split_words
from lm_plugin.text.manifests import Transcript
from lm_plugin.text.transcript_formats import TranscriptFile
from lm_plugin.text.transcript_tables import find_header

_SAMPLE_BYTES = 1 << 14
# So many lines of real text never all start with a word that occurs nowhere else.
_TELLING_LINES = 30
_ID_MARK = re.compile(r"[\d_]")
_TRN_ID = re.compile(r"\(\S+\)")
_FIRST_FIELD = re.compile(rb"^[\t\x0b\x0c\x1c- ]*[^\t-\r\x1c- ]+", re.MULTILINE)


def evident_id(head: Block) -> str | None:
    """The first line's id, if the lines at the start of a file evidently have ids.

    Those are first words, or bracketed last words as in sclite's ``trn``, that mostly differ from
    each other and are not used elsewhere in the lines. In a short text they must also look like
    ids, with a digit or an underscore.
    """
    rows = [split_words(line) for _, line in _sample(head)]
    if 2 * sum(len(row) > 1 for row in rows) < len(rows):
        return None
    firsts, lasts = [row[0] for row in rows], [row[-1] for row in rows]
    if len(set(lasts)) == len(rows) > 1 and all(map(_TRN_ID.fullmatch, lasts)):
        return lasts[0]
    if len(set(firsts)) < max(2, len(rows) / 2):
        return None
    others = {word for row in rows for word in row[1:]}
    unused = [word for word in firsts if word not in others]
    marked = sum(bool(_ID_MARK.search(word)) for word in unused)
    is_evident = marked >= 0.9 * len(rows) or len(set(unused)) == len(rows) >= _TELLING_LINES
    return firsts[0] if is_evident else None


def has_header(name: object, head: Block) -> bool:
    """Whether a file that starts with ``head`` is a table that names its column of text."""
    return find_header(name, _sample(head)) is not None


def transcripts_of(name: Any, head: Block, rest: Iterable[Block]) -> Iterator[Transcript]:
    """The utterances of Kaldi text, or of any other kind of transcript file."""
    lines = [line for block in chain([head], rest) for line in block.lines(keep_tabs=True)]
    transcripts = list(TranscriptFile.of(name, lines).entries("ref"))
    if not has_header(name, head):
        _check_ids(name, transcripts[:1000])
    return iter(transcripts)


def without_ids(name: Any, head: Block, rest: Iterable[Block]) -> Iterator[Block]:
    """The same lines with only their words. Kaldi text, which may be huge, is streamed."""
    sample = _sample(head)
    as_kaldi = [(number, split_words(line)) for number, line in sample]
    transcripts = list(TranscriptFile.of(name, sample).entries("ref"))
    as_read = [(number, [first, *split_words(text)]) for number, first, text in transcripts]
    if as_read != as_kaldi:
        yield from blocks_of(name, transcripts_of(name, head, rest))
        return
    _check_ids(name, transcripts)
    for block in chain([head], rest):
        yield Block(_FIRST_FIELD.sub(b"", block.data), block.first_line)


def blocks_of(name: object, transcripts: Iterator[Transcript]) -> Iterator[Block]:
    """The words of some transcripts, an utterance a line."""
    first_line = 1
    while some := list(islice(transcripts, 1 << 15)):
        try:
            data = "".join(f"{text}\n" for _, _, text in some).encode()
        except UnicodeEncodeError as error:
            half = error.object[error.start]
            raise file_error(name, f"holds {half!r}, half of a character; remove it") from None
        yield Block(data, first_line)
        first_line += len(some)


def _sample(head: Block) -> list[tuple[int, str]]:
    end = head.data.find(b"\n", _SAMPLE_BYTES) + 1 or len(head.data)
    return list(Block(head.data[:end], head.first_line).lines())


def _check_ids(name: object, transcripts: list[Transcript]) -> None:
    """Refuse plain sentences, each of which would silently lose its first word."""
    ids = Counter(utterance for _, utterance, _ in transcripts)
    marked = sum(count for utterance, count in ids.items() if _ID_MARK.search(utterance))
    if len(ids) < len(transcripts) and 2 * marked < len(transcripts):
        word, count = ids.most_common(1)[0]
        found = f"{word!r} starts {count} of its lines, so they have no utterance ids"
        cure = "drop --ids, or `count` it apart from the files that have them"
        raise file_error(name, f"{found}; {cure}")
