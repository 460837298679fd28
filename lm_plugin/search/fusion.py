"""What adds to a hypothesis' acoustic score. Each keeps a state for every slot."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.scoring.automaton import START, SpellingAutomaton
from lm_plugin.scoring.scorer import Scorer, model_of


class Fusion(Protocol):
    #: A row for each slot.
    states: Array

    def peek(self, parents: Array, tokens: Array) -> Array:
        """What each token would add after the hypothesis in its parent slot."""

    def step(self, parents: Array, tokens: Array, slots: Array) -> None:
        """Write into ``slots`` the states after those tokens."""


class LmFusion:
    """A scorer over the search's tokens, times a scale."""

    def __init__(self, scorer: Scorer, scale: float, slot_count: int) -> None:
        self.scorer, self._scale, self._model = scorer, scale, model_of(scorer)
        self.states = np.zeros((slot_count, self._model.state_width), dtype=np.int64)
        self._offsets = np.arange(slot_count + 1, dtype=np.int64)

    def peek(self, parents: Array, tokens: Array) -> Array:
        return self._scale * self._model.peek(self.states, parents, tokens)

    def step(self, parents: Array, tokens: Array, slots: Array) -> None:
        offsets = self._offsets[: len(slots) + 1]
        self.states[slots] = self._model.advance(self.states.take(parents, 0), tokens, offsets)[1]


class AutomatonFusion:
    """The hotwords' boosts, or the bonus for each word."""

    def __init__(self, automaton: SpellingAutomaton, slot_count: int) -> None:
        self._automaton = automaton
        self.states = np.zeros(slot_count, dtype=np.int32)

    def begin(self, slots: Array) -> None:
        self.states[slots] = START

    def peek(self, parents: Array, tokens: Array) -> Array:
        return self._automaton.step(self.states.take(parents), tokens)[0]

    def step(self, parents: Array, tokens: Array, slots: Array) -> None:
        self.states[slots] = self._automaton.step(self.states.take(parents), tokens)[1]
