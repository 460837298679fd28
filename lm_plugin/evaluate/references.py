"""References and hypotheses from whatever the user has: transcripts, n-best lists or strings."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Union

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.rescore.nbest import Hypothesis, NbestList
from lm_plugin.rescore.nbest_readers import lists_in
from lm_plugin.text.lines import Block, read_lines
from lm_plugin.text.transcript_formats import TranscriptFile
from lm_plugin.text.transcript_tables import Lines, Side, looks_like_id
from lm_plugin.text.transcripts import name_some, read_transcripts, transcripts_in
from lm_plugin.text.utterance_ids import evident_id

#: A file, each utterance's text or words by its id, n-best lists, or texts that have no ids.
Transcripts = Union[
    PathLike,
    Mapping[Any, Union[str, Sequence[str]]],
    Iterable[NbestList],
    Iterable[Union[str, Sequence[str]]],
]


class Numbered(dict[str, str]):
    """Texts that came without ids, under their positions from 1."""

    @staticmethod
    def of(texts: Iterable[str]) -> Numbered:
        return Numbered((str(position), text) for position, text in enumerate(texts, 1))


def read_side(source: Transcripts, side: Side, ids: bool | None = True) -> dict[str, str]:
    """The references or the best hypotheses in ``source``, by utterance id.

    ``ids`` says whether the lines of a plain text file start with an id; None finds out. Texts
    without ids come back as :class:`Numbered`.
    """
    if not isinstance(source, (str, os.PathLike)):
        return _in_memory(source, side)
    if isinstance(source, str) and " " in source and not os.path.lexists(source):
        raise file_error(source[:200], "no such file; check the path, or give texts in a list")
    if Path(source).is_dir():
        return read_transcripts(source, side)
    lines = list(read_lines(source, keep_blank=True, keep_tabs=True))
    file = TranscriptFile.of(source, lines, has_ids=ids is not False)
    if file.format == "nbest":
        return _side_of_lists(lists_in(source, file.lines), side, source)
    if file.table and file.table.id_column is None and not ids:
        return Numbered.of(text for _, _, text in file.entries(side))
    if file.format == "plain":
        _warn_of_ids(source, file.lines)
    elif ids or file.format != "kaldi" or not _lacks_ids(source, file.lines):
        return transcripts_in([file], side, source)
    return Numbered.of(line for _, line in lines)


def holds_both_sides(path: PathLike) -> bool:
    return Path(path).is_file() and TranscriptFile.read(path).holds_both_sides


def paired_in_order(references: Numbered, hypotheses: Numbered) -> Numbered:
    """The hypotheses under the numbers of their references. A blank line is an empty text."""
    spoken = [[key for key, text in side.items() if text] for side in (references, hypotheses)]
    last_spoken = max(int(keys[-1]) if keys else 0 for keys in spoken)
    if last_spoken <= min(len(references), len(hypotheses)):
        return Numbered((key, hypotheses.get(key, "")) for key in references)
    if len(spoken[0]) != len(spoken[1]):
        found = f"there are {len(references):,} references and {len(hypotheses):,} hypotheses"
        raise LmPluginError(f"{found}, with no ids; give as many of each, or give each an id")
    paired = Numbered(dict.fromkeys(references, ""))
    paired.update(zip(spoken[0], map(hypotheses.__getitem__, spoken[1])))
    return paired


def references_of(
    lists: Sequence[NbestList], path: object, transcripts: Transcripts | None = None
) -> dict[str, str]:
    """A reference for each of the lists read from ``path``: from ``transcripts``, or its own."""
    if transcripts is None:
        known = {nbest.id: nbest.ref for nbest in lists if nbest.ref is not None}
    else:
        known = read_side(transcripts, "ref")
    origin = transcripts if isinstance(transcripts, (str, os.PathLike)) else path
    return select_references(known, [nbest.id for nbest in lists], origin)


def select_references(
    known: Mapping[str, str], utterances: Collection[str], path: object
) -> dict[str, str]:
    """The references of those utterances, which ``path`` must have given."""
    if absent := [utterance for utterance in utterances if utterance not in known]:
        cure = "give a transcript file that has them all"
        raise file_error(path, f"no reference for {name_some(absent)}; {cure}")
    return {utterance: known[utterance] for utterance in utterances}


def _warn_of_ids(path: PathLike, lines: Lines) -> None:
    head = Block("".join(f"{line}\n" for _, line in lines[:100]).encode(), 1)
    if example := evident_id(head):
        found = f"the lines seem to have utterance ids, like {example!r}, which count as words"
        warn(f"{path}: {found}; give both sides ids, or neither")


def _side_of_lists(lists: Sequence[NbestList], side: Side, path: object) -> dict[str, str]:
    return references_of(lists, path) if side == "ref" else {item.id: item.best for item in lists}


def _in_memory(source: Any, side: Side) -> dict[str, str]:
    if isinstance(source, Numbered):
        return source
    if hasattr(source, "columns"):
        raise LmPluginError("a whole table was given; give its text column, like data['text']")
    if hasattr(source, "items"):
        by_id = {str(name): _text(value, side) for name, value in source.items()}
        if len(by_id) < len(source):
            raise LmPluginError("some texts share an id or an index; give each its own")
        return by_id
    items = list(source) if isinstance(source, Iterable) else [source]
    if items and all(isinstance(item, NbestList) for item in items):
        if len({item.id for item in items}) < len(items):
            raise LmPluginError("two n-best lists have the same id; give each its own")
        return _side_of_lists(items, side, "the n-best lists")
    return Numbered.of(_text(item, side) for item in items)


def _text(value: Any, side: Side) -> str:
    if isinstance(value, Hypothesis):
        return value.text
    is_list = isinstance(value, Iterable) and not isinstance(value, (str, Mapping))
    words = list(value) if is_list else [value]
    if not all(isinstance(word, str) for word in words):
        raise _not_text(value, side)
    if len(words) > 1 and any(word.split()[1:] for word in words):
        raise _not_text(value, side, "; if these are pairs of an id and a text, give dict(pairs)")
    return " ".join(words)


def _not_text(value: Any, side: Side, cure: str = "") -> LmPluginError:
    what = "reference" if side == "ref" else "hypothesis"
    return LmPluginError(f"a {what} must be a string or a list of words, not {value!r:.60}{cure}")


def _lacks_ids(path: PathLike, lines: Lines) -> bool:
    """Whether the lines evidently start with a word, not an id. Warns if so, and if in doubt."""
    split = [words for _, line in lines if (words := line.split())]
    firsts, rest = [words[0] for words in split], [word for words in split for word in words[1:]]
    in_another_case = "".join(firsts).islower() and "".join(rest).isupper()
    if in_another_case or 2 * sum(map(looks_like_id, firsts)) >= len(firsts):
        return False
    vocabulary = {word.casefold() for word in rest}
    spoken_elsewhere = sum(word.casefold() in vocabulary for word in firsts)
    if not rest or len(set(firsts)) < len(firsts) or 2 * spoken_elsewhere > len(firsts):
        warn(f"{path} has no utterance ids, so lines are paired in order; --no-ids confirms that")
        return True
    found = f"lines start with words like {firsts[0]!r}, which are taken for utterance ids"
    warn(f"{path}: {found}; add --no-ids if the text has no ids, or --ids if it has")
    return False
