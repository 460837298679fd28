"""icefall's modified beam search for stateless transducers: at most one token a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.compiled import inlined, kernel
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

_CANDIDATES_PER_HYPOTHESIS = 4
_CACHE_BYTES = 32_000_000
# Odd, and above any token id, so that short contexts get keys of their own.
_KEY_BASE = 1_000_003


class Transducer(Protocol):
    """A stateless decoder and a joiner, on NumPy arrays with a hypothesis a row."""

    context_size: int

    def predict(self, contexts: Array) -> Array:
        """The projected decoder output for int64 ``[N, context_size]``, where -1 is padding."""

    def join(self, frames: Array, predictions: Array) -> Array:
        """The logits ``[N, tokens]``, from projected encoder and decoder output."""


def start_context(transducer: Transducer, blank: int) -> Array:
    return np.array([[-1] * (transducer.context_size - 1) + [blank]], dtype=np.int64)


class _Predictions:
    """Decoder output, followed by the internal LM's log-probabilities if those are wanted.

    Contexts recur, so rows are kept in a table where each key has one place.
    """

    def __init__(self, transducer: Transducer, blank: int, with_internal_lm: bool) -> None:
        self._transducer, self._blank, self._with_internal_lm = transducer, blank, with_internal_lm
        self.start = start_context(transducer, blank)
        self.output_width = transducer.predict(self.start).shape[1]
        self.width = self._compute(self.start).shape[1]
        self._rows = np.empty((_CACHE_BYTES // (4 * self.width), self.width), dtype=np.float32)
        self._keys = np.full(len(self._rows), np.iinfo(np.int64).min)
        self._powers = _KEY_BASE ** np.arange(transducer.context_size)

    def of(self, contexts: Array) -> tuple[Array, Array]:
        """The contexts' keys and rows."""
        keys = contexts @ self._powers
        places = keys % len(self._keys)
        rows = self._rows.take(places, 0)
        (missing,) = (self._keys[places] != keys).nonzero()
        if len(missing):
            places = places[missing]
            self._rows[places] = rows[missing] = self._compute(contexts[missing])
            self._keys[places] = keys[missing]
        return keys, rows

    def _compute(self, contexts: Array) -> Array:
        """P_ilm is the joiner's softmax over all but the blank, on an encoder frame of zeros."""
        outputs = self._transducer.predict(contexts)
        if not self._with_internal_lm:
            return outputs
        logits = self._transducer.join(np.zeros(outputs.shape, outputs.dtype), outputs)
        logits[:, self._blank] = -np.inf
        logits -= _peaks_and_normalisers(logits)[1][:, None]
        return np.concatenate([outputs, logits], axis=1)


def _peaks_and_normalisers(logits: Array) -> tuple[Array, Array]:
    peaks = logits.max(axis=1)
    shifted = logits - peaks[:, None]
    return peaks, peaks + np.log(np.exp(shifted, out=shifted).sum(axis=1))


class _Joiner(NamedTuple):
    """The joiner's input. Hypotheses of a lane that have the same context share a row of it."""

    #: By slot.
    keys: Array
    predictions: Array
    rows: Array
    #: By row.
    frames_in: Array
    predictions_in: Array


class _Work(NamedTuple):
    blank: int
    #: ``<unk>``, which icefall treats as a blank.
    unknown: int
    threshold: float
    rows: Array
    #: The frame's best pairs of a slot and a token.
    pairs: Ranking


