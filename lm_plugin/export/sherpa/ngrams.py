"""The back-off model's equations, as operators.

A *history* is a list with the number of the context of each length, shortest first.
"""

from __future__ import annotations

from collections.abc import Sequence

from lm_plugin.export.sherpa.builder import Graph, Tensor
from lm_plugin.export.sherpa.ngram_tables import NO_CONTEXT, SPECIAL_SLOTS, Contexts, NgramTables
from lm_plugin.export.sherpa.operators import between, concatenate, minimum, put, take, unpack
from lm_plugin.text.vocabulary import BEGIN

History = Sequence[Tensor]


def start_history(tables: NgramTables) -> list[int]:
    """The history after ``<s>``."""
    return [BEGIN + 1, *[NO_CONTEXT] * len(tables.contexts)][: len(tables.contexts)]


def next_history(tables: NgramTables, history: History, slot: Tensor) -> list[Tensor]:
    """Each context is the last history's next shorter one, followed by the slot's word."""
    if not tables.contexts:
        return []
    word = take(tables.packed_words, slot)
    longer = zip(tables.contexts[1:], history)
    return [word + 1, *(contexts.extensions.find(shorter, word) for contexts, shorter in longer)]


def log_backoff(contexts: Contexts, context: Tensor) -> Tensor:
    return take(contexts.log_backoffs, context)


def log_probs(tables: NgramTables, history: History, first: Tensor, last: Tensor) -> Tensor:
    """log P(w | h) for the slots from ``first`` up to ``last``.

    P(w | h) = P(hw) if the n-gram hw is stored, and otherwise backoff(h) · P(w | h').
    """
    scores = between(tables.unigram_log_probs, first, last)
    for contexts, context in zip(tables.contexts, history):
        successors = contexts.successors
        stored = successors.narrowed(context, concatenate([first, last]))
        backed_off = scores + log_backoff(contexts, context)
        scores = put(backed_off, successors.keys(*stored) - first, successors.values(*stored))
    return scores


def first_successors(contexts: Contexts, context: Tensor) -> tuple[Tensor, Tensor]:
    """The slots and log-probabilities of a context's successors, up to ``MOST_SUCCESSORS``."""
    begin, end = take(contexts.successors.begins, context), take(contexts.early_ends, context)
    return contexts.successors.keys(begin, end), contexts.successors.values(begin, end)


def special_log_probs(graph: Graph, tables: NgramTables, history: History) -> list[Tensor]:
    """log P(<unk> | h) and log P(</s> | h). Theirs are the first slots, so there is no search."""
    # All the other successors are written to one more place, which is then dropped.
    count = len(SPECIAL_SLOTS)
    scores = graph.tensor(tables.special_log_probs)
    for contexts, context in zip(tables.contexts, history):
        slots, stored = first_successors(contexts, context)
        scores = put(scores + log_backoff(contexts, context), minimum(slots, count), stored)
    return unpack(scores, count + 1)[:count]
