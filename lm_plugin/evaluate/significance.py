"""Bootstrap intervals of error rates (Bisani and Ney, 2004).

Errors within a document go together, as it has one speaker and one subject. So whole documents
are resampled: resampling utterances would give intervals that are too narrow.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.evaluate.alignment import ErrorCounts
from lm_plugin.text.transcripts import group_documents, name_some

#: With fewer units than this, a bootstrap says too little about their spread.
MIN_UNITS = 6
_REPLICATES = 10_000
_DRAWS_AT_ONCE = 1 << 21


class Counted(Protocol):
    """A system's errors by utterance id, as an ``ErrorRate`` has them."""

    @property
    def counts(self) -> Mapping[str, ErrorCounts]: ...


class Interval(NamedTuple):
    """An error rate, or a difference of two, with its 95% interval, in percentage points.

    Attributes:
        value: The rate or the difference on the whole test set.
        low: The lower end of the interval.
        high: Its upper end.
        units: How many documents or utterances were resampled.
        resampled: Which of those they were: ``"documents"`` or ``"utterances"``.

    >>> lm_plugin.wer(["THE FERRY", "AT DAWN"], ["THE FAIRY", "AT DAWN"]).interval()
    Interval(value=25.0, low=0.0, high=50.0, units=2, resampled='utterances')
    """

    value: float
    low: float
    high: float
    units: int
    resampled: str

    @property
    def excludes_zero(self) -> bool:
        """Whether a difference is significant. With fewer than six units, none is."""
        return self.units >= MIN_UNITS and (self.low > 0 or self.high < 0)


def counts_by_document(
    counts: Mapping[str, ErrorCounts], documents: Mapping[str, str] | None
) -> dict[str, ErrorCounts]:
    return {
        document: ErrorCounts.total(counts[utterance] for utterance in utterances)
        for document, utterances in group_documents(counts, documents).items()
    }


def rate_interval(system: Counted, documents: Mapping[str, str] | None = None) -> Interval:
    errors, words, resampled = _units(system, documents)
    return _bootstrap(errors, words, resampled)


def paired_interval(
    before: Counted, after: Counted, documents: Mapping[str, str] | None = None
) -> Interval:
    """``after``'s error rate minus ``before``'s, both taken on the same resampled documents."""
    if unpaired := before.counts.keys() ^ after.counts.keys():
        raise LmPluginError(f"only one system has {name_some(unpaired)}; give both the same ids")
    errors_before, words, resampled = _units(before, documents)
    return _bootstrap(_units(after, documents)[0] - errors_before, words, resampled)


def _units(system: Counted, documents: Mapping[str, str] | None) -> tuple[Array, Array, str]:
    """The errors and the words of each unit that is resampled, and what those units are."""
    counts, resampled = counts_by_document(system.counts, documents), "documents"
    if len(counts) < MIN_UNITS or len(counts) == len(system.counts):
        counts, resampled = dict(system.counts), "utterances"
    errors, words = np.array([(counts[n].errors, counts[n].words) for n in sorted(counts)]).T
    return errors, words, resampled


def _bootstrap(errors: Array, words: Array, resampled: str) -> Interval:
    """Percentiles of 100 Σ errors / Σ words over units drawn with replacement; seeded."""
    rng = np.random.default_rng(0)
    units = len(words)
    rates: list[float] = []
    while len(rates) < _REPLICATES:
        count = min(_REPLICATES - len(rates), 1 + _DRAWS_AT_ONCE // units)
        drawn = rng.integers(units, size=(count, units))
        rates.extend(100 * errors[drawn].sum(axis=1) / np.maximum(words[drawn].sum(axis=1), 1))
    low, high = np.percentile(rates, [2.5, 97.5]).tolist()
    return Interval(float(100 * errors.sum() / words.sum()), low, high, units, resampled)
