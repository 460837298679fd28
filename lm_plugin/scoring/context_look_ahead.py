"""The part of a prefix's look-ahead that depends on the words before it.

``over_pieces.py`` estimates a word's score from the frequencies f of the words that begin with its
prefix. This corrects that estimate for the context h, from a back-off model:

    C(prefix, h) = log Σ_{w that begins so} P(w | h) − log Σ_{w that begins so} f(w)

A prefix that begins no word gets the log of the weight with which h backs off to the unigrams.
Each piece scores the change in C, and C is zero between words, so no sentence's total changes.
"""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, vector_kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.models.backoff.kernels import write_following, write_start
from lm_plugin.models.backoff.likely_words import (
    SUMMARY_WIDTH,
    RankedWords,
    Scratch,
    range_probability,
    rank_words,
)
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.row_cache import RowCache
from lm_plugin.scoring.prefix_tree import ROOT, ByteStrings, PrefixTree, child
from lm_plugin.text.vocabulary import BEGIN

# Our slots of a state are the prefix's node; C, as the bits of a float; the model's state before
# the prefix; and its state if the word ended here.
_NODE, _CORRECTION, _CONTEXTS = range(3)
_CACHE_BYTES = 16_000_000
# The weight that the plain estimate keeps, since topics or a mixture may favour other words.
_DOUBT = 0.1
# Rarer prefixes are estimated as unknown words are, so their frequency is nothing to correct.
_LEAST_LOG_MASS = math.log(1e-11)
_SPACE = ord(" ")


class _Tables(NamedTuple):
    #: The last piece is the end of sentence, and is a lone space.
    pieces: ByteStrings
    tree: PrefixTree
    #: int32 ``[vocabulary]``: the back-off model's id of each word of the tree.
    own_ids: Array
    #: Its words, in the order of their spellings.
    model: RankedWords
    #: Where our slots begin in a state, and how many the model's own state has.
    first_slot: int
    context_width: int


class ContextLookAhead:
    """Keeps ``width`` slots of a ``PieceModel``'s state, from ``first_slot`` on.

    ``own_ids`` has ``lm``'s id of each of that model's words, and ``ranked`` has those words in the
    order of their spellings.
    """

    def __init__(
        self,
        lm: BackoffModel,
        own_ids: Array,
        ranked: Array,
        pieces: ByteStrings,
        tree: PrefixTree,
        first_slot: int,
    ) -> None:
        self._lm, self._local = lm, threading.local()
        self.width = _CONTEXTS + 2 * lm.state_width
        cache = RowCache.within(_CACHE_BYTES, SUMMARY_WIDTH)
        model = rank_words(lm.trie, lm.unigram_log_probs, own_ids[ranked], cache)
        self._tables = _Tables(pieces, tree, own_ids, model, first_slot, lm.state_width)

    def start(self, sentence_start: bool) -> Array:
        context = self._lm.start(sentence_start)
        return np.concatenate([np.zeros(_CONTEXTS, dtype=np.int64), context, context])

    def add_scores(
        self, states: Array, rows: Array, pieces: Array, log_probs: Array, *, advances: bool
    ) -> None:
        """Add the score of ``pieces[i]`` after ``states[rows[i]]`` to ``log_probs[i]``.

        If the call ``advances``, each piece also moves our slots of its state.
        """
        if not hasattr(self._local, "scratch"):
            self._local.scratch = Scratch.empty(len(self._lm.vocabulary))
        scratch, floats = self._local.scratch, states.view(np.float64)
        _add_scores(self._tables, scratch, states, floats, rows, pieces, log_probs, advances)


@inlined
def _correction(tables: _Tables, scratch: Scratch, context: Array, node: int) -> float:
    if node == ROOT:
        return 0.0
    first, end = tables.tree.ranks[node, 0], tables.tree.ranks[node, 1]
    probability, ratio = range_probability(tables.model, scratch, context, first, end)
    log_mass = np.float64(tables.tree.log_masses[node])
    if log_mass > _LEAST_LOG_MASS:
        ratio = probability / math.exp(log_mass)
    return math.log(_DOUBT + (1 - _DOUBT) * ratio)


@Pinned
@vector_kernel
def _add_scores(
    tables: _Tables,
    scratch: Scratch,
    ints: Array,
    floats: Array,
    rows: Array,
    pieces: Array,
    log_probs: Array,
    advances: bool,
) -> None:
    text, offsets = tables.pieces
    width, correction_slot = tables.context_width, tables.first_slot + _CORRECTION
    for index in range(len(pieces)):
        row, piece = rows[index], pieces[index]
        own = ints[row, tables.first_slot :]
        before, after = own[_CONTEXTS:][:width], own[_CONTEXTS + width :][:width]
        starts_word = text[offsets[piece]] == _SPACE
        # The bounds keep another scorer's state from crashing the kernel.
        node = ROOT if starts_word else min(max(own[_NODE], 0), len(tables.tree.words) - 1)
        for place in range(offsets[piece] + starts_word, offsets[piece + 1]):
            node = child(tables.tree, node, text[place])
        context = after if starts_word else before
        correction = _correction(tables, scratch, context, node)
        log_probs[index] += correction - floats[row, correction_slot]
        if not advances:
            continue
        own[_NODE], floats[row, correction_slot] = node, correction
        if piece == len(offsets) - 2:
            write_start(context, BEGIN)
        for depth in range(width):
            before[depth] = after[depth] = context[depth]
        if node != ROOT:
            word = tables.own_ids[tables.tree.words[node]]
            write_following(tables.model.trie, before, word, after)
