"""Telling the formats of transcripts apart by their contents, and parsing each."""

from __future__ import annotations

import ast
import contextlib
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import Block, read_lines
from lm_plugin.text.manifests import TEXT_KEYS, is_json, manifest_transcripts
from lm_plugin.text.transcript_tables import (
    Lines,
    Side,
    TranscriptTable,
    check_no_other_transcript,
    looks_like_id,
    names_hypotheses,
    table_with_header,
    table_without_header,
)

#: The line number, id and text of each utterance.
Entries = Iterator[tuple[int, str, str]]

_RECOGS_LINE = re.compile(r"(\S+):\s+(ref|hyp|timestamp_ref|timestamp_hyp)=(.*)")
# Sphinx writes a score after the id.
_TRN_ID = re.compile(r"\(\s*([^\s()]+)(?:\s+-?\d+)?\s*\)$")
_KEY_OF_TEXT = re.compile(r'"([\w -]+)"\s*:\s*"')
_SOUND = re.compile(
    r"applau|laugh|music|nois|cough|silence|inaudible|unintelligible|cheer|sigh|breath|crosstalk",
    re.IGNORECASE,
)


class TranscriptFile(NamedTuple):
    """A file's lines, and their format: kaldi, trn, recogs, table, manifest, nbest or plain."""

    path: PathLike
    lines: Lines
    format: str
    table: TranscriptTable | None = None

    @staticmethod
    def read(path: PathLike) -> TranscriptFile:
        return TranscriptFile.of(path, list(read_lines(path, keep_tabs=True)))

    @staticmethod
    def of(path: PathLike, lines: Lines, has_ids: bool = True) -> TranscriptFile:
        """Without ``has_ids``, a file is plain unless its keys or its header say what it is."""
        with_tabs = [(number, line) for number, line in lines if line and line[:2] != ";;"]
        lines = [(number, line.lstrip("\t")) for number, line in with_tabs]
        if not lines:
            return TranscriptFile(path, lines, "kaldi" if has_ids else "plain")
        first = lines[0][1]
        if is_json(path, first[:4096].encode()) or first in ("{", "["):
            return TranscriptFile(path, lines, "nbest" if '"hyps"' in first else "manifest")
        if _RECOGS_LINE.fullmatch(first):
            return TranscriptFile(path, lines, "recogs")
        table = table_with_header(path, with_tabs)
        if not (table or has_ids):
            return TranscriptFile(path, lines, "plain")
        if table := table or table_without_header(path, lines):
            return TranscriptFile(path, lines, "table", table)
        return TranscriptFile(path, lines, "trn" if _is_trn(lines) else "kaldi")

    @property
    def holds_both_sides(self) -> bool:
        if self.format == "manifest":
            return _hypothesis_key(self.lines) is not None
        return self.table.holds_both_sides if self.table else self.format in ("recogs", "nbest")

    def entries(self, side: Side) -> Entries:
        if self.table:
            return self.table.entries(side)
        if self.format == "nbest":
            raise file_error(self.path, "holds n-best lists; give plain transcripts here")
        if self.format == "manifest":
            return _manifest_entries(self.path, self.lines, side)
        if self.format == "recogs":
            return _recogs_entries(self.path, self.lines, side)
        if self.format == "trn":
            return _trn_entries(self.path, self.lines)
        rows = ((number, line.split(maxsplit=1)) for number, line in self.lines)
        return ((number, fields[0], "".join(fields[1:])) for number, fields in rows if fields)


def _is_trn(lines: Lines) -> bool:
    """Whether the ids are in brackets at the end. Kaldi text can end in ``(LAUGHTER)`` too."""
    bracketed = [match[1] for _, line in lines if (match := _TRN_ID.search(line))]
    last_words = {word for word in bracketed if looks_like_id(word) or not _SOUND.match(word)}
    first_words = {word for _, line in lines for word in line.split(maxsplit=1)[:1]}
    ids_first = sum(looks_like_id(word) and "(" not in word for word in first_words)
    if 2 * ids_first > len(lines) and ids_first > sum(map(looks_like_id, last_words)):
        return False
    all_bracketed = len(bracketed) == len(lines)
    return 2 * len(last_words) > len(lines) or (all_bracketed and len(first_words) < len(lines))


def _trn_entries(path: PathLike, lines: Lines) -> Entries:
    if any("{ " in line and " / " in line for _, line in lines):
        warn(f"{path}: alternations such as {{ A / B }} count as plain words; resolve them first")
    for number, line in lines:
        match = _TRN_ID.search(line)
        if not match:
            raise file_error(path, "expected `WORD... (ID)`, as on the other trn lines", number)
        yield number, match[1], line[: match.start()].rstrip()


def _hypothesis_key(lines: Lines) -> str | None:
    """NeMo's transcription script adds "pred_text" to each entry that it was given."""
    keys = dict.fromkeys(key for _, line in lines for key in _KEY_OF_TEXT.findall(line))
    return next(filter(names_hypotheses, keys), None)


def _check_unnamed_hypotheses(path: PathLike, lines: Lines) -> None:
    entries = []
    for _, line in lines:
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(entry := json.loads(line.rstrip(",")), dict):
                entries.append(entry)
    if entries and (name := next((key for key in TEXT_KEYS if key in entries[0]), None)):
        check_no_other_transcript(path, name, entries)


def _manifest_entries(path: PathLike, lines: Lines, side: Side) -> Entries:
    key = _hypothesis_key(lines) if side == "hyp" else None
    if side == "hyp" and key is None:
        _check_unnamed_hypotheses(path, lines)

    def as_read(number: int, line: str) -> str:
        if key is None:
            return line
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
            entry = json.loads(line)
            return json.dumps({**entry, "text": entry[key]})
        cure = "give a manifest with a whole entry on each line"
        raise file_error(path, f'expected an entry with "{key}"; {cure}', number)

    blocks = [Block(f"{as_read(number, line)}\n".encode(), number) for number, line in lines]
    entries = list(manifest_transcripts(path, blocks))
    if len({utterance for _, utterance, _ in entries}) < len(entries):
        # Many corpora number their audio files afresh in each speaker's folder.
        return manifest_transcripts(path, blocks, whole_paths=True)
    return iter(entries)


def _recogs_entries(path: PathLike, lines: Lines, side: Side) -> Entries:
    for number, line in lines:
        match = _RECOGS_LINE.fullmatch(line)
        if not match:
            raise file_error(path, "expected `ID: ref=...` or `ID: hyp=...` as in icefall", number)
        if match[2] == side:
            yield number, match[1], _recogs_text(path, number, match[3])


def _recogs_text(path: PathLike, number: int, value: str) -> str:
    """icefall prints a Python list of words, or in some recipes a plain string."""
    if not value.startswith(("['", '["', "[]")) and value != "[":
        return value
    try:
        return " ".join(ast.literal_eval(value))
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise file_error(path, "the list of words is cut short or damaged", number) from None
