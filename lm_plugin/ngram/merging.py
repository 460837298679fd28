"""Adding counts together, and moving them to another vocabulary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.runs import merge_tallies
from lm_plugin.text.vocabulary import Vocabulary


def merge_counts(
    parts: Sequence[Counts], size: int | None = None, words: Iterable[str] | None = None
) -> Counts:
    """What counting the parts' texts together would give, up to their lowest order.

    ``size`` and ``words`` limit the vocabulary as :meth:`Corpus.limited` does.
    """
    union = Vocabulary(word for part in parts for word in part.vocabulary)
    totals = np.zeros(len(union), dtype=np.int64)
    for part in parts:
        totals[union.ids(part.vocabulary)] += part.counts[0]
    vocabulary = union.limited(totals, size, words)
    new_ids = [vocabulary.ids(part.vocabulary) for part in parts]
    tally = merge_tallies([part.tally for part in parts], new_ids, len(vocabulary))
    return Counts.of(vocabulary, tally)
