"""Growing a tree until no question helps on held-out text."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import thread_map
from lm_plugin.models.tree import splitting as columns
from lm_plugin.models.tree.hierarchy import Hierarchy
from lm_plugin.models.tree.questions import Scratch
from lm_plugin.models.tree.shape import Shape
from lm_plugin.models.tree.splitting import Criteria, Events, split_leaves
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN

_CHOU_STEPS = 4
# In nats: the least evidence that flips a word. Less than this does not carry over to new text.
LEAST_MARGIN = 3.0
# What a flip and a question must save, as multiples of what a stored word must.
_FLIP_COST, _QUESTION_COST = 2.0, 12.0
# Runs of sentences are held out, as a lone sentence has too much in common with its neighbours.
_HELD_OUT_ONE_IN, _HELD_OUT_RUNS = 5, 200
_EVENTS_PER_TASK = 1 << 18


class GrownTree(NamedTuple):
    """A tree with its training *events*: each word of the text to predict, with those before it."""

    shape: Shape
    #: int64 [events]: the leaf that each event reaches.
    leaves: Array
    #: int32 [events]: the word that it predicts.
    words: Array


def grow(
    corpus: Corpus,
    held_out: Corpus | None,
    hierarchy: Hierarchy,
    order: int,
    use_chou: bool,
    price: float,
) -> GrownTree:
    """``price`` is the nats that a stored word must save. With 0, any held-out gain will do."""
    words, boundary = _events(corpus, held_out, order)
    total = words.shape[1]
    events = Events(words, np.empty_like(words[0]), np.empty(total, bool), np.empty_like(words[0]))
    held_price = price * (total - boundary) / len(corpus.ids)
    margin = max(LEAST_MARGIN, _FLIP_COST * price)
    criteria = Criteria(
        _CHOU_STEPS if use_chou else 0, margin, _FLIP_COST * held_price, _QUESTION_COST * held_price
    )

    levels, flips, ranges = [], [], np.array([[0, boundary, boundary, total]])
    with progress("Growing the tree", total=total, unit="word") as bar:
        while len(ranges):
            level = _split_level(events, hierarchy, criteria, ranges)
            asking = level[level[:, columns.DISTANCE] > 0]
            levels.append(level)
            flips.append(_sorted_flips(events, asking))
            bar.update(int(_sizes(level).sum() - _sizes(asking).sum()))
            bar.set_postfix(depth=len(levels), refresh=False)
            ranges = _children(asking)

    nodes = np.concatenate(levels)
    asking = nodes[nodes[:, columns.DISTANCE] > 0]
    sets = (
        asking[:, [columns.FIRST, columns.LAST]],
        offsets_of(asking[:, columns.FLIPS]),
        np.concatenate(flips),
    )
    counted = slice(total if held_out is None else boundary)
    shape = Shape(hierarchy.classes, nodes[:, columns.DISTANCE], *sets)
    return GrownTree(shape, _leaf_of_events(nodes)[counted], words[0, counted].astype(np.int32))


def _events(corpus: Corpus, held_out: Corpus | None, order: int) -> tuple[Array, int]:
    """The events to find questions on, then those held out, and where the latter begin."""
    starts = corpus.sentence_starts
    if held_out is None:
        run = max((len(starts) - 1) // (_HELD_OUT_ONE_IN * _HELD_OUT_RUNS), 1)
        chosen = np.arange(len(starts) - 1) // run % _HELD_OUT_ONE_IN == _HELD_OUT_ONE_IN - 1
        ids, is_held = corpus.ids, chosen.repeat(np.diff(starts))
    else:
        ids = np.concatenate([corpus.ids, held_out.with_vocabulary(corpus.vocabulary).ids])
        is_held = np.arange(len(ids)) >= len(corpus.ids)
    # One sort orders the positions by part (training, then held out), by word, and by position.
    keys = (is_held.astype(np.int64) * len(corpus.vocabulary) + ids) * len(ids)
    keys += np.arange(len(ids))
    positions = np.sort(keys[ids != BEGIN]) % len(ids)
    boundary = len(positions) - int(np.count_nonzero(is_held[positions]))
    words = np.empty((order, len(positions)), dtype=np.uint32)
    for column in words:
        column[:] = ids[positions]
        # Every word before a sentence's start is <s>.
        positions -= column != BEGIN
    return words, boundary


def _split_level(events: Events, hierarchy: Hierarchy, criteria: Criteria, ranges: Array) -> Array:
    level = np.zeros((len(ranges), columns.COLUMNS), dtype=np.int64)
    level[:, : ranges.shape[1]] = ranges
    cuts = np.flatnonzero(np.diff(offsets_of(_sizes(level))[:-1] // _EVENTS_PER_TASK)) + 1

    def split(leaves: Array) -> None:
        split_leaves(events, hierarchy, criteria, Scratch.of(hierarchy), leaves)

    list(thread_map(split, np.split(level, cuts), None if len(cuts) else 1))
    return level


def _sizes(nodes: Array) -> Array:
    """How many events each node has, held out or not."""
    return np.diff(nodes[:, : columns.DISTANCE])[:, [columns.BEGIN, columns.HELD_BEGIN]].sum(axis=1)


def _children(asking: Array) -> Array:
    """The ranges of each node's yes and no."""
    children = asking[:, : columns.DISTANCE].repeat(2, axis=0)
    cuts = (
        asking[:, [columns.BEGIN, columns.HELD_BEGIN]] + asking[:, [columns.YES, columns.HELD_YES]]
    )
    children[0::2, [columns.END, columns.HELD_END]] = children[
        1::2, [columns.BEGIN, columns.HELD_BEGIN]
    ] = cuts
    return children


def _sorted_flips(events: Events, asking: Array) -> Array:
    counts = asking[:, columns.FLIPS]
    owners = np.arange(len(asking)).repeat(counts)
    shifts = asking[:, columns.BEGIN] - offsets_of(counts)[:-1]
    words = events.flips[shifts[owners] + np.arange(len(owners))].astype(np.int32)
    return words[np.lexsort((words, owners))]


def _leaf_of_events(nodes: Array) -> Array:
    """Each event's leaf. A leaf has two ranges of events: for training, and held out."""
    leaves = np.flatnonzero(nodes[:, columns.DISTANCE] == 0)
    begins, ends = nodes[leaves, : columns.DISTANCE].reshape(-1, 2).T
    ranking = begins.argsort()
    return leaves.repeat(2)[ranking].repeat((ends - begins)[ranking])
