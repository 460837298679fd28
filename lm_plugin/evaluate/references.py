"""References and hypotheses from transcripts or from n-best lists, whichever the user has."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_readers import read_nbest
from lm_plugin.text.transcripts import Side, is_recogs, name_some, read_transcripts


def read_side(path: PathLike, side: Side) -> dict[str, str]:
    """A transcript file, or the references or best hypotheses of a ``.jsonl`` file of lists."""
    if not _holds_lists(path):
        return read_transcripts(path, side)
    lists = read_nbest(path)
    return references_of(lists, path) if side == "ref" else {item.id: item.best for item in lists}


def holds_both_sides(path: PathLike) -> bool:
    return _holds_lists(path) or is_recogs(path)


def references_of(
    lists: Sequence[NbestList], path: PathLike, transcripts: PathLike | None = None
) -> dict[str, str]:
    """A reference for each of the lists read from ``path``: from ``transcripts``, or its own."""
    if transcripts is None:
        known = {nbest.id: nbest.ref for nbest in lists if nbest.ref is not None}
    else:
        known = read_side(transcripts, "ref")
    return select_references(known, [nbest.id for nbest in lists], transcripts or path)


def select_references(
    known: Mapping[str, str], utterances: Collection[str], path: PathLike
) -> dict[str, str]:
    if absent := [utterance for utterance in utterances if utterance not in known]:
        cure = "give a transcript file that has them all"
        raise file_error(path, f"no reference for {name_some(absent)}; {cure}")
    return {utterance: known[utterance] for utterance in utterances}


def _holds_lists(path: PathLike) -> bool:
    return ".jsonl" in Path(path).suffixes
