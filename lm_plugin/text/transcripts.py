"""Transcripts by utterance id, and the documents that utterances belong to."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Literal

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.text.lines import read_lines, split_words

Side = Literal["ref", "hyp"]
_Lines = Sequence[tuple[int, str]]
_Entries = Iterator[tuple[int, str, str]]

_RECOGS_LINE = re.compile(r"(\S+):\s+(ref|hyp|timestamp_ref|timestamp_hyp)=(.*)")
# Sphinx writes a score after the id.
_TRN_ID = re.compile(r"\(\s*([^\s()]+)(?:\s+-?\d+)?\s*\)$")


def read_transcripts(path: PathLike, side: Side = "ref") -> dict[str, str]:
    """Each utterance's words, joined by single spaces, in the file's order.

    The file is Kaldi ``text``, sclite ``trn`` or an icefall ``recogs`` file, of which ``side``
    picks a half. A folder stands for the ``*.trans.txt`` files under it, as in LibriSpeech.
    """
    files = sorted(Path(path).rglob("*.trans.txt")) if Path(path).is_dir() else [path]
    if not files:
        raise file_error(path, "is a folder with no *.trans.txt under it; give a transcript file")
    transcripts: dict[str, str] = {}
    for file in files:
        for number, utterance, text in transcript_entries(file, list(read_lines(file)), side):
            if utterance in transcripts:
                cure = "each line needs an id of its own"
                raise file_error(file, f"utterance id {utterance!r} occurs twice; {cure}", number)
            transcripts[utterance] = normalise(text)
    if not transcripts:
        raise file_error(path, "holds no transcripts; give a line `ID WORD...` for each utterance")
    return transcripts


def is_recogs(path: PathLike) -> bool:
    first_lines = islice(read_lines(path), 1) if Path(path).is_file() else ()
    return any(_RECOGS_LINE.fullmatch(line) for _, line in first_lines)


def write_transcripts(path: PathLike, transcripts: Mapping[str, str]) -> None:
    write_text(path, format_transcripts(transcripts))


def format_transcripts(transcripts: Mapping[str, str]) -> str:
    """Kaldi ``text``: a line ``ID WORD...`` for each utterance."""
    for utterance in transcripts:
        if utterance.split() != [utterance]:
            raise LmPluginError(f"utterance id {utterance!r} must be one word; rename it")
    return "".join(normalise(f"{name} {text}") + "\n" for name, text in transcripts.items())


def normalise(text: str) -> str:
    return " ".join(split_words(text))


def read_document_map(path: PathLike) -> dict[str, str]:
    """Lines ``UTTERANCE DOCUMENT`` in reading order; Kaldi's ``utt2spk`` or ``segments`` do."""
    documents: dict[str, str] = {}
    for number, line in read_lines(path):
        utterance, *fields = line.split() or [line]
        if len(fields) not in (1, 3):
            raise file_error(path, "expected a line `UTTERANCE DOCUMENT`", number)
        if utterance in documents:
            raise file_error(path, f"utterance id {utterance!r} occurs twice; keep one", number)
        documents[utterance] = fields[0]
    if not documents:
        raise file_error(path, "is empty; give a line `UTTERANCE DOCUMENT` for each utterance")
    return documents


def group_documents(
    utterances: Iterable[str], documents: Mapping[str, str] | None = None
) -> dict[str, list[str]]:
    """Each document's utterance ids in reading order, whatever order they come in.

    An utterance's document is its id up to the last hyphen, and ids are read in natural order.
    A map overrides both: it names the documents, and its own order is the reading order.

    >>> group_documents(["a-10", "b-1", "a-9", "c"])
    {'a': ['a-9', 'a-10'], 'b': ['b-1'], 'c': ['c']}
    """
    wanted = set(utterances)
    if documents is None:
        ordered = sorted(wanted, key=natural_key)
        documents = {name: name.rpartition("-")[0] or name for name in ordered}
    elif absent := wanted.difference(documents):
        raise LmPluginError(f"the document map lacks {name_some(absent)}; add a line for each")
    groups: dict[str, list[str]] = {}
    for utterance, document in documents.items():
        if utterance in wanted:
            groups.setdefault(document, []).append(utterance)
    return groups


def documents_to_adapt(
    utterances: Iterable[str], documents: Mapping[str, str] | None
) -> list[list[str]]:
    """Those of :func:`group_documents`, with a warning if the ids leave nothing to adapt on."""
    groups = list(group_documents(utterances, documents).values())
    if documents is None and len(groups) == sum(map(len, groups)) > 1:
        warn("each utterance is its own document, so no history carries over; give a document map")
    return groups


def natural_key(name: str) -> tuple[list[str], str]:
    """Sorts ``a-9`` before ``a-10``."""
    parts = re.split(r"([0-9]+)", name)
    parts[1::2] = [digits.zfill(32) for digits in parts[1::2]]
    return parts, name


def name_some(utterances: Iterable[str]) -> str:
    """``5 utterances (a, b, c, ...)``, for messages."""
    names = sorted(utterances, key=natural_key)
    shown = ", ".join(names[:3] + ["..."] * (len(names) > 3))
    return f"{len(names)} utterance{'s' * (len(names) != 1)} ({shown})"


def transcript_entries(path: PathLike, lines: _Lines, side: Side = "ref") -> _Entries:
    """The line number, id and text of each utterance in the numbered ``lines`` of a file."""
    lines = [(number, line) for number, line in lines if not line.startswith(";;")]
    if not lines:
        return iter(())
    if lines[0][1].startswith(('{"', "[{")) or lines[0][1] in ("{", "["):
        cure = "give Kaldi text, trn or icefall recogs; name n-best lists *.jsonl"
        raise file_error(path, f"is JSON, not a transcript; {cure}")
    if _RECOGS_LINE.fullmatch(lines[0][1]):
        return _recogs_entries(path, lines, side)
    # Kaldi text can end in "(laughter)", but not with another such word on most of its lines.
    trn_ids = {match[1] for _, line in lines if (match := _TRN_ID.search(line))}
    first_words = {line.split(maxsplit=1)[0] for _, line in lines if line.strip()}
    all_bracketed = all(_TRN_ID.search(line) for _, line in lines)
    if 2 * len(trn_ids) > len(lines) or (all_bracketed and len(first_words) < len(lines)):
        return _trn_entries(path, lines)
    rows = ((number, line.split(maxsplit=1)) for number, line in lines)
    return ((number, fields[0], "".join(fields[1:])) for number, fields in rows if fields)


def _trn_entries(path: PathLike, lines: _Lines) -> _Entries:
    if any("{ " in line and " / " in line for _, line in lines):
        warn(f"{path}: alternations such as {{ A / B }} count as plain words; resolve them first")
    for number, line in lines:
        match = _TRN_ID.search(line)
        if not match:
            raise file_error(path, "expected `WORD... (ID)`, as on the other trn lines", number)
        yield number, match[1], line[: match.start()].rstrip()


def _recogs_entries(path: PathLike, lines: _Lines, side: Side) -> _Entries:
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
