"""Word and character error rates, counted as icefall and Kaldi count them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

import kaldialign

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.text.transcripts import group_documents, name_some

#: Pairs of a reference and a hypothesis word, where an empty string is a gap.
Alignment = Sequence[tuple[str, str]]
#: What becomes of an utterance that has no hypothesis.
Missing = Literal["delete", "skip", "refuse"]


class ErrorCounts(NamedTuple):
    """``words`` is the length of the reference."""

    words: int = 0
    substitutions: int = 0
    insertions: int = 0
    deletions: int = 0

    @staticmethod
    def of(alignment: Alignment) -> ErrorCounts:
        wrong = [(ref, hyp) for ref, hyp in alignment if ref != hyp]
        insertions = sum(not ref for ref, _ in wrong)
        deletions = sum(not hyp for _, hyp in wrong)
        substitutions = len(wrong) - insertions - deletions
        return ErrorCounts(len(alignment) - insertions, substitutions, insertions, deletions)

    @staticmethod
    def total(counts: Iterable[ErrorCounts]) -> ErrorCounts:
        return ErrorCounts(*map(sum, zip(*counts)))

    @property
    def errors(self) -> int:
        return self.substitutions + self.insertions + self.deletions

    @property
    def rate(self) -> float:
        """100 (S + I + D) / N. An empty reference counts as one word."""
        return 100 * self.errors / max(self.words, 1)


@dataclass(frozen=True)
class Measurement:
    """One system's output, aligned with the references.

    >>> measure({"a-1": "THE FERRY LEFT"}, {"a-1": "THE FAIRY LEFT US"}).total
    ErrorCounts(words=3, substitutions=1, insertions=1, deletions=0)
    """

    #: Empty for a baseline that keeps only counts.
    alignments: dict[str, Alignment]
    counts: dict[str, ErrorCounts]
    #: ``WER`` or ``CER``.
    metric: str
    #: Ids that have only a reference, and ids that have only a hypothesis.
    missing: list[str]
    extra: list[str]

    @property
    def total(self) -> ErrorCounts:
        return ErrorCounts.total(self.counts.values())

    @property
    def rate(self) -> float:
        return self.total.rate

    def by_document(self, documents: Mapping[str, str] | None = None) -> dict[str, ErrorCounts]:
        return {
            document: ErrorCounts.total(self.counts[utterance] for utterance in utterances)
            for document, utterances in group_documents(self.counts, documents).items()
        }

    def commonest_errors(self, count: int) -> list[tuple[tuple[str, str], int]]:
        pairs = (pair for alignment in self.alignments.values() for pair in alignment)
        return Counter((ref, hyp) for ref, hyp in pairs if ref != hyp).most_common(count)


def measure(
    references: Mapping[str, str],
    hypotheses: Mapping[str, str],
    cer: bool = False,
    missing: Missing = "delete",
) -> Measurement:
    """Align by id. Ids that only one side has are always reported."""
    absent = [utterance for utterance in references if utterance not in hypotheses]
    extra = [utterance for utterance in hypotheses if utterance not in references]
    _report_unmatched(len(references), absent, extra, missing)
    alignments = {
        utterance: align(reference, hypotheses.get(utterance, ""), cer)
        for utterance, reference in references.items()
        if missing == "delete" or utterance in hypotheses
    }
    counts = {utterance: ErrorCounts.of(pairs) for utterance, pairs in alignments.items()}
    measurement = Measurement(alignments, counts, "CER" if cer else "WER", absent, extra)
    if not measurement.total.words:
        raise LmPluginError("the references hold no words; give a line `ID WORD...` for each")
    _report_case(alignments.values())
    return measurement


def align(reference: str, hypothesis: str, cer: bool = False) -> Alignment:
    """The alignment with the fewest errors. As in icefall, any Unicode space parts words."""
    ref, hyp = reference.split(), hypothesis.split()
    if cer:
        ref, hyp = list("".join(ref)), list("".join(hyp))
    return list(zip(ref, hyp)) if ref == hyp else kaldialign.align(ref, hyp, "")


def runs(alignment: Alignment) -> list[tuple[str, str]]:
    """The alignment with neighbouring errors joined, and neighbouring correct words too."""
    groups = (list(group) for _, group in groupby(alignment, lambda pair: pair[0] == pair[1]))
    return [
        (" ".join(ref for ref, _ in group if ref), " ".join(hyp for _, hyp in group if hyp))
        for group in groups
    ]


def format_alignment(alignment: Alignment) -> str:
    """icefall's notation: ``THE (FERRY->FAIRY) LEFT (*->US)``."""
    return " ".join(
        ref if ref == hyp else f"({ref or '*'}->{hyp or '*'})" for ref, hyp in runs(alignment)
    )


def _report_unmatched(count: int, absent: list[str], extra: list[str], missing: Missing) -> None:
    if len(absent) == count:
        sides = f"the references have {name_some(absent)}, the hypotheses {name_some(extra)}"
        raise LmPluginError(f"no utterance id is in both: {sides}; give both the same ids")
    if missing == "refuse" and (absent or extra):
        lack, ids = ("hypothesis", absent) if absent else ("reference", extra)
        raise LmPluginError(f"no {lack} for {name_some(ids)}; give both sides the same ids")
    if absent:
        outcome = "their words count as deletions" if missing == "delete" else "they are left out"
        warn(f"no hypothesis for {name_some(absent)}; {outcome}")
    if extra:
        warn(f"no reference for {name_some(extra)}; they are left out")


def _report_case(alignments: Iterable[Alignment]) -> None:
    wrong = [(ref, hyp) for alignment in alignments for ref, hyp in alignment if ref != hyp]
    in_case_only = sum(ref.casefold() == hyp.casefold() for ref, hyp in wrong)
    if 2 * in_case_only > len(wrong):
        share = f"{in_case_only} of the {len(wrong)} errors"
        warn(f"{share} are only in letter case; write both sides in the same case")
