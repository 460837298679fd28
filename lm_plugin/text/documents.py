"""Text as documents of sentences, for work that carries a history from one to the next."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Union

from lm_plugin.base.errors import LmPluginError, file_error, unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.text.corpus import text_files
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.transcripts import documents_to_adapt, group_documents, read_transcripts
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS

#: Where a document ends: with its file, at a blank line too, or as the utterance ids that start
#: the lines say. A map from utterance id to document overrides what the ids say.
Split = Union[str, Mapping[str, str]]
_SPLITS = ("files", "blank-lines", "ids")
_MARKERS = SPECIAL_WORDS[BEGIN], SPECIAL_WORDS[END]


def read_documents(
    sources: PathLike | Iterable[PathLike], split: Split = "files"
) -> list[list[str]]:
    """Each document's sentences, in reading order."""
    if by_id(split):
        return [list(spoken.values()) for spoken in read_spoken_documents(sources, split)]
    files = text_files(sources)
    documents = [run for file in files for run in _runs(file, split == "blank-lines")]
    if not documents:
        raise file_error(files[0], "holds no words; give text with a sentence on each line")
    return documents


def read_spoken_documents(
    sources: PathLike | Iterable[PathLike], split: Split = "ids", adapts: bool = False
) -> list[dict[str, str]]:
    """Each document's transcripts by utterance id, in reading order.

    With ``adapts``, ids that put no utterances together get a warning.
    """
    spoken = _transcripts(sources)
    named = None if isinstance(split, str) else split
    groups = (
        documents_to_adapt(spoken, named) if adapts else group_documents(spoken, named).values()
    )
    return [{utterance: spoken[utterance] for utterance in group} for group in groups]


def by_id(split: Split) -> bool:
    """Whether each line starts with an utterance id."""
    if isinstance(split, str) and split not in _SPLITS:
        raise LmPluginError(unknown_name("way to find documents", split, _SPLITS))
    return split == "ids" or not isinstance(split, str)


def sentence_words(sentence: str) -> list[str]:
    """Text that already has ``<s>`` and ``</s>`` reads as text without them does."""
    words = split_words(sentence)
    return [word for word in words if word not in _MARKERS] if "s>" in sentence else words


def _runs(path: Path, end_at_blank: bool) -> Iterator[list[str]]:
    lines = (line for _, line in read_lines(path, keep_blank=end_at_blank))
    return (list(run) for has_words, run in groupby(lines, key=bool) if has_words)


def _transcripts(sources: PathLike | Iterable[PathLike]) -> dict[str, str]:
    files = text_files(sources)
    # LibriSpeech keeps its transcripts among the audio.
    files = [file for file in files if file.name.endswith(".trans.txt")] or files
    spoken: dict[str, str] = {}
    for file in files:
        transcripts = read_transcripts(file)
        for utterance in transcripts.keys() & spoken.keys():
            raise file_error(file, f"utterance id {utterance!r} is in an earlier file too")
        spoken.update(transcripts)
    return spoken