class TransducerSearch(BeamSearch):
    """Frames are projected encoder output."""

    def __init__(self, setup: Setup, lanes: int, transducer: Transducer) -> None:
        table, beam = setup.table, setup.beam
        pairs = beam.candidates or _CANDIDATES_PER_HYPOTHESIS * beam.size
        super().__init__(setup, lanes, pairs)
        assert table.blank is not None
        self._transducer = transducer
        self._cache = cache = _Predictions(transducer, table.blank, bool(self.weights.ilm_scale))
        slots = len(self.beams.fused)
        self._contexts = np.empty((slots, transducer.context_size), dtype=np.int64)
        keys, rows = np.empty((2, slots), dtype=np.int64)
        inputs = np.empty((2, lanes * beam.size, cache.output_width), dtype=np.float32)
        self._joiner = _Joiner(keys, np.empty((slots, cache.width), np.float32), rows, *inputs)
        self._internal_lm = self._joiner.predictions[:, cache.output_width :]
        unknown = NONE if table.unknown is None else table.unknown
        self._work = _Work(table.blank, unknown, self.threshold, rows, Ranking.room(pairs))

    def check(self, frames: Array) -> str | None:
        if frames.shape[1] != (width := self._cache.output_width):
            found = f"has {frames.shape[1]} columns, but the joiner takes {width}"
            return f"{found}; give this model's encoder output, after its projection"
        return None

    def begin(self, lanes: Array, histories: Sequence[History | None]) -> Array:
        slots = super().begin(lanes, histories)
        self._set_contexts(slots, self._cache.start)
        return slots

    def _propose(self, frames: Array, active: Array) -> None:
        joiner = self._joiner
        count = _gather(self.beams, frames, active, joiner)
        logits = self._transducer.join(joiner.frames_in[:count], joiner.predictions_in[:count])
        if self.weights.blank_penalty:
            logits[:, self.table.blank] -= self.weights.blank_penalty
        softmax = _Softmax(logits, *_peaks_and_normalisers(logits))
        _propose(self.beams, self.candidates, softmax, active, self._work)

    def _added(self, parents: Array, tokens: Array) -> Array:
        added = super()._added(parents, tokens)
        if self.weights.ilm_scale:
            added -= self.weights.ilm_scale * self._internal_lm[parents, tokens]
        return added

    def _extend(self, parents: Array, tokens: Array, slots: Array) -> None:
        super()._extend(parents, tokens, slots)
        earlier = self._contexts.take(parents, 0)[:, 1:]
        self._set_contexts(slots, np.concatenate([earlier, tokens[:, None]], axis=1))

    def _set_contexts(self, slots: Array, contexts: Array) -> None:
        self._contexts[slots] = contexts
        self._joiner.keys[slots], self._joiner.predictions[slots] = self._cache.of(contexts)

    def _length(self, tokens: Sequence[int]) -> int:
        """icefall counts the start context too."""
        return len(tokens) + self._transducer.context_size


class _Softmax(NamedTuple):
    logits: Array
    peaks: Array
    normalisers: Array


@kernel
def _gather(beams: Beams, frames: Array, active: Array, joiner: _Joiner) -> int:
    count = 0
    for lane in range(len(active)):
        for member in range(beams.counts[lane] if active[lane] else 0):
            slot, other = beams.members[lane, member], 0
            while joiner.keys[beams.members[lane, other]] != joiner.keys[slot]:
                other += 1
            if other < member:
                joiner.rows[slot] = joiner.rows[beams.members[lane, other]]
                continue
            for column in range(frames.shape[1]):
                joiner.frames_in[count, column] = frames[lane, column]
            for column in range(frames.shape[1]):
                joiner.predictions_in[count, column] = joiner.predictions[slot, column]
            joiner.rows[slot] = count
            count += 1
    return count


@inlined
def _best_pairs(beams: Beams, lane: int, softmax: _Softmax, work: _Work) -> int:
    """Rank the pairs as ``slot · tokens + token``, and leave the hypotheses with no paths."""
    width, count, floor = softmax.logits.shape[1], 0, -np.inf
    for member in range(beams.counts[lane]):
        slot = beams.members[lane, member]
        row = work.rows[slot]
        total = log_add(beams.blank[slot], beams.label[slot]) + beams.fused[slot]
        base = total - softmax.normalisers[row]
        beams.blank[slot] = beams.label[slot] = -np.inf
        floor = max(floor, base + softmax.peaks[row] - work.threshold)
        token = next_above(softmax.logits, row, 0, floor - base)
        while token < width:
            pair = slot * width + token
            count = rank(work.pairs, count, base + softmax.logits[row, token], pair, pair)
            if count == len(work.pairs.scores):
                floor = max(floor, work.pairs.scores[count - 1])
            token = next_above(softmax.logits, row, token + 1, floor - base)
    return count


@kernel
def _propose(
    beams: Beams, candidates: Candidates, softmax: _Softmax, active: Array, work: _Work
) -> None:
    for lane in range(len(active)):
        candidates.offsets[lane + 1] = candidates.offsets[lane]
        for place in range(_best_pairs(beams, lane, softmax, work) if active[lane] else 0):
            slot, token = divmod(work.pairs.items[place], softmax.logits.shape[1])
            acoustic = work.pairs.scores[place] - beams.fused[slot]
            if token == work.blank or token == work.unknown:
                beams.blank[slot] = log_add(beams.blank[slot], acoustic)
            else:
                offer(beams, candidates, lane, slot, token, acoustic)
