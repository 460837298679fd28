"""Finding a set R for the question "is the word j back in R?".

R is a range of the hierarchy's classes, but for some words that are *flipped* into it or out of
it. The hierarchy gives the range, and Chou's algorithm the flips. So a word that never occurred
at the node, which Chou's paper does not cover, answers as the rest of its class does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.models.tree.hierarchy import NO_PARENT, Hierarchy

#: The yes side and the no side are each smoothed by this many pseudo-counts for a word.
PRIOR_COUNT = 2.0
_TABULATED = 1 << 14


class Scratch(NamedTuple):
    """One thread's scratch space. Its nodes are those of the hierarchy."""

    #: float64: n · ln n for small n.
    n_log_n: Array
    #: uint32 [nodes + 1]: a list of the nodes whose sizes are not 0.
    touched: Array
    #: int64 [nodes]: how many of the events at hand each set has.
    sizes: Array
    #: float64 [nodes]: a set's conditional entropy, or a word's evidence for answering yes.
    scores: Array
    #: bool [nodes]: the flipped words of the question at hand.
    flipped: Array
    #: int64 [nodes]: where :attr:`Sample.runs` is kept.
    runs: Array

    @staticmethod
    def of(hierarchy: Hierarchy) -> Scratch:
        counts, size = np.arange(_TABULATED), len(hierarchy.parents)
        return Scratch(
            n_log_n=counts * np.log(np.maximum(counts, 1)),
            touched=np.zeros(size + 1, dtype=np.uint32),
            sizes=np.zeros(size, dtype=np.int64),
            scores=np.zeros(size),
            flipped=np.zeros(size, dtype=np.bool_),
            runs=np.zeros(size, dtype=np.int64),
        )


class Sample(NamedTuple):
    """The training events of one node of the tree, sorted by the word that they predict."""

    #: uint32 [events]: the earlier word that a question would ask about.
    asked: Array
    #: uint32 [events]: the word to predict.
    predicted: Array
    #: int64 [distinct predicted words + 1]: where the events of each begin.
    runs: Array


class Question(NamedTuple):
    #: uint8 [vocabulary]: each word's class.
    classes: Array
    #: The classes from ``first`` up to ``last`` answer yes.
    first: int
    last: int
    #: bool [vocabulary]: the words that answer otherwise than their class.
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
def _n_log_n(scratch: Scratch, count: int) -> float:
    return scratch.n_log_n[count] if count < _TABULATED else count * math.log(count)


@inlined
def _split_entropy(scratch: Scratch, part: int, whole: int) -> float:
    """``whole`` times the entropy of dividing it into ``part`` and the rest."""
    return _n_log_n(scratch, whole) - _n_log_n(scratch, part) - _n_log_n(scratch, whole - part)


@inlined
def _touch(scratch: Scratch, count: int, node: int, size: int) -> int:
    """Add to a node's size, list it if it is new, and return the new length of the list."""
    scratch.touched[count] = node
    count += scratch.sizes[node] == 0
    scratch.sizes[node] += size
    return count


@inlined
def _gather(hierarchy: Hierarchy, asked: Array, scratch: Scratch) -> tuple[int, int]:
    """Count the words in every set. Returns how many words, and then sets, are ``touched``."""
    words = 0
    for word in asked:
        words = _touch(scratch, words, word, 1)
    classes = words
    for word in scratch.touched[:words]:
        classes = _touch(scratch, classes, hierarchy.parents[word], scratch.sizes[word])
    count = classes
    for word_class in scratch.touched[words:classes]:
        node = hierarchy.parents[word_class]
        while node != NO_PARENT:
            count = _touch(scratch, count, node, scratch.sizes[word_class])
            node = hierarchy.parents[node]
    return words, count


@inlined
def best_set(hierarchy: Hierarchy, sample: Sample, scratch: Scratch) -> tuple[int, int]:
    """The node of the hierarchy that lowers the entropy of equation 21 most, or ``NO_PARENT``.

    It falls by N · H(answer) − Σ_w C(w) · H(answer | w). Also returns how many different words
    were asked about, which are left at the start of ``scratch.touched``.
    """
    for run in range(len(sample.runs) - 1):
        asked = sample.asked[sample.runs[run] : sample.runs[run + 1]]
        if len(asked) > 1:
            for node in scratch.touched[: _gather(hierarchy, asked, scratch)[1]]:
                scratch.scores[node] += _split_entropy(scratch, scratch.sizes[node], len(asked))
                scratch.sizes[node] = 0
    # Adding 0 gives both values of `best` one type, int64.
    best, best_gain = NO_PARENT + 0, 1e-9
    words, count = _gather(hierarchy, sample.asked, scratch)
    for node in scratch.touched[:count]:
        gain = (
            _split_entropy(scratch, scratch.sizes[node], len(sample.asked)) - scratch.scores[node]
        )
        if gain > best_gain:
            best, best_gain = node + 0, gain
        scratch.sizes[node], scratch.scores[node] = 0, 0
    return best, words


@inlined
def _odds(yes: float, no: float, yes_fraction: float) -> float:
    """log P(w | yes) / P(w | no), from w's counts on each side and the fraction of yeses."""
    return math.log((yes / yes_fraction + PRIOR_COUNT) / (no / (1 - yes_fraction) + PRIOR_COUNT))


@inlined
def chou_step(
    question: Question, sample: Sample, words: Array, margin: float, scratch: Scratch
) -> bool:
    """Move each of ``words`` to the side that better predicts what follows it, if any moves.

    The evidence for x is Σ log P(w | yes) / P(w | no) over its events, each left out of the counts
    that judge it. A word is flipped only if that goes against its class by ``margin``.
    """
    yes_fraction = yes_count(question, sample.asked) / len(sample.asked)
    if not 0 < yes_fraction < 1:
        return False
    for run in range(len(sample.runs) - 1):
        asked = sample.asked[sample.runs[run] : sample.runs[run + 1]]
        if len(asked) > 1:
            yes = yes_count(question, asked)
            if_yes = _odds(yes - 1, len(asked) - yes, yes_fraction) if yes else 0.0
            if_no = _odds(yes, len(asked) - yes - 1, yes_fraction) if yes < len(asked) else 0.0
            for word in asked:
                scratch.scores[word] += if_yes if answer(question, word) else if_no
    has_moved = False
    for word in words:
        flips = (
            -scratch.scores[word] if in_range(question, word) else scratch.scores[word]
        ) > margin
        has_moved |= flips != question.flipped[word]
        question.flipped[word], scratch.scores[word] = flips, 0
    return has_moved


@inlined
def held_out_gain(question: Question, sample: Sample, asked: Array, predicted: Array) -> float:
    """Σ log P(w | side) / P(w | node) over held-out events: the fall in equation 20."""
    yes_fraction = yes_count(question, sample.asked) / len(sample.asked)
    if not 0 < yes_fraction < 1:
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
            if_no = ((len(seen) - yes) / (1 - yes_fraction) + PRIOR_COUNT) / (
                len(seen) + PRIOR_COUNT
            )
            gain += (end - begin) * math.log(if_no) + held_yes * _odds(
                yes, len(seen) - yes, yes_fraction
            )
    return gain
