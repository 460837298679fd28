"""A model of words that is read a piece at a time: ``scoring/over_pieces.py`` as operators.

A word is scored when the piece after it starts another. An unknown word's score is

    log P(unknown | h) + log P_letters(its spelling | not in the vocabulary).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa import ngrams
from lm_plugin.export.sherpa.builder import FLOAT, INT, Graph, Tensor
from lm_plugin.export.sherpa.letters import WORD_START, LetterTables, usual_log_probs
from lm_plugin.export.sherpa.lexicon_tables import FINISHED, build_lexicon_tables
from lm_plugin.export.sherpa.look_ahead import opening_masses
from lm_plugin.export.sherpa.look_ahead_tables import build_look_ahead_tables
from lm_plugin.export.sherpa.ngram_tables import build_ngram_tables
from lm_plugin.export.sherpa.operators import (
    between,
    bincount,
    exp,
    log,
    maximum,
    search_sorted,
    take,
    take_row,
    total,
    unpack,
    where,
)
from lm_plugin.export.sherpa.readers import State
from lm_plugin.export.sherpa.storage import narrowest, packed
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.scoring.over_pieces import PieceModel
from lm_plugin.text.vocabulary import BEGIN, END, UNKNOWN

_LEAST_MASS = 1e-30


class _Prefix(NamedTuple):
    """The unfinished word. All its fields are 0 between words."""

    #: The range of slots whose words begin with it.
    first: Tensor
    last: Tensor
    #: Its length in bytes.
    length: Tensor
    #: The letter model's context after it, and its log-probability under that model.
    letter_context: Tensor
    letters_log_prob: Tensor


class _State(NamedTuple):
    prefix: _Prefix
    #: The score of the word if it ended now.
    closing: Tensor
    #: The history before the word, and what it would be if the word ended now.
    history: ngrams.History
    closed_history: ngrams.History
    #: log P(<unk> | history), and the same after the closed history.
    unknown: Tensor
    closed_unknown: Tensor
    #: log P(</s> | closed history).
    closed_end: Tensor

    @staticmethod
    def of(state: State) -> _State:
        first, last, length, context, letters, closing, unknown, closed, end, *histories = state
        half = len(histories) // 2
        prefix = _Prefix(first, last, length, context, letters)
        return _State(prefix, closing, histories[:half], histories[half:], unknown, closed, end)

    def flat(self) -> State:
        scores = self.closing, self.unknown, self.closed_unknown, self.closed_end
        return [*self.prefix, *scores, *self.history, *self.closed_history]


class WordReader:
    """A part is one of the scorer's pieces: bytes, after a space if they start a word.

    ``Where`` takes three times as long as ``Mul``, so a value that is sometimes 0 is multiplied by
    a 0 or a 1.
    """

    def __init__(self, table: BackoffTable, model: PieceModel, frequencies: Array) -> None:
        pieces = [*model.pieces, b""]
        self.part_count = len(pieces)
        self._lexicon = lexicon = build_lexicon_tables(model.lexicon, pieces)
        self._offsets = packed(lexicon.offsets, as_differences=True)
        cell_type = narrowest(lexicon.cells).dtype
        self._packed_cells = packed(lexicon.cells, as_differences=False, dtype=cell_type)
        self._slot_ranges = np.column_stack([lexicon.first_slots, lexicon.last_slots])
        self._cell_ranges = np.column_stack([lexicon.first_cells, lexicon.last_cells])
        self._continues = (~lexicon.starts_word).astype(INT)

        self.tables = build_ngram_tables(table, lexicon.words)
        self._look_ahead = build_look_ahead_tables(table, self.tables, lexicon, frequencies)
        self.ending_probs = self._look_ahead.ending_probs
        self._letters = LetterTables.of(model.letters, pieces)
        self._unknown_factor = float(model.unknowns.log_factor - model.letters.log_unseen)
        usual = usual_log_probs(model.letters, pieces) + model.unknowns.log_factor
        self._unknown_pieces = usual.astype(FLOAT)

        unknown, end = table.score(np.array([[BEGIN, UNKNOWN], [BEGIN, END]])).tolist()
        history = ngrams.start_history(self.tables)
        prefix = [0, 0, 0, WORD_START, 0.0]
        self.start: Sequence[float] = [*prefix, 0.0, unknown, unknown, end, *history, *history]

    def read(self, state: State, part: Tensor) -> tuple[Tensor, State]:
        before, starts_word = _State.of(state), take(self._lexicon.starts_word, part)
        history = _choose(starts_word, before.closed_history, before.history)
        unknown = where(starts_word, before.closed_unknown, before.unknown)
        prefix, word_end_log_prob = self._extended(before.prefix, part)

        # A prefix that is a word is the first of its range, so these sums have at most one term.
        words = total(between(self._cells(prefix), 0, 1).equals(FINISHED).astype(INT))
        known = total(between(self._log_probs(history, prefix), 0, 1))
        spelling = prefix.letters_log_prob + word_end_log_prob + self._unknown_factor
        is_in_word = prefix.length > 0
        closing = where(words > 0, known, unknown + spelling) * is_in_word.astype(FLOAT)

        # The slot of <unk> is 0.
        after_word = ngrams.next_history(self.tables, history, prefix.first * words)
        closed = _choose(is_in_word, after_word, history)
        specials = ngrams.special_log_probs(part.graph, self.tables, closed)
        after = _State(prefix, closing, history, closed, unknown, *specials)
        return before.closing * starts_word.astype(FLOAT), after.flat()

    def ending(self, graph: Graph, state: State) -> Tensor:
        now = _State.of(state)
        return now.closing + now.closed_end

    def look_aheads(self, graph: Graph, state: State) -> Tensor:
        """log max(the piece's credit from known words, P(unknown | h) · P_letters(its prefix)).

        A piece that starts a word also pays for the word that it closes.
        """
        now, tables = _State.of(state), self._look_ahead
        probs = exp(self._log_probs(now.history, now.prefix))
        by_cell = bincount(self._cells(now.prefix), probs, self._lexicon.cell_count)
        by_opening = opening_masses(graph, self.tables, tables, now.closed_history)
        # Between words, every piece opens one.
        continues = (now.prefix.length > 0).astype(FLOAT) * self._continues.astype(FLOAT)
        opens = -continues + 1.0
        masses = tables.from_cells.times(by_cell) + tables.from_openings.times(by_opening) * opens
        within_word = now.unknown + now.prefix.letters_log_prob
        unknown = within_word * continues + now.closed_unknown * opens + self._unknown_pieces
        return maximum(log(masses + _LEAST_MASS), unknown) + now.closing * opens

    def _extended(self, prefix: _Prefix, piece: Tensor) -> tuple[_Prefix, Tensor]:
        """The prefix after a piece, and the letter model's log-probability of ending there."""
        continues = take(self._continues, piece)
        length = prefix.length * continues
        # A piece that opens a word has its range in the tables, so no cells are read for it.
        cells = self._cells(prefix._replace(last=prefix.last * continues))
        narrowed = search_sorted(cells, take_row(self._cell_ranges, piece)) + prefix.first
        first, last = unpack(where(length > 0, narrowed, take_row(self._slot_ranges, piece)), 2)

        log_prob, ending, context = self._letters.spell(prefix.letter_context * continues, piece)
        log_prob += prefix.letters_log_prob * continues.astype(FLOAT)
        length += take(self._lexicon.lengths, piece)
        return _Prefix(first, last, length, context, log_prob), ending

    def _cells(self, prefix: _Prefix) -> Tensor:
        """For each word that begins with the prefix, the cell of the rest of it."""
        offsets = between(self._offsets, prefix.first, prefix.last)
        return take(self._packed_cells, offsets + prefix.length)

    def _log_probs(self, history: ngrams.History, prefix: _Prefix) -> Tensor:
        return ngrams.log_probs(self.tables, history, prefix.first, prefix.last)


def _choose(condition: Tensor, if_true: ngrams.History, if_false: ngrams.History) -> list[Tensor]:
    return [where(condition, *pair) for pair in zip(if_true, if_false)]
