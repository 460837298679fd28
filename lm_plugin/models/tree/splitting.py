"""The general step of growing a tree: choosing a leaf's question, and dividing its events."""

from __future__ import annotations

from typing import NamedTuple

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.models.tree.hierarchy import NO_PARENT, Hierarchy
from lm_plugin.models.tree.questions import (
    Question,
    Sample,
    Scratch,
    answer,
    best_set,
    chou_step,
    held_out_gain,
)

# While it is being split, a leaf is a row of int64 with these columns.
#: The range of its training events, and that of its held-out ones.
BEGIN, END, HELD_BEGIN, HELD_END = range(4)
#: Its question: how far back it asks (0 for none), its classes, and how many words it flips.
DISTANCE, FIRST, LAST, FLIPS = range(4, 8)
#: How many of its training events, and of its held-out ones, answer yes.
YES, HELD_YES = range(8, 10)
COLUMNS = 10


class Events(NamedTuple):
    """All the events, and scratch space as long, of which each leaf uses its own range."""

    #: uint32 [order, events]: ``words[j, i]`` is the word j before event i, so ``words[0]`` has the
    #: words to predict.
    words: Array
    #: uint32 [events]: a leaf leaves its flipped words at the start of its range.
    flips: Array
    #: bool [events]: each event's answer to its leaf's question.
    answers: Array
    #: uint32 [events]: holds the events that answer no while a leaf is divided.
    spare: Array


class Criteria(NamedTuple):
    """What a question must do to be asked. Prices are in nats of held-out text."""

    #: The most rounds of Chou's algorithm.
    chou_steps: int
    #: The evidence in nats that flips a word.
    margin: float
    #: What the question must gain for each word that it flips.
    flip_price: float
    #: What it must gain beyond that.
    split_price: float


@inlined
def _find_runs(predicted: Array, runs: Array) -> int:
    """Write the bounds of each word's run, and say how many bounds there are."""
    count = 0
    for index in range(len(predicted)):
        if index == 0 or predicted[index] != predicted[index - 1]:
            runs[count] = index
            count += 1
    runs[count] = len(predicted)
    return count + 1


@inlined
def _improve(
    question: Question, sample: Sample, words: Array, criteria: Criteria, scratch: Scratch
) -> bool:
    """Chou's algorithm. Says whether it changed the set."""
    steps = 0
    while steps < criteria.chou_steps and chou_step(
        question, sample, words, criteria.margin, scratch
    ):
        steps += 1
    return steps > 0


@inlined
def _choose(
    events: Events, hierarchy: Hierarchy, criteria: Criteria, scratch: Scratch, leaf: Array
) -> None:
    """Try each position's best set, before and after Chou's algorithm, on the held-out events."""
    own, held = slice(leaf[BEGIN], leaf[END]), slice(leaf[HELD_BEGIN], leaf[HELD_END])
    predicted, flips = events.words[0][own], events.flips[own]
    runs, best_gain = scratch.runs[: _find_runs(predicted, scratch.runs)], criteria.split_price
    for distance in range(1, len(events.words)):
        sample = Sample(events.words[distance][own], predicted, runs)
        node, word_count = best_set(hierarchy, sample, scratch)
        if node == NO_PARENT:
            continue
        words, (first, last) = scratch.touched[:word_count], hierarchy.ranges[node]
        question = Question(hierarchy.classes, first, last, scratch.flipped)
        # A set of one word has no classes, so it is that word flipped.
        scratch.flipped[node] = first == last
        for attempt in range(2):
            if attempt and not _improve(question, sample, words, criteria, scratch):
                break
            gain = held_out_gain(
                question, sample, events.words[distance][held], events.words[0][held]
            )
            for word in words:
                gain -= criteria.flip_price * scratch.flipped[word]
            if gain > best_gain:
                best_gain, leaf[DISTANCE], leaf[FIRST], leaf[LAST] = gain, distance, first, last
                leaf[FLIPS] = 0
                for word in words:
                    flips[leaf[FLIPS]] = word
                    leaf[FLIPS] += scratch.flipped[word]
        for word in words:
            scratch.flipped[word] = False


@inlined
def _divide(events: Events, question: Question, distance: int, begin: int, end: int) -> int:
    """Put the events that say yes first, both kinds still in order, and count them."""
    answers, spare = events.answers[begin:end], events.spare[begin:end]
    for index, word in enumerate(events.words[distance][begin:end]):
        answers[index] = answer(question, word)
    yes = 0
    for position in range(len(events.words)):
        words, yes = events.words[position][begin:end], 0
        for index in range(len(words)):
            # Writing to both places, and moving on in only one, saves a branch.
            words[yes] = spare[index - yes] = words[index]
            yes += answers[index]
        for index in range(yes, len(words)):
            words[index] = spare[index - yes]
    return yes


@kernel
def split_leaves(
    events: Events, hierarchy: Hierarchy, criteria: Criteria, scratch: Scratch, leaves: Array
) -> None:
    """Fill in the rest of each leaf's row from its ranges, and divide those that get a question."""
    for leaf in leaves:
        if leaf[HELD_BEGIN] < leaf[HELD_END]:
            _choose(events, hierarchy, criteria, scratch, leaf)
        if leaf[DISTANCE]:
            flips = events.flips[leaf[BEGIN] : leaf[BEGIN] + leaf[FLIPS]]
            for word in flips:
                scratch.flipped[word] = True
            question = Question(hierarchy.classes, leaf[FIRST], leaf[LAST], scratch.flipped)
            leaf[YES] = _divide(events, question, leaf[DISTANCE], leaf[BEGIN], leaf[END])
            leaf[HELD_YES] = _divide(
                events, question, leaf[DISTANCE], leaf[HELD_BEGIN], leaf[HELD_END]
            )
            for word in flips:
                scratch.flipped[word] = False
