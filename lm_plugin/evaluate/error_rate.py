"""A system's output aligned with the references, and the rates that follow from that."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from lm_plugin.base.errors import LmPluginError, unknown_name, warn
from lm_plugin.evaluate.alignment import Alignment, ErrorCounts, align
from lm_plugin.evaluate.orthography import normalised, warn_of_orthography, without_markers
from lm_plugin.evaluate.significance import Interval, counts_by_document, rate_interval
from lm_plugin.text.transcripts import name_some

#: What becomes of an utterance that has no hypothesis.
Missing = Literal["delete", "skip", "refuse"]
MISSING = ("delete", "skip", "refuse")


@dataclass(frozen=True, repr=False)
class ErrorRate:
    """What :func:`lm_plugin.wer` returns: one system's errors, utterance by utterance.

    Attributes:
        counts: Each utterance's :class:`ErrorCounts`, by id.
        alignments: Each utterance's pairs of a reference word and a hypothesis word, in which an
            empty string is a gap. A baseline that keeps only counts has none.
        metric: ``"WER"`` or ``"CER"``.
        normalised: Whether letter case, punctuation and Unicode form were disregarded.
        references: The references by id, as they were given.
        hypotheses: The hypotheses by id, as they were given.
        documents: Each utterance's document, or None if the ids say that.
        missing: The ids that have a reference and no hypothesis.
        extra: The ids that have a hypothesis and no reference.

    >>> result = lm_plugin.wer({"a-1": "THE FERRY LEFT"}, {"a-1": "THE FAIRY LEFT"})
    >>> result
    <%WER 33.33 [ 1 / 3, 0 ins, 0 del, 1 sub ]>
    >>> result.commonest_errors(1), result.by_document()["a"].errors
    ([(('FERRY', 'FAIRY'), 1)], 1)
    """

    counts: dict[str, ErrorCounts]
    alignments: dict[str, Alignment]
    metric: str
    normalised: bool = False
    references: Mapping[str, str] = field(default_factory=dict)
    hypotheses: Mapping[str, str] = field(default_factory=dict)
    documents: Mapping[str, str] | None = None
    missing: list[str] = field(default_factory=list)
    extra: list[str] = field(default_factory=list)

    @property
    def total(self) -> ErrorCounts:
        """The counts of all utterances together."""
        return ErrorCounts.total(self.counts.values())

    @property
    def rate(self) -> float:
        """The error rate, in percent."""
        return self.total.rate

    def interval(self) -> Interval:
        """The rate with its 95% bootstrap interval."""
        return rate_interval(self, self.documents)

    def by_document(self) -> dict[str, ErrorCounts]:
        """The counts of each document."""
        return counts_by_document(self.counts, self.documents)

    def commonest_errors(self, count: int = 10) -> list[tuple[tuple[str, str], int]]:
        """The commonest pairs of what was said and what was recognised, with how often each occurs.

        Args:
            count: How many pairs to give.
        """
        pairs = (pair for alignment in self.alignments.values() for pair in alignment)
        return Counter((ref, hyp) for ref, hyp in pairs if ref != hyp).most_common(count)

    def __str__(self) -> str:
        """Laid out as Kaldi's line, so that scripts which parse that one still work."""
        total = self.total
        return (
            f"%{self.metric} {total.rate:.2f} [ {total.errors} / {total.words}, "
            f"{total.insertions} ins, {total.deletions} del, {total.substitutions} sub ]"
        )

    def __repr__(self) -> str:
        return f"<{self}>"


def measure(
    references: Mapping[str, str],
    hypotheses: Mapping[str, str],
    cer: bool = False,
    missing: Missing = "delete",
    normalise: bool = False,
    documents: Mapping[str, str] | None = None,
) -> ErrorRate:
    """:func:`lm_plugin.wer` of texts that have been read. Ids on one side only are reported."""
    if missing not in MISSING:
        raise LmPluginError(unknown_name("value of missing", missing, MISSING))
    absent = [utterance for utterance in references if utterance not in hypotheses]
    extra = [utterance for utterance in hypotheses if utterance not in references]
    _report_unmatched(len(references), absent, extra, missing)
    pairs = {
        name: (as_compared(text, normalise), as_compared(hypotheses.get(name, ""), normalise))
        for name, text in references.items()
        if missing == "delete" or name in hypotheses
    }
    if not any(reference.strip() for reference, _ in pairs.values()):
        raise LmPluginError("the references hold no words; give a line `ID WORD...` for each")
    if not normalise:
        warn_of_orthography(pairs.values())
    alignments = {name: align(*pair, cer) for name, pair in pairs.items()}
    counts = {name: ErrorCounts.of(alignment) for name, alignment in alignments.items()}
    metric = "CER" if cer else "WER"
    return ErrorRate(
        counts, alignments, metric, normalise, references, hypotheses, documents, absent, extra
    )


def as_compared(text: str, normalise: bool = False) -> str:
    """The form in which a reference or a hypothesis is aligned."""
    return normalised(without_markers(text)) if normalise else without_markers(text)


def _report_unmatched(count: int, absent: list[str], extra: list[str], missing: Missing) -> None:
    if len(absent) == count > 0:
        sides = f"the references have {name_some(absent)}, the hypotheses {name_some(extra)}"
        cure = "give both the same ids or, if the lines have no ids, add --no-ids"
        raise LmPluginError(f"no utterance id is in both: {sides}; {cure}")
    if missing == "refuse" and (absent or extra):
        lack, ids = ("hypothesis", absent) if absent else ("reference", extra)
        raise LmPluginError(f"no {lack} for {name_some(ids)}; give both sides the same ids")
    if absent:
        outcome = "their words count as deletions" if missing == "delete" else "they are left out"
        warn(f"no hypothesis for {name_some(absent)}; {outcome}")
    if extra:
        warn(f"no reference for {name_some(extra)}; they are left out")
