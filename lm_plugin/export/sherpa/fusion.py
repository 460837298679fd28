"""All that a token adds to a hypothesis: the n-gram, the bonuses, the internal LM and hotwords.

Tokens have the acoustic model's ids. One more id, ``end``, is the last column of a row, where it
is the end of sentence. As an input it reads nothing, and so serves as the start symbol.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.export.sherpa.automata import AutomatonTables
from lm_plugin.export.sherpa.builder import FLOAT, INT, Graph, Tensor
from lm_plugin.export.sherpa.internal_lm import InternalBigram
from lm_plugin.export.sherpa.operators import concatenate, take
from lm_plugin.export.sherpa.readers import Reader, State
from lm_plugin.export.sherpa.weights import GraphWeights
from lm_plugin.scoring.automaton import START

# The first is added to a token's chance of ending the sentence, and the sum divided by the second.
_LEAST_ENDING_PROB, _USUAL_ENDING_PROB = 1e-3, 0.05


@dataclass
class Fusion:
    """The reader has a state, and so does each of the automata."""

    reader: Reader
    #: For each token, the reader's parts that it is made of.
    parts: Sequence[Sequence[int]]
    #: bool [tokens]: which of them get the token bonus.
    earns_bonus: Array
    weights: GraphWeights
    internal_lm: InternalBigram | None
    automata: Sequence[AutomatonTables]

    @property
    def end(self) -> int:
        return len(self.parts)

    @property
    def automata_start(self) -> list[float]:
        return [START] * len(self.automata)

    @property
    def largest_id(self) -> int:
        """No integer in a state is larger."""
        tables = self.reader.tables
        numbered = [tables.words, *(contexts.fanouts for contexts in tables.contexts)]
        return max(map(len, [*numbered, *(automaton.provisional for automaton in self.automata)]))

    @property
    def is_silent(self) -> Array:
        """bool [tokens + 1]: the tokens of which the LM reads nothing."""
        return np.array([*(not parts for parts in self.parts), False])

    def read(self, state: State, token: Tensor) -> tuple[Tensor, State]:
        """lm_scale · log P(all that the token finishes), and the reader's next state."""
        log_prob, state = self._read_parts(state, token)
        return log_prob * self.weights.lm_scale, state

    def ending(self, graph: Graph, state: State) -> Tensor:
        """lm_scale · log P(all that is unfinished, and the end of sentence)."""
        return self.reader.ending(graph, state) * self.weights.lm_scale

    def advances(self, graph: Graph, state: State) -> Tensor:
        """What each token is paid in advance, to be refunded by the token after it.

        That is lm_scale times the look-ahead. sherpa-onnx never ends a sentence, so the advance
        also holds end_scale · log P(</s> | token), relative to the usual.
        """
        look_aheads = self.reader.look_aheads(graph, state)
        ending_probs = self.reader.ending_probs[self._part_of_each_token(-1)[:-1]]
        shaping = np.log((ending_probs + _LEAST_ENDING_PROB) / _USUAL_ENDING_PROB)
        advances = take(look_aheads, self._part_of_each_token(0)[:-1]) * self.weights.lm_scale
        advances += (self.weights.end_scale * shaping).astype(FLOAT)
        return concatenate([advances, self.ending(graph, state)])

    def bonuses(self, automata_states: State, last_token: Tensor) -> Tensor:
        """token_bonus − ilm_scale · log P_ilm + the automata's gains, for each token."""
        token_bonuses = np.append(self.weights.token_bonus * self.earns_bonus, 0).astype(FLOAT)
        row = last_token.graph.tensor(token_bonuses)
        if self.internal_lm:
            row -= self.internal_lm.row(last_token)
        for automaton, state in zip(self.automata, automata_states):
            row += automaton.gains(state)
        return row

    def move_automata(self, states: State, token: Tensor) -> State:
        pairs = zip(self.automata, states)
        return [automaton.next_state(state, token) for automaton, state in pairs]

    def _part_of_each_token(self, place: int) -> Array:
        """int32 [tokens + 1]: each one's first part, or its last."""
        nothing = self.reader.part_count - 1
        return np.array([parts[place] if parts else nothing for parts in [*self.parts, []]], INT)

    def _read_parts(self, state: State, token: Tensor) -> tuple[Tensor, State]:
        """Most tokens are one part, so only the parts before the last are read in a loop."""
        last_part = take(self._part_of_each_token(-1), token)
        earlier = [parts[:-1] for parts in [*self.parts, []]]
        if not any(earlier):
            return self.reader.read(state, last_part)
        counts = np.array([len(parts) for parts in earlier], dtype=INT)
        earlier_parts = np.array([part for parts in earlier for part in parts], dtype=INT)

        def read_part(index: Tensor, carried: list[Tensor]) -> list[Tensor]:
            place = take(offsets_of(counts).astype(INT), token) + index
            log_prob, after = self.reader.read(carried[1:], take(earlier_parts, place))
            return [carried[0] + log_prob, *after]

        so_far, *state = token.graph.loop(take(counts, token), [0.0, *state], read_part)
        log_prob, after = self.reader.read(state, last_part)
        return so_far + log_prob, after
