"""The scorer's letter model, which prices the spelling of an unknown word, a piece at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.export.sherpa.builder import FLOAT, INT, Expanded, Graph, Tensor
from lm_plugin.export.sherpa.operators import between, put, take, total
from lm_plugin.export.sherpa.storage import narrowest, packed
from lm_plugin.scoring.letter_model import WORD_END, LetterModel

#: The letter model's context before a word's first letter.
WORD_START = 0
# UTF-8 never has this byte.
_NO_LETTER = 0xFF
_ROUNDING = 5e-6


class LetterTables(NamedTuple):
    """A context is its letters read as the digits of one number, as in :class:`LetterModel`."""

    #: float32 [rows · letters]: the distinct rows of the model, since unseen contexts repeat them.
    log_probs: Expanded
    #: int32 [contexts]: where each one's row begins.
    row_offsets: Expanded
    #: int32 [pieces + 1]: where each piece's steps begin. It has one for each letter of its text,
    #: and then one for ending the word.
    offsets: Array
    #: int32 [steps] each: the step's letter. Its context is that before the piece, cut to its
    #: remainder by ``modulus``, times ``shift``, plus ``digits``: the piece's earlier letters.
    letters: Array
    moduli: Array
    shifts: Array
    digits: Array

    @staticmethod
    def of(model: LetterModel, pieces: Sequence[bytes]) -> LetterTables:
        context_count, letter_count = model.log_probs.shape
        _, distinct, row_of_context = np.unique(
            model.log_probs, axis=0, return_index=True, return_inverse=True
        )
        spelt = [[*_letters_of(model, piece), WORD_END] for piece in pieces]
        steps = []
        for letters in spelt:
            shift, digits = 1, 0
            for letter in letters:
                steps.append((letter, context_count // shift, shift, digits))
                shift = min(shift * letter_count, context_count)
                digits = (digits * letter_count + letter) % context_count
        rows = narrowest(row_of_context.reshape(-1))
        return LetterTables(
            _backed_off_rows(model, distinct),
            Expanded(lambda graph: graph.tensor(rows).astype(INT) * letter_count),
            offsets_of([len(letters) for letters in spelt]).astype(INT),
            *np.array(steps, dtype=INT).T.copy(),
        )

    def spell(self, context: Tensor, piece: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """log P(piece | context), log P(the word ends | both), and the context after the piece."""
        steps = take(self.offsets, piece), take(self.offsets[1:], piece)
        kept = context % between(self.moduli, *steps)
        contexts = kept * between(self.shifts, *steps) + between(self.digits, *steps)
        places = take(self.row_offsets, contexts) + between(self.letters, *steps)
        log_probs = take(self.log_probs, places)
        ending = take(log_probs, -1)
        return total(log_probs) - ending, ending, take(contexts, -1)


def usual_log_probs(model: LetterModel, pieces: Sequence[bytes]) -> Array:
    """About what each piece's letters cost, whatever came before them in the word."""
    context_count, letter_count = model.log_probs.shape
    # The letters before a continuation are unknown, and a byte that no word has stands for them.
    other = int(model.letter_of_byte[_NO_LETTER])
    unknown_context = other * (context_count - 1) // (letter_count - 1)
    costs = np.zeros(len(pieces), dtype=FLOAT)
    for number, piece in enumerate(pieces):
        context = WORD_START if piece.startswith(b" ") else unknown_context
        for letter in _letters_of(model, piece):
            costs[number] += model.log_probs[context, letter]
            context = (context * letter_count + letter) % context_count
    return costs


def _backed_off_rows(model: LetterModel, contexts: Array) -> Expanded:
    """The rows of some contexts, end to end. The file holds them in back-off form.

    Most of a row is the row of the next shorter context plus a constant, and the rest is listed.
    """
    context_count, letter_count = model.log_probs.shape
    shorter_count = context_count // letter_count
    # A context that begins with a letter which no word has is never seen, and only backs off.
    first = int(model.letter_of_byte[_NO_LETTER]) * shorter_count
    shorter_rows = model.log_probs[first : first + shorter_count].astype(FLOAT)
    shorter, rows = narrowest(contexts % shorter_count), model.log_probs[contexts].astype(FLOAT)
    differences = rows - shorter_rows[shorter]
    log_backoffs = differences.min(axis=1, keepdims=True)
    places = np.flatnonzero(differences - log_backoffs > _ROUNDING)

    def expand(graph: Graph) -> Tensor:
        lower = graph.tensor(shorter_rows).apply("Gather", graph.tensor(shorter).astype(INT))
        listed = graph.tensor(packed(places, as_differences=True)), rows.reshape(-1)[places]
        return put((lower + log_backoffs).reshape(-1), *listed)

    return Expanded(expand)


def _letters_of(model: LetterModel, piece: bytes) -> list[int]:
    return model.letter_of_byte[list(piece.removeprefix(b" "))].tolist()
