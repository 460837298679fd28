"""icefall's modified beam search for stateless transducers: at most one token a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.scoring.history import History
from lm_plugin.search.beam_search import BeamSearch, Setup
from lm_plugin.search.beams import (
    NONE,
    Beams,
    Candidates,
    Ranking,
    log_add,
    next_above,
    offer,
    rank,
)
from lm_plugin.search.predictions import Contexts, Predictions, peak_and_normaliser

_CANDIDATES_PER_HYPOTHESIS = 4


class _Joiner(NamedTuple):
    """The joiner's input. Hypotheses of a lane that have the same context share a row of it."""

    #: By slot.
    rows: Array
    #: By row.
    frames: Array
    predictions: Array


class _Work(NamedTuple):
    blank: int
    #: ``<unk>``, which icefall treats as a blank.
    unknown: int
    threshold: float
    #: By slot, its row of the logits; and by row, the softmax's peak and normaliser.
    rows: Array
    peaks: Array
    normalisers: Array
    #: The frame's best pairs of a slot and a token.
    pairs: Ranking


class TransducerSearch(BeamSearch):
    """Frames are projected encoder output."""

    def __init__(self, setup: Setup, lanes: int, predictions: Predictions) -> None:
        table, beam = setup.table, setup.beam
        pairs = beam.candidates or _CANDIDATES_PER_HYPOTHESIS * beam.size
        super().__init__(setup, lanes, pairs)
        assert table.blank is not None
        slots, width = len(self.beams.fused), predictions.output_width
        self._predictions, self._contexts = predictions, predictions.room(slots)
        self._internal_lm = self._contexts.rows[:, width:]
        rows = np.empty(slots, dtype=np.int64)
        self._joiner = _Joiner(rows, *np.empty((2, lanes * beam.size, width), dtype=np.float32))
        unknown = NONE if table.unknown is None else table.unknown
        peaks, normalisers = np.empty((2, slots))
        best = Ranking.room(pairs)
        self._work = _Work(table.blank, unknown, self.threshold, rows, peaks, normalisers, best)

    def check(self, frames: Array) -> str | None:
        if frames.shape[1] != (width := self._predictions.output_width):
            found = f"has {frames.shape[1]} columns, but the joiner takes {width}"
            return f"{found}; give this model's encoder output, after its projection"
        return None

    def begin(self, lanes: Array, histories: Sequence[History | None]) -> Array:
        slots = super().begin(lanes, histories)
        self._contexts.tokens[slots] = self._predictions.start
        self._predictions.fill(self._contexts, slots)
        return slots

    def _propose(self, frames: Array, active: Array) -> None:
        joiner = self._joiner
        count = _gather(self.beams, self._contexts, frames, active, joiner)
        logits = self._predictions.join(joiner.frames[:count], joiner.predictions[:count])
        if self.weights.blank_penalty:
            logits[:, self.table.blank] -= self.weights.blank_penalty
        _propose(self.beams, self.candidates, logits, active, self._work)

    def _added(self, parents: Array, tokens: Array) -> Array:
        added = super()._added(parents, tokens)
        if self.weights.ilm_scale:
            added -= self.weights.ilm_scale * self._internal_lm[parents, tokens]
        return added

    def _extend(self, parents: Array, tokens: Array, slots: Array) -> None:
        super()._extend(parents, tokens, slots)
        contexts = self._contexts.tokens
        contexts[slots, :-1], contexts[slots, -1] = contexts[parents, 1:], tokens
        self._predictions.fill(self._contexts, slots)

    def _length(self, tokens: Sequence[int]) -> int:
        """icefall counts the start context too."""
        return len(tokens) + self._contexts.tokens.shape[1]


@Pinned
@kernel
def _gather(beams: Beams, contexts: Contexts, frames: Array, active: Array, joiner: _Joiner) -> int:
    count = 0
    for lane in range(len(active)):
        for member in range(beams.counts[lane] if active[lane] else 0):
            slot, other = beams.members[lane, member], 0
            while contexts.keys[beams.members[lane, other]] != contexts.keys[slot]:
                other += 1
            if other < member:
                joiner.rows[slot] = joiner.rows[beams.members[lane, other]]
                continue
            for column in range(frames.shape[1]):
                joiner.frames[count, column] = frames[lane, column]
            for column in range(frames.shape[1]):
                joiner.predictions[count, column] = contexts.rows[slot, column]
            joiner.rows[slot] = count
            count += 1
    return count


@inlined
def _best_pairs(beams: Beams, lane: int, logits: Array, work: _Work) -> int:
    """Rank the pairs as ``slot · tokens + token``, and leave the hypotheses with no paths."""
    width, count, floor = logits.shape[1], 0, -np.inf
    for member in range(beams.counts[lane]):
        slot = beams.members[lane, member]
        row = work.rows[slot]
        total = log_add(beams.blank[slot], beams.label[slot]) + beams.fused[slot]
        base = total - work.normalisers[row]
        beams.blank[slot] = beams.label[slot] = -np.inf
        floor = max(floor, base + work.peaks[row] - work.threshold)
        token = next_above(logits, row, 0, floor - base)
        while token < width:
            pair = slot * width + token
            count = rank(work.pairs, count, base + logits[row, token], pair, pair)
            if count == len(work.pairs.scores):
                floor = max(floor, work.pairs.scores[count - 1])
            token = next_above(logits, row, token + 1, floor - base)
    return count


@Pinned
@kernel
def _propose(
    beams: Beams, candidates: Candidates, logits: Array, active: Array, work: _Work
) -> None:
    for row in range(len(logits)):
        work.peaks[row], work.normalisers[row] = peak_and_normaliser(logits, row)
    for lane in range(len(active)):
        candidates.offsets[lane + 1] = candidates.offsets[lane]
        for place in range(_best_pairs(beams, lane, logits, work) if active[lane] else 0):
            slot, token = divmod(work.pairs.items[place], logits.shape[1])
            acoustic = work.pairs.scores[place] - beams.fused[slot]
            if token == work.blank or token == work.unknown:
                beams.blank[slot] = log_add(beams.blank[slot], acoustic)
            else:
                offer(beams, candidates, lane, slot, token, acoustic)
