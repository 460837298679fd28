"""Text as documents of sentences, for work that carries a history from one to the next."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.corpus import text_files
from lm_plugin.text.lines import read_lines
from lm_plugin.text.transcripts import group_documents, read_transcripts


def read_documents(
    sources: PathLike | Sequence[PathLike],
    with_ids: bool = False,
    document_map: Mapping[str, str] | None = None,
) -> list[list[str]]:
    """Each document's sentences. A document ends with its file or at a blank line.

    ``with_ids`` reads transcripts instead, and groups them as :func:`group_documents` does.
    """
    if with_ids:
        spoken = _transcripts(sources)
        groups = group_documents(spoken, document_map).values()
        return [[spoken[utterance] for utterance in group] for group in groups]
    files = text_files(sources)
    documents = [document for file in files for document in _paragraphs(file)]
    if not documents:
        raise file_error(files[0], "holds no words; give text with a sentence on each line")
    return documents


def _paragraphs(path: Path) -> Iterator[list[str]]:
    lines = (line for _, line in read_lines(path, keep_blank=True))
    return (list(run) for has_words, run in groupby(lines, key=bool) if has_words)


def _transcripts(sources: PathLike | Sequence[PathLike]) -> dict[str, str]:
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
