"""A back-off model's arrays, laid out so that the graph can score a range of words at once.

The words that the graph predicts are numbered as its lexicon likes, and those numbers are called
*slots*. Two spellings of one word have a slot each, and a word that cannot be spelt has none.
Contexts are still made of the model's own word ids.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.export.sherpa.builder import Expanded
from lm_plugin.export.sherpa.operators import minimum
from lm_plugin.export.sherpa.storage import SortedLists, coded, packed
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.text.vocabulary import END, UNKNOWN

#: The words of the first two slots, whatever the lexicon.
SPECIAL_SLOTS = (UNKNOWN, END)
UNKNOWN_SLOT, END_SLOT = range(2)
#: The number of a context that the model lacks. It has no successors and a back-off weight of 1.
NO_CONTEXT = 0
#: A context with more successors than this is *busy*: they are too many to read at every call.
MOST_SUCCESSORS = 400


class Contexts(NamedTuple):
    """The contexts of one length, numbered from 1. A context of one word is its id plus 1."""

    #: By context: the slots that have an n-gram after it, with their log-probabilities.
    successors: SortedLists
    #: By context of one word less: the words that extend it. An entry's index is the number of
    #: the context that it makes, and its value is that context's log back-off weight.
    extensions: SortedLists
    #: float32 [contexts + 1]: those weights again, where one operator can read them.
    log_backoffs: Expanded
    #: int32 [contexts + 1]: where each one's successors end, if they are cut at MOST_SUCCESSORS.
    early_ends: Expanded
    #: int64 [contexts + 1]: how many successors each has.
    fanouts: Array
    #: int32 [contexts]: where each but ``NO_CONTEXT`` lies in its level of the model's own table.
    ngrams: Array


class NgramTables(NamedTuple):
    #: int32 [slots]: the model's id of each slot's word, and the same for the graph to read.
    words: Array
    packed_words: Expanded
    #: float32 [slots].
    unigram_log_probs: Expanded
    #: float32 [3]: those of the special slots, and a 0.
    special_log_probs: Array
    #: Shortest first.
    contexts: list[Contexts]


def build_ngram_tables(table: BackoffTable, slot_words: Array) -> NgramTables:
    """``slot_words`` has each slot's word id, and begins with ``SPECIAL_SLOTS``."""
    levels, contexts = table.ngram_set.levels, []
    shorter_numbers, shorter_count = np.ones(1, dtype=np.int32), 2
    for depth, (level, above) in enumerate(zip(levels, levels[1:])):
        log_backoffs = table.log_backoffs[depth]
        matters = (above.fanouts > 0) | (log_backoffs != 0) | (depth == 0)
        kept = np.flatnonzero(matters).astype(np.int32)
        numbers = (np.cumsum(matters) * matters).astype(np.int32)
        ngrams, slots = slots_of(above.words, slot_words)
        log_probs = table.log_probs[depth + 1][ngrams]
        owners = numbers[above.contexts[ngrams]]
        successors = SortedLists.of(len(kept) + 1, owners, slots, log_probs)
        # The first entry is NO_CONTEXT, as if it extended itself.
        columns = shorter_numbers[level.contexts[kept]], level.words[kept], log_backoffs[kept]
        extensions = SortedLists.of(shorter_count, *(np.append(0, column) for column in columns))
        fanouts = np.bincount(owners, minlength=len(kept) + 1)
        contexts.append(
            Contexts(
                successors,
                extensions,
                extensions.all_values(),
                _early_ends(successors),
                fanouts,
                kept,
            )
        )
        shorter_numbers, shorter_count = numbers, len(kept) + 1
    unigrams = table.log_probs[0][slot_words]
    specials = np.append(unigrams[: len(SPECIAL_SLOTS)], 0).astype(np.float32)
    packed_words = packed(slot_words, as_differences=True)
    return NgramTables(slot_words, packed_words, coded(unigrams), specials, contexts)


def _early_ends(successors: SortedLists) -> Expanded:
    return Expanded(
        lambda graph: minimum(graph.tensor(successors.begins) + MOST_SUCCESSORS, successors.ends)
    )


def slots_of(words: Array, slot_words: Array) -> tuple[Array, Array]:
    """Every pair of an index into ``words`` and a slot of the word there."""
    slot_counts = np.bincount(slot_words, minlength=words.max(initial=0) + 1)
    counts = slot_counts[words]
    indices = np.arange(len(words)).repeat(counts)
    copies = np.arange(len(indices)) - offsets_of(counts)[indices]
    slots_by_word = np.argsort(slot_words, kind="stable")
    return indices, slots_by_word[offsets_of(slot_counts)[words[indices]] + copies]


def log_probs_of_ending(table: BackoffTable) -> Array:
    """log P(</s> | w) for every word id."""
    words = np.arange(len(table.vocabulary), dtype=np.int32)
    return table.score(np.stack([words, np.full_like(words, END)], axis=1))
