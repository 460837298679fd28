"""Tables for guessing, from the n-gram, how likely each piece is to come next.

sherpa-onnx keeps four hypotheses and cuts before it asks the LM, so a word's context has to count
from its first token. A piece is therefore credited with the words that it would carry on, each by
its probability in the present context. A tokeniser mostly takes the longest piece that fits, so a
word counts in full for that piece, and only a little for the shorter ones. These guesses never
reach a sentence's total: each is refunded when the word's real score is known.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa.builder import FLOAT, INT, Expanded, Graph, Tensor
from lm_plugin.export.sherpa.lexicon_tables import FINISHED, LexiconTables
from lm_plugin.export.sherpa.ngram_tables import (
    MOST_SUCCESSORS,
    Contexts,
    NgramTables,
    log_probs_of_ending,
    slots_of,
)
from lm_plugin.export.sherpa.operators import cumsum
from lm_plugin.export.sherpa.storage import SparseMatrix, packed, rounded
from lm_plugin.ngram.table import BackoffTable

#: What a word counts for a piece that fits it and is not the longest that does.
SHORTER_PIECE_WEIGHT = 0.1
_LEAST_LOG_MASS = -20.0
_TINY = 1e-30


class BusyContexts(NamedTuple):
    """The masses of the busy contexts of one length, which are added up beforehand."""

    #: int32 [contexts]: each one's row. Row 0 is next to nothing, and is for all that are not busy.
    rows: Expanded
    #: float32 [busy contexts + 1, pieces + 1]: Σ P(w | h) by opening piece.
    masses: Expanded


class LookAheadTables(NamedTuple):
    """A word's *opening piece* is the longest that begins it; one more number stands for none."""

    #: int32 [slots].
    opening_pieces: Expanded
    #: float32 [pieces + 1]: Σ P(w) by opening piece.
    unigram_masses: Array
    #: float32 [pieces + 1]: the chance that two words drawn from a piece's are different words.
    diversities: Array
    #: By length of context; ``None`` where none is busy.
    busy: list[BusyContexts | None]
    #: [pieces, pieces + 1]: each piece's credit, from the masses by opening piece.
    from_openings: SparseMatrix
    #: [pieces, cells]: each continuing piece's credit, from the masses by cell.
    from_cells: SparseMatrix
    #: float32 [pieces]: P(</s> | the piece came last), over running text.
    ending_probs: Array


def build_look_ahead_tables(
    table: BackoffTable, ngrams: NgramTables, lexicon: LexiconTables, frequencies: Array
) -> LookAheadTables:
    """``frequencies`` are the words' rates in running text, by the model's ids."""
    piece_count = len(lexicon.lengths)
    continuing = _longest_pieces(lexicon, ~lexicon.starts_word)
    starting = _longest_pieces(lexicon, lexicon.starts_word)
    # Where no word-initial piece fits, a word starts with a bare space and a continuing piece.
    opening = np.where(starting < piece_count, starting, continuing)
    opening_pieces = opening[lexicon.cells[lexicon.offsets]]

    def by_opening(values: Array) -> Array:
        return np.bincount(opening_pieces, values, piece_count + 1)

    masses = by_opening(np.exp(table.log_probs[0][lexicon.words], dtype=float))
    rates = frequencies[lexicon.words]
    diversities = 1 - by_opening(rates**2) / np.maximum(by_opening(rates) ** 2, _TINY)
    ending = rates * np.exp(log_probs_of_ending(table)[lexicon.words])
    return LookAheadTables(
        packed(opening_pieces, as_differences=True),
        masses.astype(FLOAT),
        diversities.astype(FLOAT),
        _busy_contexts(table, ngrams, opening_pieces, masses),
        _from_openings(lexicon),
        _from_cells(lexicon, continuing),
        _ending_probs(lexicon, opening_pieces, continuing, rates, ending),
    )


def _longest_pieces(lexicon: LexiconTables, allowed: Array) -> Array:
    """By cell, the longest allowed piece that its strings begin with, or else the piece count."""
    longest = np.full(lexicon.cell_count, len(allowed))
    pieces = np.flatnonzero(allowed & (lexicon.lengths > 0))
    for piece in pieces[np.argsort(lexicon.lengths[pieces])]:
        longest[lexicon.first_cells[piece] : lexicon.last_cells[piece]] = piece
    return longest


def _from_cells(lexicon: LexiconTables, longest: Array) -> SparseMatrix:
    entries = [
        (piece, cell, 1.0 if longest[cell] == piece else SHORTER_PIECE_WEIGHT)
        for piece in np.flatnonzero(~lexicon.starts_word & (lexicon.lengths > 0))
        for cell in range(lexicon.first_cells[piece], lexicon.last_cells[piece])
    ]
    return _matrix(entries, len(lexicon.lengths))


