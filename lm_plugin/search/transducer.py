"""icefall's modified beam search for stateless transducers: at most one token a frame.

This is the part that does not depend on where the decoder and the joiner run.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.scoring.history import History
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.beam_search import BeamSearch, Setup
from lm_plugin.search.beams import Beams, Candidates, offer
from lm_plugin.search.predictions import start_context
from lm_plugin.search.ranking import log_add

_PAIRS_PER_HYPOTHESIS = 4


class TransducerSearch(BeamSearch):
    """Keeps each hypothesis' context, which is the last few tokens that the decoder sees.

    A subclass runs the networks in ``_propose``, and gives each beam's ``pair_count`` best pairs
    of a hypothesis and a token to :func:`take_pair`.
    """

    def __init__(self, setup: Setup, batch_size: int, context_size: int) -> None:
        table = setup.table
        self.pair_count = setup.beam.candidates or _PAIRS_PER_HYPOTHESIS * setup.beam.size
        super().__init__(setup, batch_size, self.pair_count)
        assert table.blank is not None
        self.blank = table.blank
        #: ``<unk>``, which icefall treats as a blank.
        self.unknown = NONE if table.unknown is None else table.unknown
        #: int64 ``[slots, context_size]``, where -1 is padding.
        self.contexts = np.empty((self.slot_count, context_size), dtype=np.int64)

    def begin(self, beams: Array, histories: Sequence[History | None]) -> Array:
        slots = super().begin(beams, histories)
        self.contexts[slots] = start_context(self.contexts.shape[1], self.blank)
        return slots

    def _extend(self, parents: Array, tokens: Array, slots: Array) -> None:
        super()._extend(parents, tokens, slots)
        self.contexts[slots, :-1], self.contexts[slots, -1] = self.contexts[parents, 1:], tokens

    def _slot_arrays(self) -> list[Array]:
        return [*super()._slot_arrays(), self.contexts]

    def _length(self, tokens: Sequence[int]) -> int:
        """icefall counts the start context too."""
        return len(tokens) + self.contexts.shape[1]


@inlined
def take_pair(
    beams: Beams,
    candidates: Candidates,
    beam: int,
    slot: int,
    token: int,
    acoustic: float,
    token_log_prob: float,
    blank: int,
    unknown: int,
) -> None:
    """Continue the hypothesis in ``slot`` by a token or a blank, to the score ``acoustic``.

    Call it for a beam's pairs, best first, after setting both log-probabilities of each member to
    −inf. The order decides which frame a token is given, as it does in icefall.
    """
    if token in (blank, unknown):
        beams.log_prob_blank[slot] = log_add(beams.log_prob_blank[slot], acoustic)
    else:
        offer(beams, candidates, beam, slot, token, acoustic, token_log_prob, True)
