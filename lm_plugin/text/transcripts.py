"""Transcripts by utterance id, and the documents that utterances belong to."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.text.folders import files_under
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.transcript_formats import TranscriptFile
from lm_plugin.text.transcript_tables import Side

# What follows the utterance id in Kaldi's `segments`: RECORDING START END [CHANNEL].
_SEGMENT = re.compile(r"(\S+) ({0}) ({0})(?: \w)?".format(r"-?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?"))


def read_transcripts(path: PathLike, side: Side = "ref") -> dict[str, str]:
    """Each utterance's words, joined by single spaces, in the file's order.

    The file is Kaldi ``text``, sclite ``trn``, CSV, TSV or icefall's ``recogs``. Where it holds
    references and hypotheses, ``side`` picks one. A folder stands for its Kaldi ``text``, or for
    the ``*.trans.txt`` files under it, as in LibriSpeech.
    """
    files: list[PathLike] = [path]
    if Path(path, "text").is_file():
        files = [Path(path, "text")]
    elif Path(path).is_dir():
        files = [file for file in files_under(Path(path)) if file.name.endswith(".trans.txt")]
    if not files:
        found = "is a folder with no *.trans.txt under it, and no Kaldi text"
        raise file_error(path, f"{found}; give a transcript file")
    return transcripts_in(map(TranscriptFile.read, files), side, path)


def transcripts_in(files: Iterable[TranscriptFile], side: Side, path: PathLike) -> dict[str, str]:
    """:func:`read_transcripts` of files that have been read from ``path``."""
    transcripts: dict[str, str] = {}
    for file in files:
        for number, utterance, text in file.entries(side):
            if utterance in transcripts:
                cause = f"utterance id {utterance!r} occurs twice"
                raise file_error(file.path, f"{cause}; each line needs an id of its own", number)
            transcripts[utterance] = single_spaced(text)
    if not transcripts:
        raise file_error(path, "holds no transcripts; give a line `ID WORD...` for each utterance")
    return transcripts


def write_transcripts(path: PathLike, transcripts: Mapping[str, str]) -> None:
    write_text(path, format_transcripts(transcripts))


def format_transcripts(transcripts: Mapping[str, str]) -> str:
    """Kaldi ``text``: a line ``ID WORD...`` for each utterance."""
    for utterance in transcripts:
        if utterance.split() != [utterance]:
            raise LmPluginError(f"utterance id {utterance!r} must be one word; rename it")
    return "".join(single_spaced(f"{name} {text}") + "\n" for name, text in transcripts.items())


def single_spaced(text: str) -> str:
    return " ".join(split_words(text))


def read_document_map(path: PathLike) -> dict[str, str]:
    """Each utterance's document, in reading order, from lines ``UTTERANCE DOCUMENT``.

    A document's name may have several words. Kaldi's ``utt2spk`` is such a file. So is its
    ``segments``, where the recording is the document and the start times give the order.
    """
    names: dict[str, str] = {}
    for number, line in read_lines(path):
        utterance, *fields = line.split() or [line]
        if not fields:
            cure = "put a space between the two"
            raise file_error(path, f"expected a line `UTTERANCE DOCUMENT`; {cure}", number)
        if utterance in names:
            raise file_error(path, f"utterance id {utterance!r} occurs twice; keep one", number)
        names[utterance] = " ".join(fields)
    if not names:
        raise file_error(path, "is empty; give a line `UTTERANCE DOCUMENT` for each utterance")

    segments = {key: found for key, name in names.items() if (found := _SEGMENT.fullmatch(name))}
    if len(segments) == len(names):
        recordings = dict.fromkeys(found[1] for found in segments.values())
        rank = {recording: index for index, recording in enumerate(recordings)}
        ordered = sorted(names, key=lambda key: (rank[segments[key][1]], float(segments[key][2])))
        return {utterance: segments[utterance][1] for utterance in ordered}
    # Among other lines, only a decimal point tells times from a name like `Act 1 2`.
    names.update({key: found[1] for key, found in segments.items() if "." in found[2] + found[3]})
    if len(set(names.values())) == len(names) > 2 and any(" " in name for name in names.values()):
        warn(f"{path}: no two utterances have the same document; is this a transcript, not a map?")
    return names


def document_map(documents: PathLike | Mapping[str, str] | None) -> Mapping[str, str] | None:
    """The map that a public function was given, read from its file if need be."""
    if documents is None or isinstance(documents, Mapping):
        return documents
    return read_document_map(documents)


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
