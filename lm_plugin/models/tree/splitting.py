"""The general step of growing a tree: choosing a leaf's question, and dividing its events."""

from __future__ import annotations

from typing import NamedTuple

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.models.tree.hierarchy import NO_PARENT, Hierarchy
from lm_plugin.models.tree.questions import (
    Question,
    Room,
    Sample,
    answer,
    best_set,
    chou_step,
    held_out_gain,
)

#: A leaf is a row: the ranges of its events, then its question, with ``BACK`` 0 for none, then how
#: many words that flips, and how many events of each range say yes.
BEGIN, END, HELD_BEGIN, HELD_END, BACK, FIRST, LAST, FLIPS, YES, HELD_YES = range(10)
COLUMNS = 10


class Events(NamedTuple):
    """``words[j, i]`` is the word j before event i, so ``words[0]`` is the one to predict.

    The rest is scratch space as long as the events, of which a leaf uses its own range. It leaves
    its flipped words at the start of its range of ``flips``.
    """

    words: Array
    flips: Array
    answers: Array
    spare: Array


class Rule(NamedTuple):
    """A question must gain ``split_price`` held-out nats, and ``flip_price`` for each flip."""

    chou_steps: int
    margin: float
    flip_price: float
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
def _improve(question: Question, sample: Sample, words: Array, rule: Rule, room: Room) -> bool:
    """Chou's algorithm. Says whether it changed the set."""
    steps = 0
    while steps < rule.chou_steps and chou_step(question, sample, words, rule.margin, room):
        steps += 1
    return steps > 0


@inlined
def _choose(events: Events, hierarchy: Hierarchy, rule: Rule, room: Room, leaf: Array) -> None:
    """Try each position's best set, before and after Chou's algorithm, on the held-out events."""
    own, held = slice(leaf[BEGIN], leaf[END]), slice(leaf[HELD_BEGIN], leaf[HELD_END])
    predicted, flips = events.words[0][own], events.flips[own]
    runs, best_gain = room.runs[: _find_runs(predicted, room.runs)], rule.split_price
    for back in range(1, len(events.words)):
        sample = Sample(events.words[back][own], predicted, runs)
        node, word_count = best_set(hierarchy, sample, room)
        if node == NO_PARENT:
            continue
        words, (first, last) = room.touched[:word_count], hierarchy.ranges[node]
        question = Question(hierarchy.classes, first, last, room.flipped)
        room.flipped[node] = first == last
        for attempt in range(2):
            if attempt and not _improve(question, sample, words, rule, room):
                break
            gain = held_out_gain(question, sample, events.words[back][held], events.words[0][held])
            for word in words:
                gain -= rule.flip_price * room.flipped[word]
            if gain > best_gain:
                best_gain, leaf[BACK], leaf[FIRST], leaf[LAST] = gain, back, first, last
                leaf[FLIPS] = 0
                for word in words:
                    flips[leaf[FLIPS]] = word
                    leaf[FLIPS] += room.flipped[word]
        for word in words:
            room.flipped[word] = False


@inlined
def _divide(events: Events, question: Question, back: int, begin: int, end: int) -> int:
    """Put the events that say yes first, both kinds still in order, and count them."""
    answers, spare = events.answers[begin:end], events.spare[begin:end]
    for index, word in enumerate(events.words[back][begin:end]):
        answers[index] = answer(question, word)
    yes = 0
    for position in range(len(events.words)):
        words, yes = events.words[position][begin:end], 0
        for index in range(len(words)):
            words[yes] = spare[index - yes] = words[index]
            yes += answers[index]
        for index in range(yes, len(words)):
            words[index] = spare[index - yes]
    return yes


@kernel
def split_leaves(
    events: Events, hierarchy: Hierarchy, rule: Rule, room: Room, leaves: Array
) -> None:
    """Fill in the rest of each leaf's row from its ranges, and divide those that get a question."""
    for leaf in leaves:
        if leaf[HELD_BEGIN] < leaf[HELD_END]:
            _choose(events, hierarchy, rule, room, leaf)
        if leaf[BACK]:
            flips = events.flips[leaf[BEGIN] : leaf[BEGIN] + leaf[FLIPS]]
            for word in flips:
                room.flipped[word] = True
            question = Question(hierarchy.classes, leaf[FIRST], leaf[LAST], room.flipped)
            leaf[YES] = _divide(events, question, leaf[BACK], leaf[BEGIN], leaf[END])
            leaf[HELD_YES] = _divide(events, question, leaf[BACK], leaf[HELD_BEGIN], leaf[HELD_END])
            for word in flips:
                room.flipped[word] = False
