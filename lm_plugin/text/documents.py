"""Text as documents of sentences, for work that carries a history from one to the next."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Union

from lm_plugin.base.errors import LmPluginError, file_error, unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.text.inputs import Inputs, Source, Text
from lm_plugin.text.lines import split_words
from lm_plugin.text.sources import read_transcripts_of, sentence_blocks
from lm_plugin.text.transcripts import documents_to_adapt, group_documents, read_document_map
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS

#: Where a document ends: with its file, at a blank line too, or as the utterance ids that start
#: the lines say. A map from utterance id to document overrides what the ids say.
Split = Union[str, Mapping[str, str]]
_SPLITS = ("files", "blank-lines", "ids")
_MARKERS = SPECIAL_WORDS[BEGIN], SPECIAL_WORDS[END]


def read_documents(
    text: Text, split: Split = "files", skip_bad: bool = False, ids_flag: str = "--ids"
) -> list[list[str]]:
    """Each document's sentences, in reading order.

    If ids seem to have been forgotten, the warning names ``ids_flag`` as the cure.
    """
    if by_id(split):
        spoken = read_spoken_documents(text, split, skip_bad=skip_bad)
        return [list(document.values()) for document in spoken]
    inputs, documents = Inputs(text, skip_bad=skip_bad), []
    for _, numbered in groupby(sentence_blocks(inputs, ids_flag), key=itemgetter(0)):
        lines = (line for _, block in numbered for _, line in block.lines(split == "blank-lines"))
        documents += [list(run) for has_words, run in groupby(lines, key=bool) if has_words]
    if not documents:
        raise file_error(inputs, "holds no words; give text with a sentence on each line")
    return documents


def read_spoken_documents(
    text: Text, split: Split = "ids", adapts: bool = False, skip_bad: bool = False
) -> list[dict[str, str]]:
    """Each document's transcripts by utterance id, in reading order.

    With ``adapts``, ids that put no utterances together get a warning.
    """
    spoken = _transcripts(Inputs(text, ids=True, skip_bad=skip_bad))
    named = None if isinstance(split, str) else split
    groups = (
        documents_to_adapt(spoken, named) if adapts else group_documents(spoken, named).values()
    )
    return [{utterance: spoken[utterance] for utterance in group} for group in groups]


def split_of(documents: Split | PathLike) -> Split:
    """What a public function was given, with the path of a document map replaced by the map."""
    if isinstance(documents, Mapping):
        return documents
    if isinstance(documents, str) and (documents in _SPLITS or not Path(documents).exists()):
        return documents
    return read_document_map(documents)


def by_id(split: Split) -> bool:
    """Whether each line starts with an utterance id."""
    if isinstance(split, str) and split not in _SPLITS:
        raise LmPluginError(unknown_name("way to find documents", split, _SPLITS))
    return split == "ids" or not isinstance(split, str)


def sentence_words(sentence: str) -> list[str]:
    """The words of a sentence, without any ``<s>`` and ``</s>`` that it has."""
    words = split_words(sentence)
    return [word for word in words if word not in _MARKERS] if "s>" in sentence else words


def _transcripts(inputs: Inputs) -> dict[str, str]:
    def read(source: Source) -> Iterator[tuple[Source, dict[str, str]]]:
        transcripts: dict[str, str] = {}
        for line, utterance, words in read_transcripts_of(source):
            if utterance in transcripts:
                cure = "each utterance needs an id of its own"
                raise file_error(source, f"utterance id {utterance!r} occurs twice; {cure}", line)
            transcripts[utterance] = " ".join(sentence_words(words))
        yield source, transcripts

    spoken: dict[str, str] = {}
    for source, transcripts in list(inputs.read(read)):
        if repeated := transcripts.keys() & spoken.keys():
            raise file_error(source, f"utterance id {min(repeated)!r} is in an earlier file too")
        spoken.update(transcripts)
    if not spoken:
        cure = "give a line `ID WORD...` for each utterance"
        raise file_error(inputs, f"holds no transcripts; {cure}")
    return spoken
