"""What the transducer and CTC searches share: fusing the LMs, pruning, and reading off results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer, model_of
from lm_plugin.search.beams import Beams, Candidates, Ranking, prune
from lm_plugin.search.settings import Beam, Weights
from lm_plugin.text.tokens.table import TokenTable


class Setup(NamedTuple):
    """Both scorers are over the tokens of ``table``."""

    table: TokenTable
    scorer: Scorer | None
    lodr: Scorer | None
    weights: Weights
    beam: Beam


class Path(NamedTuple):
    """A finished hypothesis. ``fused`` is the part of ``score`` that is not acoustic."""

    tokens: list[int]
    score: float
    fused: float
    #: The LM's state before the end of sentence.
    state: bytes


class _Fused:
    """A scorer, its scale, and the state of the hypothesis in each slot."""

    def __init__(self, scorer: Scorer, scale: float, slots: int) -> None:
        self.scorer, self.scale, self._model = scorer, scale, model_of(scorer)
        self.states = np.zeros((slots, self._model.state_width), dtype=np.int64)
        self._offsets = np.arange(slots + 1, dtype=np.int64)

    def peek(self, parents: Array, tokens: Array) -> Array:
        return self.scale * self._model.peek(self.states, parents, tokens)

    def step(self, parents: Array, tokens: Array, slots: Array) -> None:
        offsets = self._offsets[: len(slots) + 1]
        self.states[slots] = self._model.advance(self.states.take(parents, 0), tokens, offsets)[1]


class BeamSearch(ABC):
    """Searches an utterance in each lane, a frame at a time. Lanes never affect each other."""

    def __init__(self, setup: Setup, lanes: int, candidates_per_lane: int) -> None:
        table, scorer, lodr, self.weights, self.beam = setup
        self.table, self.lanes = table, lanes
        self.beams = Beams.empty(lanes, self.beam.size, self.beam.recombine)
        self.candidates = Candidates.room(lanes, candidates_per_lane)
        self.threshold = float(self.beam.threshold)
        self._ranking = Ranking.room(self.beam.size)
        self._starts_word = np.array([b" " in piece for piece in table.pieces])
        slots = len(self.beams.fused)
        self._lm = scorer and _Fused(scorer, self.weights.lm_scale, slots)
        self._lodr = lodr and _Fused(lodr, -self.weights.lodr_scale, slots)
        self._models = [model for model in (self._lm, self._lodr) if model]

    @abstractmethod
    def check(self, frames: Array) -> str | None:
        """What is wrong with an utterance's frames, if anything, and the cure."""

    @abstractmethod
    def _propose(self, frames: Array, active: Array) -> None:
        """Add a frame's acoustic scores to the live hypotheses, and fill in the candidates."""

    def _added(self, parents: Array, tokens: Array) -> Array:
        """What fusion adds for each of these tokens."""
        added = np.full(len(tokens), self.weights.token_bonus, dtype=np.float64)
        for model in self._models if len(tokens) else ():
            added += model.peek(parents, tokens)
        return added

    def _extend(self, parents: Array, tokens: Array, slots: Array) -> None:
        for model in self._models:
            model.step(parents, tokens, slots)

    def _length(self, tokens: Sequence[int]) -> int:
        return max(len(tokens), 1)

    def begin(self, lanes: Array, histories: Sequence[History | None]) -> Array:
        """Start an utterance in each of these lanes. Returns the slots of the empty hypotheses."""
        slots = self.beams.begin(lanes)
        if self._lm:
            self._lm.states[slots] = self._lm.scorer.start_batch(histories)
        if self._lodr:
            self._lodr.states[slots] = self._lodr.scorer.start_batch(1)
        return slots

    def advance(self, block: Array, lengths: Array) -> None:
        """Search ``block[:lengths[lane], lane]`` in each lane."""
        self.beams = beams = self.beams.with_room_for(len(block))
        candidates = self.candidates
        pruning = self._starts_word, self.threshold, self._ranking
        for frames, active in zip(block, np.arange(lengths.max())[:, None] < lengths):
            self._propose(frames, active)
            count = candidates.offsets[-1]
            parents, tokens = candidates.parents[:count], candidates.tokens[:count]
            if count := prune(beams, candidates, active, self._added(parents, tokens), *pruning):
                chosen = candidates.chosen[:count]
                self._extend(parents[chosen], tokens[chosen], candidates.slots[:count])

    def finish(self, lanes: Array) -> Iterator[Iterator[Path]]:
        """Each lane's hypotheses, best first. Read them before the lane is used again."""
        beams = self.beams
        counts = beams.counts[lanes]
        slots = beams.members[lanes][np.arange(self.beam.size) < counts[:, None]]
        fused = beams.fused[slots]
        if self._lm:
            fused += self._lm.peek(slots, np.full(len(slots), self.table.end, dtype=np.int32))
        scores = np.logaddexp(beams.blank[slots], beams.label[slots]) + fused
        endings = list(zip(slots.tolist(), scores.tolist(), fused.tolist()))
        for lane, count, last in zip(lanes.tolist(), counts.tolist(), counts.cumsum().tolist()):
            ranked = sorted(endings[last - count : last], key=lambda ending: -ending[1])
            paths = self._paths(lane, ranked)
            if self.beam.length_norm:
                paths = iter(sorted(paths, key=lambda p: -p.score / self._length(p.tokens)))
            yield paths

    def _paths(self, lane: int, endings: list[tuple[int, float, float]]) -> Iterator[Path]:
        for slot, score, fused in endings:
            state = self._lm.states[slot].tobytes() if self._lm else b""
            yield Path(self.beams.tokens_of(lane, slot), score, fused, state)