def _from_openings(lexicon: LexiconTables) -> SparseMatrix:
    entries = []
    for piece, starts_word in enumerate(lexicon.starts_word):
        same_kind = lexicon.starts_word == starts_word
        if lexicon.lengths[piece]:
            begins_so = (lexicon.first_cells >= lexicon.first_cells[piece]) & (
                lexicon.last_cells <= lexicon.last_cells[piece]
            )
            longer = np.flatnonzero(same_kind & begins_so)
            entries += [(piece, p, 1.0 if p == piece else SHORTER_PIECE_WEIGHT) for p in longer]
        elif starts_word:
            # A bare space is the usual way into the words that open with a continuing piece.
            entries += [(piece, p, 1.0) for p in np.flatnonzero(~same_kind)]
            entries += [(piece, p, SHORTER_PIECE_WEIGHT**2) for p in np.flatnonzero(same_kind)]
    return _matrix(entries, len(lexicon.lengths))


def _matrix(entries: list[Any], row_count: int) -> SparseMatrix:
    """From a row, a column and a weight for each entry."""
    rows, columns, weights = np.array(entries).reshape(-1, 3).T
    return SparseMatrix(rows.astype(INT), columns.astype(INT), weights.astype(FLOAT), row_count)


def _busy_contexts(
    table: BackoffTable, ngrams: NgramTables, opening_pieces: Array, unigram_masses: Array
) -> list[BusyContexts | None]:
    """mass(h) = backoff(h) · mass(h') + Σ [P(w | h) − backoff(h) · P(w | h')] over stored words.

    A context's suffix h' has all of its successors, so it is busy too.
    """
    levels, width = table.ngram_set.levels, len(unigram_masses)
    busy: list[BusyContexts | None] = []
    shorter, masses = np.zeros(1, dtype=int), unigram_masses[None]
    for depth, contexts in enumerate(ngrams.contexts):
        numbers = np.flatnonzero(contexts.fanouts > MOST_SUCCESSORS)
        chosen, above = contexts.ngrams[numbers - 1], levels[depth + 1]
        backoffs = np.exp(table.log_backoffs[depth][chosen], dtype=float)
        masses = (
            backoffs[:, None] * masses[np.searchsorted(shorter, levels[depth].suffixes[chosen])]
        )

        stored = np.flatnonzero(np.isin(above.contexts, chosen))
        places, slots = slots_of(above.words[stored], ngrams.words)
        stored = stored[places]
        rows = np.searchsorted(chosen, above.contexts[stored])
        lower = backoffs[rows] * np.exp(table.log_probs[depth][above.suffixes[stored]])
        excess = np.exp(table.log_probs[depth + 1][stored]) - lower
        added = np.bincount(rows * width + opening_pieces[slots], excess, masses.size)
        shorter, masses = chosen, masses + added.reshape(masses.shape)

        log_masses = np.log(np.vstack([np.zeros(width), masses]).clip(_TINY))
        rounded_masses = rounded(log_masses, _LEAST_LOG_MASS, np.exp)
        busy.append(BusyContexts(_busy_rows(contexts), rounded_masses) if len(numbers) else None)
    return busy


def _busy_rows(contexts: Contexts) -> Expanded:
    def expand(graph: Graph) -> Tensor:
        fanouts = graph.tensor(contexts.successors.ends) - contexts.successors.begins
        is_busy = (fanouts > MOST_SUCCESSORS).astype(INT)
        return cumsum(is_busy) * is_busy

    return Expanded(expand)


def _ending_probs(
    lexicon: LexiconTables, opening_pieces: Array, continuing: Array, rates: Array, ending: Array
) -> Array:
    """Cut every word into longest pieces, and count how often each piece ends a sentence."""
    piece_count = len(lexicon.lengths)
    uses, endings = np.zeros((2, piece_count))
    slots, places, pieces = np.arange(len(rates)), lexicon.offsets, opening_pieces
    while (fits := pieces < piece_count).any():
        slots, pieces = slots[fits], pieces[fits]
        places = places[fits] + lexicon.lengths[pieces]
        cells = lexicon.cells[places]
        uses += np.bincount(pieces, rates[slots], piece_count)
        endings += np.bincount(pieces, ending[slots] * (cells == FINISHED), piece_count)
        pieces = continuing[cells]
    probs = endings / np.maximum(uses, _TINY)
    # A bare space says nothing either way: in many tables it ends every word.
    probs[lexicon.lengths == 0] = ending.sum() / rates.sum()
    return probs.astype(FLOAT)
