"""CTC prefix beam search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.acoustic.matrices import log_prob_problem
from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.beam_search import BeamSearch, Setup
from lm_plugin.search.beams import Beams, Candidates, acoustic_score, offer
from lm_plugin.search.ranking import Ranking, log_add, next_above, rank

# A CTC model is so sure of itself that the LM can rightly overturn more than the beam's threshold.
# So before the LM has scored them, candidates may be this much further behind.
_LM_MARGIN = 3.0


class _Scratch(NamedTuple):
    """The kernel's settings, and the arrays that it works in."""

    blank: int
    blank_penalty: float
    threshold: float
    #: The frame's best tokens.
    tokens: Ranking
    #: float64 ``[size]``: each member's log-probability before this frame, of all its alignments
    #: and of those that end in a blank.
    log_prob_total: Array
    log_prob_blank: Array


class CtcSearch(BeamSearch):
    """Frames are log-probabilities. Logits do as well: they shift every hypothesis alike."""

    def __init__(self, setup: Setup, batch_size: int) -> None:
        table, size = setup.table, setup.beam.size
        tried = min(setup.beam.candidates or size, table.end)
        super().__init__(setup, batch_size, size * tried)
        assert table.blank is not None
        settings = table.blank, float(self.weights.blank_penalty), self.threshold + _LM_MARGIN
        self._scratch = _Scratch(*settings, Ranking.empty(tried), *np.empty((2, size)))

    def check(self, frames: Array) -> str | None:
        if frames.shape[1] != self.table.end:
            found = f"has {frames.shape[1]} columns, but there are {self.table.end} tokens"
            return f"{found}; give [frames, tokens] and this model's own token table"
        return log_prob_problem(frames)

    def _propose(self, frames: Array, active: Array) -> None:
        _propose(self.beams, self.candidates, frames, active, self._scratch)


@Pinned
@kernel
def _propose(
    beams: Beams, candidates: Candidates, frames: Array, active: Array, scratch: _Scratch
) -> None:
    for beam in range(len(active)):
        candidates.offsets[beam + 1] = candidates.offsets[beam]
        if not active[beam]:
            continue
        tried = _best_tokens(frames, beam, scratch)
        # The tokens that were not tried are too unlikely to matter to this sum.
        normaliser = scratch.tokens.scores[0]
        for place in range(1, tried):
            normaliser = log_add(normaliser, scratch.tokens.scores[place])
        _keep_prefixes(beams, beam, tried, normaliser, scratch)
        _grow_prefixes(beams, candidates, beam, tried, normaliser, scratch)


@inlined
def _best_tokens(frames: Array, beam: int, scratch: _Scratch) -> int:
    """Rank the frame's tokens that are within the threshold of its best, and count them."""
    best = scratch.tokens
    blank_score = frames[beam, scratch.blank] - scratch.blank_penalty
    count = rank(best, 0, blank_score, scratch.blank, scratch.blank)
    floor = blank_score - scratch.threshold
    token = next_above(frames, beam, 0, floor)
    while token < frames.shape[1]:
        if token != scratch.blank:
            count = rank(best, count, float(frames[beam, token]), token, token)
            floor = max(floor, frames[beam, token] - scratch.threshold)
            if count == len(best.scores):
                floor = max(floor, best.scores[count - 1])
        token = next_above(frames, beam, token + 1, floor)
    return count


@inlined
def _keep_prefixes(
    beams: Beams, beam: int, tried: int, normaliser: float, scratch: _Scratch
) -> None:
    """A prefix stays as it is by a blank, or by repeating its last token."""
    for member in range(beams.counts[beam]):
        slot = beams.members[beam, member]
        total = scratch.log_prob_total[member] = acoustic_score(beams, slot)
        scratch.log_prob_blank[member] = beams.log_prob_blank[slot]
        blank = repeat = -np.inf
        for place in range(tried):
            if scratch.tokens.items[place] == scratch.blank:
                blank = scratch.tokens.scores[place]
            elif scratch.tokens.items[place] == beams.last_tokens[slot]:
                repeat = scratch.tokens.scores[place]
        beams.log_prob_blank[slot] = total + blank
        beams.log_prob_nonblank[slot] += repeat
        is_still_in_token = beams.log_prob_nonblank[slot] > beams.log_prob_blank[slot]
        if is_still_in_token and beams.last_nodes[slot] != NONE:
            node = beams.backpointers.nodes[beam, beams.last_nodes[slot]]
            # Longer hypotheses share the node, so a token that has ended must not be resumed.
            if node["last_frame"] + 1 == beams.frame_counts[beam]:
                node["last_frame"] += 1
                node["log_prob"] = max(node["log_prob"], repeat - normaliser)


@inlined
def _grow_prefixes(
    beams: Beams,
    candidates: Candidates,
    beam: int,
    tried: int,
    normaliser: float,
    scratch: _Scratch,
) -> None:
    """A prefix grows by any token, but by its own last token only after a blank."""
    leader = scratch.log_prob_total[0] + beams.fusion_scores[beams.members[beam, 0]]
    best = leader + scratch.tokens.scores[0]
    for member in range(beams.counts[beam]):
        slot = beams.members[beam, member]
        floor = best - scratch.threshold - beams.fusion_scores[slot]
        for place in range(tried):
            token, score = scratch.tokens.items[place], scratch.tokens.scores[place]
            repeats = token == beams.last_tokens[slot]
            before = scratch.log_prob_blank[member] if repeats else scratch.log_prob_total[member]
            if token != scratch.blank and before + score > floor:
                offer(
                    beams, candidates, beam, slot, token, before + score, score - normaliser, False
                )
