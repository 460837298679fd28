"""Finding a set R for the question "is the word j back in R?".

R is a range of the hierarchy's classes, but for some words that are *flipped* into it or out of
it. The hierarchy gives the range, and Chou's algorithm the flips. So a word that never occurred
at the node, on which Chou is silent, answers as the rest of its class does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.models.tree.hierarchy import NO_PARENT, Hierarchy

#: A side's word counts are smoothed by this many of the whole node's.
PRIOR_COUNT = 2.0
_TABULATED = 1 << 14


class Room(NamedTuple):
    """One thread's scratch space, mostly with an entry for each node of the hierarchy."""

    n_log_n: Array
    touched: Array
    sizes: Array
    scores: Array
    flipped: Array
    runs: Array

    @staticmethod
    def of(hierarchy: Hierarchy) -> Room:
        counts, size = np.arange(_TABULATED), len(hierarchy.parents)
        return Room(
            n_log_n=counts * np.log(np.maximum(counts, 1)),
            touched=np.zeros(size + 1, dtype=np.uint32),
            sizes=np.zeros(size, dtype=np.int64),
            scores=np.zeros(size),
            flipped=np.zeros(size, dtype=np.bool_),
            runs=np.zeros(size, dtype=np.int64),
        )


class Sample(NamedTuple):
    """A node's events, sorted by the ``predicted`` word, which ``runs`` bounds the runs of."""

    asked: Array
    predicted: Array
    runs: Array


class Question(NamedTuple):
    classes: Array
    first: int
    last: int
    flipped: Array


@inlined
def in_range(question: Question, word: int) -> bool:
    return (question.first <= question.classes[word]) & (question.classes[word] < question.last)


@inlined
def answer(question: Question, word: int) -> bool:
    return in_range(question, word) != question.flipped[word]


@inlined
def yes_count(question: Question, asked: Array) -> int:
    count = 0
    for word in asked:
        count += answer(question, word)
    return count


@inlined
def _n_log_n(room: Room, count: int) -> float:
    return room.n_log_n[count] if count < _TABULATED else count * math.log(count)


@inlined
def _split_entropy(room: Room, part: int, whole: int) -> float:
    return _n_log_n(room, whole) - _n_log_n(room, part) - _n_log_n(room, whole - part)


@inlined
def _touch(room: Room, count: int, node: int, size: int) -> int:
    room.touched[count] = node
    count += room.sizes[node] == 0
    room.sizes[node] += size
    return count


@inlined
def _gather(hierarchy: Hierarchy, asked: Array, room: Room) -> tuple[int, int]:
    """Count the words in every set. Returns how many words, and then sets, are ``touched``."""
    words = 0
    for word in asked:
        words = _touch(room, words, word, 1)
    classes = words
    for word in room.touched[:words]:
        classes = _touch(room, classes, hierarchy.parents[word], room.sizes[word])
    count = classes
    for word_class in room.touched[words:classes]:
        node = hierarchy.parents[word_class]
        while node != NO_PARENT:
            count = _touch(room, count, node, room.sizes[word_class])
            node = hierarchy.parents[node]
    return words, count


@inlined
def best_set(hierarchy: Hierarchy, sample: Sample, room: Room) -> tuple[int, int]:
    """The node of the hierarchy that lowers the entropy of equation 21 most, or ``NO_PARENT``.

    It falls by N · H(answer) − Σ_w C(w) · H(answer | w). Also returns how many different words
    were asked about, which are left at the start of ``room.touched``.
    """
    for run in range(len(sample.runs) - 1):
        asked = sample.asked[sample.runs[run] : sample.runs[run + 1]]
        if len(asked) > 1:
            for node in room.touched[: _gather(hierarchy, asked, room)[1]]:
                room.scores[node] += _split_entropy(room, room.sizes[node], len(asked))
                room.sizes[node] = 0
    best, best_gain = NO_PARENT + 0, 1e-9
    words, count = _gather(hierarchy, sample.asked, room)
    for node in room.touched[:count]:
        gain = _split_entropy(room, room.sizes[node], len(sample.asked)) - room.scores[node]
        if gain > best_gain:
            best, best_gain = node + 0, gain
        room.sizes[node], room.scores[node] = 0, 0
    return best, words


@inlined
def _odds(yes: float, no: float, share: float) -> float:
    """log P(w | yes) / P(w | no), from w's counts on each side and the share of all yeses."""
    return math.log((yes / share + PRIOR_COUNT) / (no / (1 - share) + PRIOR_COUNT))


@inlined
def chou_step(question: Question, sample: Sample, words: Array, margin: float, room: Room) -> bool:
    """Move each of ``words`` to the side that better predicts what follows it, if any moves.

    The evidence for x is Σ log P(w | yes) / P(w | no) over its events, each left out of the counts
    that judge it. A word is flipped only if that goes against its class by ``margin``.
    """
    share = yes_count(question, sample.asked) / len(sample.asked)
    if not 0 < share < 1:
        return False
    for run in range(len(sample.runs) - 1):
        asked = sample.asked[sample.runs[run] : sample.runs[run + 1]]
        if len(asked) > 1:
            yes = yes_count(question, asked)
            if_yes = _odds(yes - 1, len(asked) - yes, share) if yes else 0.0
            if_no = _odds(yes, len(asked) - yes - 1, share) if yes < len(asked) else 0.0
            for word in asked:
                room.scores[word] += if_yes if answer(question, word) else if_no
    has_moved = False
    for word in words:
        flips = (-room.scores[word] if in_range(question, word) else room.scores[word]) > margin
        has_moved |= flips != question.flipped[word]
        question.flipped[word], room.scores[word] = flips, 0
    return has_moved


@inlined
def held_out_gain(question: Question, sample: Sample, asked: Array, predicted: Array) -> float:
    """Σ log P(w | side) / P(w | node) over held-out events: the fall in equation 20."""
    share = yes_count(question, sample.asked) / len(sample.asked)
    if not 0 < share < 1:
        return -np.inf
    gain, end = 0.0, 0
    for run in range(len(sample.runs) - 1):
        word = sample.predicted[sample.runs[run]]
        while end < len(predicted) and predicted[end] < word:
            end += 1
        begin = end
        while end < len(predicted) and predicted[end] == word:
            end += 1
        if begin < end:
            seen = sample.asked[sample.runs[run] : sample.runs[run + 1]]
            yes, held_yes = yes_count(question, seen), yes_count(question, asked[begin:end])
            if_no = ((len(seen) - yes) / (1 - share) + PRIOR_COUNT) / (len(seen) + PRIOR_COUNT)
            gain += (end - begin) * math.log(if_no) + held_yes * _odds(yes, len(seen) - yes, share)
    return gain
