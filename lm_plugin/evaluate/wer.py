"""Word and character error rates, counted as icefall and Kaldi count them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.evaluate.alignment import Alignment, ErrorCounts, format_alignment, runs
from lm_plugin.evaluate.error_rate import ErrorRate, Missing, measure
from lm_plugin.evaluate.references import Numbered, Transcripts, paired_in_order, read_side
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.text.transcripts import document_map, group_documents

__all__ = ["Alignment", "ErrorCounts", "ErrorRate", "format_alignment", "measure", "runs", "wer"]

_AUDIO_FILE = re.compile(r"(?:.*[/\\])?(.+)\.(?:wav|flac|mp3|ogg|opus|m4a|sph)", re.IGNORECASE)


def wer(
    references: Transcripts,
    hypotheses: Transcripts,
    *,
    cer: bool = False,
    normalise: bool = False,
    missing: Missing = "delete",
    documents: PathLike | Mapping[str, str] | None = None,
    ids: bool | None = None,
) -> ErrorRate:
    """Align hypotheses with their references, and count the errors. ``.rate`` is in percent.

    Sentence markers such as ``<s>`` are not words. To compare two results, or one with a stored
    baseline, see :class:`lm_plugin.Comparison`.

    Args:
        references: What was said. This is the path of a transcript in any format that
            ``lm-plugin wer`` reads; or a mapping from utterance id to a text or a list of words;
            or n-best lists that hold references; or a list of texts, to be paired in order.
        hypotheses: What was recognised, in any of those forms. Of an n-best list, the best.
        cer: Count characters, spaces aside, and not words.
        normalise: Disregard letter case, punctuation and Unicode form.
        missing: What becomes of an utterance with no hypothesis: its words count as deletions
            (``"delete"``), it is left out (``"skip"``), or it is an error (``"refuse"``).
        documents: Each utterance's document, as a mapping or a file, for intervals and
            ``by_document()``. By default the document is the id up to its last hyphen.
        ids: Whether the lines of plain text files start with an utterance id. If not, they are
            paired in order. By default this is judged from the references.

    >>> lm_plugin.wer({"a-1": "THE FERRY LEFT US"}, {"a-1": "THE FAIRY LEFT US"}).rate
    25.0
    >>> lm_plugin.wer(["THE FERRY LEFT"], ["The ferry left."], normalise=True).rate
    0.0
    """
    references, hypotheses = _in_order(references, hypotheses), _in_order(hypotheses, references)
    refs = read_side(references, "ref", ids)
    hyps = read_side(hypotheses, "hyp", not isinstance(refs, Numbered))
    if isinstance(refs, Numbered) and isinstance(hyps, Numbered):
        hyps = paired_in_order(refs, hyps)
    elif isinstance(refs, Numbered) or isinstance(hyps, Numbered):
        side = "references" if isinstance(refs, Numbered) else "hypotheses"
        raise LmPluginError(f"only the {side} have no utterance ids; give both ids, or neither")
    elif refs.keys().isdisjoint(hyps):
        hyps = _matched_by_file_name(refs, hyps)
    named = document_map(documents)
    if named is not None:
        group_documents(refs.keys() & hyps.keys() if missing == "skip" else refs, named)
    return measure(refs, hyps, cer, missing, normalise, named)


def _in_order(side: Any, other: Any) -> Any:
    """A pandas column that is set against a list is paired with it in order, not by its index."""
    is_column = hasattr(side, "items") and hasattr(side, "tolist")
    is_list = isinstance(other, (list, tuple)) and not any(isinstance(x, NbestList) for x in other)
    return side.tolist() if is_column and is_list else side


def _matched_by_file_name(refs: dict[str, str], hyps: dict[str, str]) -> dict[str, str]:
    """The hypotheses under the references' ids, where one side says ``clips/a.wav`` for ``a``."""

    def by_stem(names: dict[str, str]) -> dict[str, str]:
        return {found[1] if (found := _AUDIO_FILE.fullmatch(n)) else n: n for n in names}

    ref_ids, hyp_ids = by_stem(refs), by_stem(hyps)
    if len(ref_ids) < len(refs) or len(hyp_ids) < len(hyps) or ref_ids.keys().isdisjoint(hyp_ids):
        return hyps
    warn("ids are matched by the names of their audio files, without folder and suffix")
    return {ref_ids.get(stem, name): hyps[name] for stem, name in hyp_ids.items()}
