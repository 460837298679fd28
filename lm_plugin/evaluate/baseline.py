"""The stored output that a regression test compares with.

It is a transcript, which diffs well and follows corrected references. Where a corpus's licence
keeps its words out of a repository, it is each utterance's error counts instead.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.evaluate.wer import ErrorCounts, Measurement, measure
from lm_plugin.text.lines import read_lines
from lm_plugin.text.transcripts import format_transcripts, name_some, read_transcripts

_SIGNATURE = ";; lm-plugin error counts"
_HEADER = _SIGNATURE + ", version 1, {metric}: id, length, substitutions, insertions, deletions"


def write_baseline(
    path: PathLike, system: Measurement, hypotheses: Mapping[str, str] | None
) -> None:
    """Store the ``hypotheses`` that ``system`` measured or, without them, its counts."""
    if hypotheses is None:
        rows = {name: " ".join(map(str, system.counts[name])) for name in sorted(system.counts)}
        write_text(path, f"{_HEADER.format(metric=system.metric)}\n{format_transcripts(rows)}")
    else:
        write_text(
            path, format_transcripts({name: hypotheses[name] for name in sorted(hypotheses)})
        )


def read_baseline(
    path: PathLike, references: Mapping[str, str], system: Measurement, update_flag: str
) -> Measurement:
    """The baseline, measured as ``system`` was. Messages name the caller's ``update_flag``."""
    if not Path(path).exists():
        raise file_error(path, f"there is no baseline yet; store one with {update_flag}")
    # It is read twice. A pipe would hide its header, and its counts would pass for words.
    if not Path(path).is_file():
        raise file_error(path, "is not a regular file; save the baseline in one")
    cure = f"store it again with {update_flag}"
    stored = read_transcripts(path, "hyp")
    # Counted as deletions, the baseline's gaps would let any system pass.
    if absent := references.keys() - stored.keys():
        raise file_error(path, f"lacks {name_some(absent)}; {cure}")
    _, header = next(read_lines(path), (0, ""))
    if not header.startswith(_SIGNATURE):
        return measure(references, {n: stored[n] for n in references}, system.metric == "CER")

    if header != _HEADER.format(metric=system.metric):
        raise file_error(path, f"does not hold version 1 counts of {system.metric}; {cure}", 1)
    counts = {}
    for name in references:
        if not re.fullmatch(r"[0-9]{1,9}( [0-9]{1,9}){3}", stored[name]):
            raise file_error(path, f"the line of {name} is not four counts; {cure}")
        counts[name] = ErrorCounts(*map(int, stored[name].split()))
    if stale := [name for name in counts if counts[name].words != system.counts[name].words]:
        raise file_error(path, f"was counted on other references for {name_some(stale)}; {cure}")
    return Measurement({}, counts, system.metric, [], [])
