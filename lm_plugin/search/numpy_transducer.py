"""The transducer search for a decoder and a joiner that take NumPy arrays, as ONNX Runtime's do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.scoring.history import History
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.beams import Beams, Candidates, acoustic_score
from lm_plugin.search.predictions import Contexts, Predictions, peak_and_normaliser
from lm_plugin.search.ranking import Ranking, next_above, rank
from lm_plugin.search.transducer import TransducerSearch, take_pair


class _JoinerInput(NamedTuple):
    """Hypotheses of one beam that have the same context use the same row of it."""

    #: int64 ``[slots]``: each hypothesis' row.
    rows: Array
    #: float32 ``[rows, width]``: projected encoder output and decoder output.
    frames: Array
    predictions: Array


class _Scratch(NamedTuple):
    """The kernel's settings, and the arrays that it works in."""

    blank: int
    unknown: int
    threshold: float
    #: int64 ``[slots]``: each hypothesis' row of the logits.
    rows: Array
    #: float64 ``[rows]``: each row's greatest logit, and the log of its softmax's denominator.
    peaks: Array
    normalisers: Array
    #: A beam's best pairs of a hypothesis and a token, each as ``slot · tokens + token``.
    pairs: Ranking


class NumpyTransducerSearch(TransducerSearch):
    """Frames are projected encoder output."""

    def __init__(self, setup: Setup, batch_size: int, predictions: Predictions) -> None:
        super().__init__(setup, batch_size, predictions.context_size)
        width = predictions.output_width
        self._predictions, self._predicted = predictions, predictions.for_slots(self.contexts)
        self._internal_lm = self._predicted.rows[:, width:]
        rows = np.empty(self.slot_count, dtype=np.int64)
        inputs = np.empty((2, batch_size * setup.beam.size, width), dtype=np.float32)
        self._joiner_input = _JoinerInput(rows, *inputs)
        peaks, normalisers = np.empty((2, self.slot_count))
        settings = self.blank, self.unknown, self.threshold
        self._scratch = _Scratch(
            *settings, rows, peaks, normalisers, Ranking.empty(self.pair_count)
        )

    def check(self, frames: Array) -> str | None:
        if frames.shape[1] != (width := self._predictions.output_width):
            found = f"has {frames.shape[1]} columns, but the joiner takes {width}"
            return f"{found}; give this model's encoder output, after its projection"
        return None

    def begin(self, beams: Array, histories: Sequence[History | None]) -> Array:
        slots = super().begin(beams, histories)
        self._predictions.fill(self._predicted, slots)
        return slots

    def _propose(self, frames: Array, active: Array) -> None:
        inputs = self._joiner_input
        count = _gather(self.beams, self._predicted, frames, active, inputs)
        logits = self._predictions.join(inputs.frames[:count], inputs.predictions[:count])
        if self.weights.blank_penalty:
            logits[:, self.blank] -= self.weights.blank_penalty
        _propose(self.beams, self.candidates, logits, active, self._scratch)

    def _fusion_gains(self, parents: Array, tokens: Array) -> Array:
        gains = super()._fusion_gains(parents, tokens)
        if self.weights.ilm_scale:
            gains -= self.weights.ilm_scale * self._internal_lm[parents, tokens]
        return gains

    def _extend(self, parents: Array, tokens: Array, slots: Array) -> None:
        super()._extend(parents, tokens, slots)
        self._predictions.fill(self._predicted, slots)

    def _slot_arrays(self) -> list[Array]:
        return [*super()._slot_arrays(), self._predicted.keys, self._predicted.rows]


@Pinned
@kernel
def _gather(
    beams: Beams, contexts: Contexts, frames: Array, active: Array, inputs: _JoinerInput
) -> int:
    """Fill in the joiner's input, and return its number of rows."""
    count = 0
    for beam in range(len(active)):
        for member in range(beams.counts[beam] if active[beam] else 0):
            slot, other = beams.members[beam, member], 0
            while contexts.keys[beams.members[beam, other]] != contexts.keys[slot]:
                other += 1
            if other < member:
                inputs.rows[slot] = inputs.rows[beams.members[beam, other]]
                continue
            for column in range(frames.shape[1]):
                inputs.frames[count, column] = frames[beam, column]
            for column in range(frames.shape[1]):
                inputs.predictions[count, column] = contexts.rows[slot, column]
            inputs.rows[slot] = count
            count += 1
    return count


@Pinned
@kernel
def _propose(
    beams: Beams, candidates: Candidates, logits: Array, active: Array, scratch: _Scratch
) -> None:
    for row in range(len(logits)):
        scratch.peaks[row], scratch.normalisers[row] = peak_and_normaliser(logits, row)
    blank, unknown = scratch.blank, scratch.unknown
    for beam in range(len(active)):
        candidates.offsets[beam + 1] = candidates.offsets[beam]
        for place in range(_best_pairs(beams, beam, logits, scratch) if active[beam] else 0):
            slot, token = divmod(scratch.pairs.items[place], logits.shape[1])
            acoustic = scratch.pairs.scores[place] - beams.fusion_scores[slot]
            row = scratch.rows[slot]
            log_prob = logits[row, token] - scratch.normalisers[row]
            take_pair(beams, candidates, beam, slot, token, acoustic, log_prob, blank, unknown)


@inlined
def _best_pairs(beams: Beams, beam: int, logits: Array, scratch: _Scratch) -> int:
    """Rank the beam's pairs, and count them. Its members are left with no alignments."""
    width, count, floor = logits.shape[1], 0, -np.inf
    for member in range(beams.counts[beam]):
        slot = beams.members[beam, member]
        row = scratch.rows[slot]
        base = acoustic_score(beams, slot) + beams.fusion_scores[slot] - scratch.normalisers[row]
        beams.log_prob_blank[slot] = beams.log_prob_nonblank[slot] = -np.inf
        floor = max(floor, base + scratch.peaks[row] - scratch.threshold)
        token = next_above(logits, row, 0, floor - base)
        while token < width:
            pair = slot * width + token
            count = rank(scratch.pairs, count, base + logits[row, token], pair, pair)
            if count == len(scratch.pairs.scores):
                floor = max(floor, scratch.pairs.scores[count - 1])
            token = next_above(logits, row, token + 1, floor - base)
    return count
