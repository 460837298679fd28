"""Text as documents of sentences, for work that carries a history from one to the next."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Union

from lm_plugin.base.errors import LmPluginError, file_error, unknown_name, warn
from lm_plugin.base.files import PathLike
from lm_plugin.text.corpus import text_files
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.transcripts import group_documents, read_transcripts
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS

#: Where a document ends: with its file, at a blank line too, or as the utterance ids that start
#: the lines say. A map from utterance id to document overrides what the ids say.
Split = Union[str, Mapping[str, str]]
_SPLITS = ("files", "blank-lines", "ids")
_MARKERS = SPECIAL_WORDS[BEGIN], SPECIAL_WORDS[END]
_UTTERANCES_TO_JUDGE_IDS = 10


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
    sources: PathLike | Iterable[PathLike], split: Split = "ids"
) -> list[dict[str, str]]:
    """Each document's transcripts by utterance id, in reading order."""
    spoken = _transcripts(sources)
    groups = group_documents(spoken, None if isinstance(split, str) else split)
    return [{utterance: spoken[utterance] for utterance in group} for group in groups.values()]


def by_id(split: Split) -> bool:
    """Whether each line starts with an utterance id."""
    if isinstance(split, str) and split not in _SPLITS:
        raise LmPluginError(unknown_name("way to find documents", split, _SPLITS))
    return split == "ids" or not isinstance(split, str)


def check_ids_share_documents(documents: Collection[Collection[str]]) -> None:
    """Warn of ids like ``spk1_003``, or icefall's ``1089-134686-0003-7``, which group nothing."""
    if len(documents) >= _UTTERANCES_TO_JUDGE_IDS and all(len(ids) == 1 for ids in documents):
        (example,) = next(iter(documents))
        found = f"no two ids agree up to their last hyphen (one is {example!r})"
        warn(f"{found}, so each utterance is a document of its own; give a document map")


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
