"""Brown and Mercer's nested sets of words, which the tree's questions are drawn from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.progress import progress
from lm_plugin.ngram.counts import Counts

#: A class's number takes a byte for each word of a stored model.
MOST_CLASSES = 256
NO_PARENT = -1
_PASSES = 10
_SMOOTHING = 0.1


class Hierarchy(NamedTuple):
    """Nested sets, numbered as nodes: first the words, then their classes, then unions of classes.

    Classes are numbered from left to right, so each node above the words is a range of them.
    """

    #: uint8 [vocabulary]: each word's class.
    classes: Array
    #: int32 [nodes]: the next larger set, or ``NO_PARENT``.
    parents: Array
    #: int32 [nodes, 2]: each set's first class and one past its last; both 0 for a word.
    ranges: Array

    @staticmethod
    def of(classes: Array, merges: list[tuple[int, int]]) -> Hierarchy:
        """Merge number i joins two classes, or earlier unions, into the next free number."""
        class_count, word_count = len(merges) + 1, len(classes)
        members = [[number] for number in range(class_count)]
        parents = np.full(word_count + 2 * class_count - 1, NO_PARENT, dtype=np.int32)
        parents[:word_count] = word_count + classes
        for left, right in merges:
            parents[[word_count + left, word_count + right]] = word_count + len(members)
            members.append(members[left] + members[right])
        places = np.argsort(members[-1])
        ranges = np.zeros((len(parents), 2), dtype=np.int32)
        ranges[word_count:] = [(places[group[0]], places[group[-1]] + 1) for group in members]
        return Hierarchy(places[classes].astype(np.uint8), parents, ranges)

    @staticmethod
    def flat(word_count: int) -> Hierarchy:
        """No sets but the single words."""
        return Hierarchy.of(np.zeros(word_count, dtype=np.int64), [])


def brown_hierarchy(counts: Counts, class_count: int = MOST_CLASSES) -> Hierarchy:
    """Classes, and unions of them, that keep the mutual information of neighbouring words."""
    classes = np.unique(_classes(counts, class_count), return_inverse=True)[1]
    bigrams = counts.ngram_set.levels[1]
    size = classes.max() + 1
    joint = _table(classes[bigrams.contexts], classes[bigrams.words], counts.counts[1], size, size)
    return Hierarchy.of(classes, _merges(np.hstack([joint, joint.T])))


def _classes(counts: Counts, class_count: int) -> Array:
    """Start from the commonest words, and move each word to the class that predicts it best.

    That is the c with the greatest Σ_d C(w d) log P(d next | c) + C(d w) log P(d before | c).
    """
    bigrams, weights = counts.ngram_set.levels[1], counts.counts[1]
    seeds = np.argsort(-counts.counts[0], kind="stable")[:class_count]
    word_count, size = len(counts.vocabulary), len(seeds) + 1
    classes = np.full(word_count, len(seeds))
    classes[seeds] = np.arange(len(seeds))
    for _ in progress("Clustering words", range(_PASSES), unit="pass"):
        scores = np.zeros((word_count, len(seeds)), dtype=np.float32)
        for own, other in (bigrams.contexts, bigrams.words), (bigrams.words, bigrams.contexts):
            neighbours = classes[other]
            joint = _table(classes[own], neighbours, weights, size, size)[:-1] + _SMOOTHING
            log_probs = np.log(joint / joint.sum(axis=1, keepdims=True), dtype=np.float32)
            profiles = _table(own, neighbours, weights, word_count, size).astype(np.float32)
            scores += profiles @ log_probs.T
        classes = scores.argmax(axis=1)
    # A word with no neighbours, as <unk> may be, goes where most of the rarest words are.
    seen = counts.counts[0]
    classes[seen == 0] = np.bincount(classes[seen == seen[seen > 0].min()]).argmax()
    return classes


def _merges(profiles: Array) -> list[tuple[int, int]]:
    """Keep merging the two sets whose union loses the least information about its neighbours."""

    def losses_with(index: int) -> Array:
        losses = _entropy(profiles + profiles[index]) - entropies - entropies[index]
        losses[index] = np.inf
        return np.where(is_left, losses, np.inf)

    count = len(profiles)
    entropies, is_left, names = _entropy(profiles), np.ones(count, dtype=bool), list(range(count))
    losses = np.array([losses_with(index) for index in range(count)])
    merges = []
    for name in range(count, 2 * count - 1):
        kept, gone = divmod(int(losses.argmin()), count)
        merges.append((names[kept], names[gone]))
        profiles[kept] += profiles[gone]
        entropies[kept], is_left[gone], names[kept] = _entropy(profiles[kept]), False, name
        losses[gone] = losses[:, gone] = np.inf
        losses[kept] = losses[:, kept] = losses_with(kept)
    return merges


def _entropy(counts: Array) -> Array:
    """−Σ c · log(c / Σ c) along the last axis."""
    totals = counts.sum(axis=-1)
    return totals * np.log(np.maximum(totals, 1)) - (counts * np.log(np.maximum(counts, 1))).sum(-1)


def _table(rows: Array, columns: Array, weights: Array, height: int, width: int) -> Array:
    cells = rows.astype(np.int64) * width + columns
    return np.bincount(cells, weights, height * width).reshape(height, width)
