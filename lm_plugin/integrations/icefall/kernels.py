"""The host's half of a frame of the search on a device: before the joiner runs, and after."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.integrations.icefall.context_cache import ContextIndex, row_of
from lm_plugin.integrations.icefall.device_joiner import (
    CONTEXT,
    FRAME,
    INTERNAL_LM,
    LEADER,
    LOG_PROB,
    TOKEN,
    JoinerRows,
)
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.search.beams import Beams, Candidates, acoustic_score
from lm_plugin.search.ranking import Ranking, rank
from lm_plugin.search.transducer import take_pair


class Scratch(NamedTuple):
    """The settings of :func:`take_best_pairs`, and the arrays that it works in."""

    blank: int
    unknown: int
    threshold: float
    #: int64 ``[slots]``: each hypothesis' row of the joiner.
    rows: Array
    #: A beam's best pairs of a hypothesis and a likely token, each as ``place · slots + slot``.
    pairs: Ranking
    #: float64 ``[candidates]``: log P_ilm of each candidate's token.
    internal_lm: Array


@Pinned
@kernel
def list_rows(
    beams: Beams,
    active: Array,
    frames: Array,
    contexts: Array,
    index: ContextIndex,
    rows: JoinerRows,
    rows_of_slots: Array,
) -> int:
    """Fill in the joiner's rows, and count them. ``frames`` has one for each active beam."""
    count = active_count = 0
    for beam in range(len(active)):
        if not active[beam]:
            continue
        leader, best = count, _total_score(beams, beams.members[beam, 0])
        for member in range(beams.counts[beam]):
            slot = beams.members[beam, member]
            context, row = row_of(index, contexts, slot), leader
            while row < count and rows.indices[CONTEXT, row] != context:
                row += 1
            rows_of_slots[slot] = row
            if row == count:
                rows.indices[FRAME, row], rows.indices[CONTEXT, row] = frames[active_count], context
                rows.indices[LEADER, row] = leader
                rows.margins[row] = best - _total_score(beams, slot)
                count += 1
        active_count += 1
    return count


@Pinned
@kernel
def take_best_pairs(
    beams: Beams,
    candidates: Candidates,
    active: Array,
    likely: Array,
    offsets: Array,
    scratch: Scratch,
) -> None:
    """A row's likely tokens are ``likely[:, offsets[row]:offsets[row + 1]]``."""
    blank, unknown = scratch.blank, scratch.unknown
    for beam in range(len(active)):
        candidates.offsets[beam + 1] = candidates.offsets[beam]
        count = _rank_pairs(beams, beam, likely, offsets, scratch) if active[beam] else 0
        for pair in range(count):
            place, slot = divmod(scratch.pairs.items[pair], len(scratch.rows))
            acoustic = scratch.pairs.scores[pair] - beams.fusion_scores[slot]
            token, log_prob = int(likely[TOKEN, place]), float(likely[LOG_PROB, place])
            # If the pair does not become a candidate, the next one that does overwrites this.
            scratch.internal_lm[candidates.offsets[beam + 1]] = likely[INTERNAL_LM, place]
            take_pair(beams, candidates, beam, slot, token, acoustic, log_prob, blank, unknown)


@inlined
def _rank_pairs(beams: Beams, beam: int, likely: Array, offsets: Array, scratch: Scratch) -> int:
    """Rank the beam's pairs, and count them. Its members are left with no alignments.

    As in the search on the host, a pair is measured against its own and the better hypotheses.
    """
    count, floor = 0, -np.inf
    for member in range(beams.counts[beam]):
        slot = beams.members[beam, member]
        row, score = scratch.rows[slot], _total_score(beams, slot)
        beams.log_prob_blank[slot] = beams.log_prob_nonblank[slot] = -np.inf
        for place in range(offsets[row], offsets[row + 1]):
            floor = max(floor, score + likely[LOG_PROB, place] - scratch.threshold)
        for place in range(offsets[row], offsets[row + 1]):
            total = score + likely[LOG_PROB, place]
            if total > floor:
                pair = place * len(scratch.rows) + slot
                count = rank(scratch.pairs, count, total, pair, pair)
    return count


@inlined
def _total_score(beams: Beams, slot: int) -> float:
    return acoustic_score(beams, slot) + beams.fusion_scores[slot]
