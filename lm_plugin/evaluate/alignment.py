"""Aligning a hypothesis with its reference as icefall and Kaldi do, and counting the errors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import kaldialign

#: Pairs of a reference word and a hypothesis word, in which an empty string is a gap.
Alignment = Sequence[tuple[str, str]]

# kaldialign fills a table of 4 bytes for each pair of words. This many pairs take 64 MB.
_LARGEST_TABLE = 1 << 24
# A longer utterance is cut once in each stretch of this many aligned words.
_STRETCH = 500


class ErrorCounts(NamedTuple):
    """The errors of one utterance, or of many together.

    Attributes:
        words: The length of the reference, in characters where those are counted.
        substitutions: Reference words that came out as another word.
        insertions: Hypothesis words that stand for no reference word.
        deletions: Reference words that came out as nothing.

    >>> counts = lm_plugin.wer(["THE FERRY LEFT AT DAWN"], ["THE FAIRY LEFT DAWN"]).total
    >>> counts, counts.errors, counts.rate
    (ErrorCounts(words=5, substitutions=1, insertions=0, deletions=1), 2, 40.0)
    """

    words: int = 0
    substitutions: int = 0
    insertions: int = 0
    deletions: int = 0

    @staticmethod
    def of(alignment: Alignment) -> ErrorCounts:
        """The errors in an ``alignment``."""
        wrong = [(ref, hyp) for ref, hyp in alignment if ref != hyp]
        insertions = sum(not ref for ref, _ in wrong)
        deletions = sum(not hyp for _, hyp in wrong)
        substitutions = len(wrong) - insertions - deletions
        return ErrorCounts(len(alignment) - insertions, substitutions, insertions, deletions)

    @staticmethod
    def total(counts: Iterable[ErrorCounts]) -> ErrorCounts:
        """The sum of several ``counts``."""
        return ErrorCounts(*map(sum, zip(*counts)))

    @property
    def errors(self) -> int:
        """Substitutions, insertions and deletions together."""
        return self.substitutions + self.insertions + self.deletions

    @property
    def rate(self) -> float:
        """100 (S + I + D) / N, in percent. An empty reference counts as one word."""
        return 100 * self.errors / max(self.words, 1)


def align(reference: str, hypothesis: str, cer: bool = False) -> Alignment:
    """An alignment with the fewest errors, in memory that grows linearly with the length.

    As in icefall, any Unicode space parts words. With ``cer``, characters are aligned.
    """
    ref, hyp = reference.split(), hypothesis.split()
    if cer:
        ref, hyp = list("".join(ref)), list("".join(hyp))
    if ref == hyp:
        return list(zip(ref, hyp))
    if len(ref) * len(hyp) <= _LARGEST_TABLE:
        return kaldialign.align(ref, hyp, "")
    cuts = _cuts(ref, hyp)
    pieces = ((ref[r0:r1], hyp[h0:h1]) for (r0, h0), (r1, h1) in zip(cuts, cuts[1:]))
    return [pair for piece in pieces for pair in kaldialign.align(*piece, "")]


def _cuts(ref: list[str], hyp: list[str]) -> list[tuple[int, int]]:
    """Pairs of positions that cut a long utterance into pieces which can be aligned separately.

    RapidFuzz finds a best alignment in linear memory, but where several are equally good it
    chooses another than Kaldi would, and so splits the same total differently into substitutions,
    insertions and deletions. Its alignment is therefore only used to cut, which cannot change the
    total. Cuts go in the middle of the longest runs of correct words, where best alignments agree.
    """
    from rapidfuzz.distance import Levenshtein

    numbers: dict[str, int] = {}
    coded = [[numbers.setdefault(word, len(numbers)) for word in side] for side in (ref, hyp)]
    # Given a guess at the distance, it searches a band around the diagonal and widens that.
    blocks = Levenshtein.opcodes(*coded, score_hint=_STRETCH)
    # For each stretch, the length of its best run of correct words and the middle of that run.
    best: dict[int, tuple[int, int, int]] = {}
    done = 0
    for tag, ref_start, ref_end, hyp_start, hyp_end in blocks.as_list():
        length = max(ref_end - ref_start, hyp_end - hyp_start)
        for offset in range(0, length, _STRETCH):
            middle = offset + min(length - offset, _STRETCH) // 2
            place = min(ref_start + middle, ref_end), min(hyp_start + middle, hyp_end)
            stretch, candidate = (done + middle) // _STRETCH, (length * (tag == "equal"), *place)
            best[stretch] = max(best.get(stretch, candidate), candidate)
        done += length
    return [(0, 0), *((r, h) for _, r, h in best.values()), (len(ref), len(hyp))]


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
