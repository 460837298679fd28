"""Adding counts together, and moving them to another vocabulary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blockwise
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.tallies import merge_tallies
from lm_plugin.text.vocabulary import UNKNOWN, Vocabulary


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
    return _merged(parts, vocabulary)


def with_commonest_words(counts: Counts, size: int, exact_above: int) -> Counts:
    """``merge_counts([counts], size)``, but sooner, as only the frequent n-grams have to be right.

    Every n-gram of the result that occurs more than ``exact_above`` times is there, with its
    count. A rarer one may be missing, or have too low a count.
    """
    vocabulary = counts.vocabulary.limited(counts.counts[0], size)
    if exact_above:
        becomes_unknown = vocabulary.ids(counts.vocabulary) == UNKNOWN
        counts = counts.subset(_may_be_frequent(counts, becomes_unknown, exact_above))
    return _merged([counts], vocabulary)


def _merged(parts: Sequence[Counts], vocabulary: Vocabulary) -> Counts:
    new_ids = [vocabulary.ids(part.vocabulary) for part in parts]
    tally = merge_tallies([part.tally for part in parts], new_ids, len(vocabulary))
    return Counts.of(vocabulary, tally)


def _may_be_frequent(counts: Counts, becomes_unknown: Array, cutoff: int) -> list[Array]:
    """Masks of the n-grams that may occur more than ``cutoff`` times once words become ``<unk>``.

    A rare one may if it has such a word, since others then add to it. It cannot if its context or
    its suffix cannot, which also keeps the masks closed.
    """
    keep, has_unknown = [np.ones(len(becomes_unknown), dtype=bool)], becomes_unknown
    for level, seen in zip(counts.ngram_set.levels[1:], counts.counts[1:]):
        has_unknown = blockwise(
            partial(_has_unknown, has_unknown, becomes_unknown), level.contexts, level.words
        )
        is_kept = partial(_is_kept, keep[-1], cutoff)
        keep.append(blockwise(is_kept, seen, has_unknown, level.contexts, level.suffixes))
    return keep


def _has_unknown(by_context: Array, by_word: Array, contexts: Array, words: Array) -> Array:
    return by_context.take(contexts) | by_word.take(words)


def _is_kept(
    below: Array, cutoff: int, seen: Array, has_unknown: Array, contexts: Array, suffixes: Array
) -> Array:
    keep = seen > cutoff
    others = np.flatnonzero(has_unknown & ~keep)
    keep[others] = below[contexts[others]] & below[suffixes[others]]
    return keep
