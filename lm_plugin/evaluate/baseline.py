"""The stored output that a regression test compares with.

It is a transcript, which diffs well and follows corrected references. Where a corpus's licence
keeps its words out of a repository, it is each utterance's error counts instead.
"""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.evaluate.alignment import ErrorCounts
from lm_plugin.evaluate.error_rate import ErrorRate, measure
from lm_plugin.text.lines import read_lines
from lm_plugin.text.transcripts import format_transcripts, name_some, read_transcripts

_SIGNATURE = ";; lm-plugin error counts"
_HEADER = _SIGNATURE + ", version 1, {metric}: id, length, substitutions, insertions, deletions"


def write_baseline(path: PathLike, system: ErrorRate, counts_only: bool = False) -> None:
    """Store a system's output, for later ones to be compared with.

    Args:
        path: The file to write.
        system: What :func:`lm_plugin.wer` returned.
        counts_only: Store each utterance's error counts, and none of its words.

    >>> result = lm_plugin.wer({"a-1": "THE FERRY LEFT"}, {"a-1": "THE FAIRY LEFT"})
    >>> lm_plugin.write_baseline("baseline.txt", result)
    >>> lm_plugin.Comparison.with_baseline("baseline.txt", result).regression() is None
    True
    """
    names = sorted(system.counts)
    if counts_only:
        rows = {name: " ".join(map(str, system.counts[name])) for name in names}
        write_text(path, f"{_HEADER.format(metric=_metric(system))}\n{format_transcripts(rows)}")
    else:
        write_text(path, format_transcripts({n: system.hypotheses.get(n, "") for n in names}))


def read_baseline(path: PathLike, system: ErrorRate, how_to_store: str) -> ErrorRate:
    """The baseline, measured as ``system`` was. Messages give ``how_to_store`` as the cure."""
    if not Path(path).exists():
        raise file_error(path, f"there is no baseline yet; store one with {how_to_store}")
    # It is read twice. A pipe would hide its header, and its counts would pass for words.
    if not Path(path).is_file():
        raise file_error(path, "is not a regular file; save the baseline in one")
    cure = f"store it again with {how_to_store}"
    references = {name: system.references[name] for name in system.counts}
    stored = read_transcripts(path, "hyp")
    # Counted as deletions, the baseline's gaps would let any system pass.
    if absent := references.keys() - stored.keys():
        raise file_error(path, f"lacks {name_some(absent)}; {cure}")
    _, header = next(read_lines(path), (0, ""))
    if not header.startswith(_SIGNATURE):
        hypotheses, cer = {name: stored[name] for name in references}, system.metric == "CER"
        return measure(references, hypotheses, cer, "refuse", system.normalised, system.documents)

    if header != _HEADER.format(metric=_metric(system)):
        raise file_error(path, f"does not hold version 1 counts of {_metric(system)}; {cure}", 1)
    counts = {}
    for name in references:
        if not re.fullmatch(r"[0-9]{1,9}( [0-9]{1,9}){3}", stored[name]):
            raise file_error(path, f"the line of {name} is not four counts; {cure}")
        counts[name] = ErrorCounts(*map(int, stored[name].split()))
    if stale := [name for name in counts if counts[name].words != system.counts[name].words]:
        raise file_error(path, f"was counted on other references for {name_some(stale)}; {cure}")
    return dataclasses.replace(
        system, counts=counts, alignments={}, hypotheses={}, missing=[], extra=[]
    )


def _metric(system: ErrorRate) -> str:
    return f"normalised {system.metric}" if system.normalised else system.metric
