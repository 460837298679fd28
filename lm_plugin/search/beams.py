"""The hypotheses of a batch of utterances, in flat arrays.

Each utterance has a beam, which is a row of the batch. Each hypothesis has a slot of its beam, and
keeps it for as long as it lives. So whatever else is known of a hypothesis, such as its LM state,
is stored by slot and never moved. A beam has twice as many slots as it has members, because a
frame's new hypotheses are written beside their parents.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.search.backpointers import NONE, Backpointers, add_node
from lm_plugin.search.ranking import log_add

# An odd constant that mixes bits well: that of the xorshift64* generator.
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


class Beams(NamedTuple):
    #: int64 ``[beams, size]``: ``members[beam, :counts[beam]]`` are the live slots, best first.
    members: Array
    #: int64 ``[beams]``.
    counts: Array
    #: int64 ``[beams]``: how many frames of the utterance have been searched.
    frame_counts: Array
    #: float64 ``[slots]``: the acoustic log-probability of the alignments that end in a blank,
    #: and of those that end in a token.
    log_prob_blank: Array
    log_prob_nonblank: Array
    #: float64 ``[slots]``: all that the LMs, the bonuses and the hotwords have added.
    fusion_scores: Array
    #: int64 ``[slots]``, or ``NONE`` for the empty hypothesis.
    last_tokens: Array
    #: int64 ``[slots, recombine + 1]``: hashes of the tokens of the last word, of the last two
    #: words, and so on. The last column is the hash of all the tokens.
    hashes: Array
    #: int64 ``[slots]``: the last token's node in the backpointers, before this frame and after it.
    #: The two differ once this frame has turned out to be a better time for that token.
    last_nodes: Array
    next_nodes: Array
    backpointers: Backpointers

    @staticmethod
    def empty(batch_size: int, size: int, recombine: int) -> Beams:
        slots = 2 * size * batch_size
        return Beams(
            members=np.zeros((batch_size, size), dtype=np.int64),
            counts=np.zeros(batch_size, dtype=np.int64),
            frame_counts=np.zeros(batch_size, dtype=np.int64),
            log_prob_blank=np.zeros(slots),
            log_prob_nonblank=np.zeros(slots),
            fusion_scores=np.zeros(slots),
            last_tokens=np.zeros(slots, dtype=np.int64),
            hashes=np.zeros((slots, recombine + 1), dtype=np.int64),
            last_nodes=np.zeros(slots, dtype=np.int64),
            next_nodes=np.zeros(slots, dtype=np.int64),
            backpointers=Backpointers.empty(batch_size),
        )

    @property
    def slots_per_beam(self) -> int:
        return 2 * self.members.shape[1]

    def slot_arrays(self) -> list[Array]:
        """The arrays that have a row for each slot."""
        scores = self.log_prob_blank, self.log_prob_nonblank, self.fusion_scores
        return [*scores, self.last_tokens, self.hashes, self.last_nodes, self.next_nodes]

    def begin(self, beams: Array) -> Array:
        """Give each of these beams just the empty hypothesis. Returns their slots."""
        slots = self.slots_per_beam * beams
        self.members[beams, 0], self.counts[beams], self.frame_counts[beams] = slots, 1, 0
        self.backpointers.node_counts[beams] = self.backpointers.competitor_counts[beams] = 0
        self.log_prob_blank[slots], self.log_prob_nonblank[slots] = 0, -np.inf
        self.fusion_scores[slots] = self.hashes[slots] = 0
        self.last_tokens[slots] = self.last_nodes[slots] = self.next_nodes[slots] = NONE
        return slots

    def live_slots(self, beam: int) -> Array:
        return self.members[beam, : self.counts[beam]]


class Candidates(NamedTuple):
    """A frame's new token sequences, each a live hypothesis and one more token."""

    #: int64 ``[capacity]``: the slot of the hypothesis that is extended.
    parents: Array
    #: int32 ``[capacity]``.
    tokens: Array
    #: float64 ``[capacity]``: the acoustic log-probability of the sequence, and of its new token.
    acoustic_scores: Array
    token_log_probs: Array
    #: int64 ``[beams + 1]``: a beam's candidates are ``offsets[beam]:offsets[beam + 1]``.
    offsets: Array
    #: int64 ``[capacity]``: the candidates that survive pruning, and the slots that they get.
    chosen: Array
    slots: Array

    @staticmethod
    def empty(batch_size: int, per_beam: int) -> Candidates:
        capacity = batch_size * per_beam
        return Candidates(
            parents=np.empty(capacity, dtype=np.int64),
            tokens=np.empty(capacity, dtype=np.int32),
            acoustic_scores=np.empty(capacity),
            token_log_probs=np.empty(capacity),
            offsets=np.zeros(batch_size + 1, dtype=np.int64),
            chosen=np.empty(capacity, dtype=np.int64),
            slots=np.empty(capacity, dtype=np.int64),
        )


@inlined
def acoustic_score(beams: Beams, slot: int) -> float:
    """The log-probability of all the hypothesis' alignments."""
    return log_add(beams.log_prob_blank[slot], beams.log_prob_nonblank[slot])


@inlined
def extended_hash(earlier: int, token: int) -> int:
    """The hash of a token sequence, from the hash of all but its last token."""
    mixed = (earlier + token + 1) * _HASH_MULTIPLIER
    # Multiplying only carries bits upwards, so the high 32 are folded back into the low 32.
    return mixed ^ ((mixed >> 32) & 0xFFFFFFFF)


@inlined
def offer(
    beams: Beams,
    candidates: Candidates,
    beam: int,
    parent: int,
    token: int,
    acoustic: float,
    token_log_prob: float,
    first_keeps_time: bool,
) -> None:
    """Make ``parent`` and ``token`` a candidate, or merge them into the member with those tokens.

    In a merge, the token's time moves to this frame if the new alignments outweigh the member's
    own. With ``first_keeps_time`` it moves only if they are the first to arrive, as in icefall.
    """
    wanted = extended_hash(beams.hashes[parent, -1], token)
    for member in range(beams.counts[beam]):
        slot = beams.members[beam, member]
        if beams.hashes[slot, -1] == wanted:
            own = max(beams.log_prob_blank[slot], beams.log_prob_nonblank[slot])
            if own == -np.inf or (acoustic > own and not first_keeps_time):
                previous, frame = beams.last_nodes[parent], beams.frame_counts[beam]
                beams.next_nodes[slot] = add_node(
                    beams.backpointers, beam, previous, token, frame, token_log_prob
                )
            beams.log_prob_nonblank[slot] = log_add(beams.log_prob_nonblank[slot], acoustic)
            return
    index = candidates.offsets[beam + 1]
    candidates.parents[index], candidates.tokens[index] = parent, token
    candidates.acoustic_scores[index], candidates.token_log_probs[index] = acoustic, token_log_prob
    candidates.offsets[beam + 1] += 1
