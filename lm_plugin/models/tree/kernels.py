"""Scoring from a packed tree.

A state is the node whose distribution the next word is drawn from, then the last words, latest
first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel, vector_kernel
from lm_plugin.models.ratios import Ratios, add_ratios
from lm_plugin.models.row_cache import RowCache, fetch, store
from lm_plugin.models.tree.shape import ROOT
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.store.floats import float_at
from lm_plugin.store.lists import NOT_FOUND, find_key, next_key
from lm_plugin.store.sequence import seek, sequence_at
from lm_plugin.text.vocabulary import BEGIN, END

#: A node. P(w | node) = scale · count(node, w) + backoff · P(w | above).
NODE = np.dtype(
    [
        ("distance", np.int16),  # How many words back it asks about, or 0 for a leaf.
        ("first", np.int16),  # The range of the classes that answer yes.
        ("last", np.int16),
        ("yes", np.int32),  # The child for a yes. That for a no is the next node.
        ("above", np.int32),  # The nearest ancestor that has words, or NOT_FOUND.
        ("flips_begin", np.int64),  # The range of its question's flipped words.
        ("flips_end", np.int64),
        ("begin", np.int64),  # The range of its own words and counts.
        ("end", np.int64),
        ("scale", np.float32),
        ("backoff", np.float32),
    ],
    align=True,
)


class Tree(NamedTuple):
    """The nodes, unpacked, and the addresses of the lists, which are read in place."""

    #: ``NODE`` [nodes].
    nodes: Array
    #: uint8 [vocabulary]: each word's class.
    classes: Array
    #: The address of the questions' flipped words.
    flips: int
    #: The address of the nodes' words.
    words: int
    #: The address of their discounted counts.
    counts: int


@inlined
def _leaf(tree: Tree, state: Array) -> int:
    """The leaf that the state's words lead to."""
    # Adding 0 makes Numba type the constant as a plain integer, which the loop can change.
    flips, number = sequence_at(tree.flips), ROOT + 0
    while tree.nodes[number]["distance"]:
        node = tree.nodes[number]
        # The bounds keep another model's state from reading outside the file.
        word = min(max(state[node["distance"]], 0), len(tree.classes) - 1)
        is_flipped = find_key(flips, node["flips_begin"], node["flips_end"], word) != NOT_FOUND
        is_in_range = node["first"] <= tree.classes[word] < node["last"]
        is_no = is_in_range == is_flipped
        number = node["yes"] + is_no
    return number


@inlined
def _node_of(tree: Tree, state: Array) -> int:
    return state[0] if 0 <= state[0] < len(tree.nodes) else ROOT


@inlined
def _log_prob(tree: Tree, state: Array, word: int) -> float:
    words, number = sequence_at(tree.words), _node_of(tree, state)
    probability, weight = 0.0, 1.0
    while number != NOT_FOUND:
        node = tree.nodes[number]
        entry = find_key(words, node["begin"], node["end"], word)
        if entry != NOT_FOUND:
            probability += weight * node["scale"] * float_at(tree.counts, entry)
        weight, number = weight * node["backoff"], node["above"]
    return LOG_ZERO if word == BEGIN else math.log(probability + weight / (len(tree.classes) - 1))


@kernel
def trace_runs(
    tree: Tree, states: Array, words: Array, offsets: Array, log_probs: Array, contexts: Array
) -> None:
    """Advance ``states`` in place, noting the context of each word."""
    for run in range(len(states)):
        state = states[run]
        for index in range(offsets[run], offsets[run + 1]):
            word, context = words[index], contexts[index]
            for slot in range(len(state)):
                context[slot] = state[slot]
                # Slot 1 takes the word, and older words move along. Slot 0 is set below.
                state[slot] = BEGIN if word == END else context[slot - 1] if slot > 1 else word
            log_probs[index] = _log_prob(tree, context, word)
            state[0] = _leaf(tree, state)


@kernel
def fill_log_probs(tree: Tree, states: Array, parents: Array, words: Array, out: Array) -> None:
    for index in range(len(words)):
        out[index] = _log_prob(tree, states[parents[index]], words[index])


@vector_kernel
def fill_normalisers(
    tree: Tree,
    ratios: Ratios,
    cache: RowCache,
    uniform: Array,
    contexts: Array,
    total: Array,
    vectors: Array,
) -> None:
    """Z(n) = scale · Σ_w count(n, w) · r(w) + backoff · Z(above), from the lowest cached node."""
    words = sequence_at(tree.words)
    for index in range(len(contexts)):
        vector, known = vectors[index], _node_of(tree, contexts[index])
        wanted = known
        while known != NOT_FOUND and not fetch(cache, known, vector):
            known = tree.nodes[known]["above"]
        if known == NOT_FOUND:
            for topic in range(len(vector)):
                vector[topic] = uniform[topic]
        while known != wanted:
            below = wanted
            while tree.nodes[below]["above"] != known:
                below = tree.nodes[below]["above"]
            known, node = below, tree.nodes[below]
            for topic in range(len(vector)):
                total[topic] = node["backoff"] * np.float64(vector[topic])
            word, position = -1, seek(words, node["begin"])
            for entry in range(node["begin"], node["end"]):
                word, position = next_key(words, entry, position, word)
                add_ratios(
                    ratios, word, np.float64(node["scale"]) * float_at(tree.counts, entry), total
                )
            for topic in range(len(vector)):
                vector[topic] = total[topic]
            store(cache, known, vector, node["end"] - node["begin"])
