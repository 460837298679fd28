"""CTC prefix beam search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.search.beam_search import BeamSearch, Setup
from lm_plugin.search.beams import Beams, Candidates, Ranking, log_add, next_above, offer, rank


class _Work(NamedTuple):
    blank: int
    blank_penalty: float
    threshold: float
    #: The frame's best tokens.
    tokens: Ranking
    #: Each member's log-probability before this frame: of all its paths, and of those in a blank.
    totals: Array
    blanks: Array


class CtcSearch(BeamSearch):
    """Frames are log-probabilities. Logits rank the same, since a frame's offset is shared."""

    def __init__(self, setup: Setup, lanes: int) -> None:
        table, size = setup.table, setup.beam.size
        tried = min(setup.beam.candidates or size, table.end)
        super().__init__(setup, lanes, size * tried)
        assert table.blank is not None
        numbers = table.blank, float(self.weights.blank_penalty), self.threshold
        self._work = _Work(*numbers, Ranking.room(tried), *np.empty((2, size)))

    def check(self, frames: Array) -> str | None:
        if frames.shape[1] != self.table.end:
            found = f"has {frames.shape[1]} columns, but there are {self.table.end} tokens"
            return f"{found}; give [frames, tokens] and this model's own token table"
        if len(frames) and frames[0].min() >= 0 and abs(frames[0].sum() - 1) < 0.01:
            return "holds probabilities; give their logarithms"
        return None

    def _propose(self, frames: Array, active: Array) -> None:
        _propose(self.beams, self.candidates, frames, active, self._work)


@inlined
def _best_tokens(frames: Array, lane: int, work: _Work) -> int:
    blank_score = frames[lane, work.blank] - work.blank_penalty
    count = rank(work.tokens, 0, blank_score, work.blank, work.blank)
    floor = blank_score - work.threshold
    token = next_above(frames, lane, 0, floor)
    while token < frames.shape[1]:
        if token != work.blank:
            count = rank(work.tokens, count, float(frames[lane, token]), token, token)
            floor = max(floor, frames[lane, token] - work.threshold)
            if count == len(work.tokens.scores):
                floor = max(floor, work.tokens.scores[count - 1])
        token = next_above(frames, lane, token + 1, floor)
    return count


@kernel
def _propose(
    beams: Beams, candidates: Candidates, frames: Array, active: Array, work: _Work
) -> None:
    """A prefix stays by a blank or by repeating its last token, and grows by any other token.

    It also grows by its last token, from the paths that end in a blank.
    """
    for lane in range(len(active)):
        candidates.offsets[lane + 1] = candidates.offsets[lane]
        if not active[lane]:
            continue
        tried = _best_tokens(frames, lane, work)
        for member in range(beams.counts[lane]):
            slot = beams.members[lane, member]
            blank, label = beams.blank[slot], beams.label[slot]
            work.totals[member], work.blanks[member] = log_add(blank, label), blank
            beams.blank[slot] = beams.label[slot] = -np.inf
            for place in range(tried):
                if work.tokens.items[place] == work.blank:
                    beams.blank[slot] = work.totals[member] + work.tokens.scores[place]
                elif work.tokens.items[place] == beams.last_tokens[slot]:
                    beams.label[slot] = label + work.tokens.scores[place]

        best = work.totals[0] + beams.fused[beams.members[lane, 0]] + work.tokens.scores[0]
        for member in range(beams.counts[lane]):
            slot = beams.members[lane, member]
            floor = best - work.threshold - beams.fused[slot]
            for place in range(tried):
                token = work.tokens.items[place]
                repeats = token == beams.last_tokens[slot]
                before = work.blanks[member] if repeats else work.totals[member]
                if token != work.blank and before + work.tokens.scores[place] > floor:
                    offer(beams, candidates, lane, slot, token, before + work.tokens.scores[place])
