"""The automaton of the hotwords, or that of the word bonus, tabulated a token at a time.

A token adds ``reward(state, token) − provisional(state)``. Most states treat most tokens as a word
that matches nothing does, so only their differences from that usual row are stored.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa.builder import FLOAT, INT, Tensor
from lm_plugin.export.sherpa.operators import between, put, take
from lm_plugin.export.sherpa.storage import SortedLists, narrowest
from lm_plugin.scoring.automaton import START, SpellingAutomaton

_PAIRS_AT_ONCE = 1 << 20


class AutomatonTables(NamedTuple):
    """Tokens are followed by one more id, the end of sentence, which leads to the start state."""

    #: float32 [states].
    provisional: Array
    #: float32 and int32 [tokens + 1]: the usual reward of each token, and its usual next state.
    usual_rewards: Array
    usual_targets: Array
    #: By state: the tokens that differ from the usual, with their rewards.
    differences: SortedLists
    #: Integers [entries of ``differences``]: their next states.
    targets: Array

    @staticmethod
    def of(automaton: SpellingAutomaton) -> AutomatonTables:
        state_count, width = len(automaton.transitions), len(automaton.token_offsets) - 1

        def rows(states: Array) -> tuple[Array, Array]:
            gains, targets = automaton.step(
                states.repeat(width), np.tile(range(width), len(states))
            )
            rewards = gains.reshape(-1, width) + automaton.provisional[states, None]
            return rewards.round(5), targets.reshape(-1, width)

        # A byte of class 0 is in no hotword, so it leads to the state that matches nothing.
        usual_rewards, usual_targets = rows(automaton.transitions[START, :1])
        found, batch = [], max(_PAIRS_AT_ONCE // width, 1)
        for first in range(0, state_count, batch):
            rewards, targets = rows(np.arange(first, min(first + batch, state_count)))
            differs = (rewards != usual_rewards) | (targets != usual_targets)
            states, tokens = differs.nonzero()
            found.append((first + states, tokens, rewards[differs], targets[differs]))
        states, tokens, rewards, targets = map(np.concatenate, zip(*found))
        return AutomatonTables(
            automaton.provisional.astype(FLOAT),
            usual_rewards[0].astype(FLOAT),
            usual_targets[0].astype(INT),
            SortedLists.of(state_count, states, tokens, rewards),
            narrowest(targets),
        )

    def next_state(self, state: Tensor, token: Tensor) -> Tensor:
        span = self.differences.span(state)
        targets = between(self.targets, *span)
        return take(put(self.usual_targets, self.differences.keys(*span), targets), token)

    def gains(self, state: Tensor) -> Tensor:
        """What each token would add."""
        span = self.differences.span(state)
        rewards = put(
            self.usual_rewards, self.differences.keys(*span), self.differences.values(*span)
        )
        return rewards - take(self.provisional, state)
