"""What the two graphs ask of a model, and the answers of a model whose units are tokens."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa import ngrams
from lm_plugin.export.sherpa.builder import INT, Graph, Tensor
from lm_plugin.export.sherpa.ngram_tables import (
    END_SLOT,
    SPECIAL_SLOTS,
    NgramTables,
    build_ngram_tables,
    log_probs_of_ending,
)
from lm_plugin.export.sherpa.operators import between, where
from lm_plugin.ngram.table import BackoffTable

#: Vectors of length one, each int32 or float32.
State = Sequence[Tensor]


class Reader(Protocol):
    """A model that reads a sentence a *part* at a time. Most tokens are one part.

    Parts are numbered as the scorer's are. The last number, ``part_count - 1``, reads nothing.
    """

    tables: NgramTables
    part_count: int
    #: float32 [parts]: P(</s> | the part came last).
    ending_probs: Array
    #: The state at the start of a sentence. An ``int`` there makes an int32 tensor.
    start: Sequence[float]

    def read(self, state: State, part: Tensor) -> tuple[Tensor, State]:
        """The exact log-probability of all that the part finishes, and the next state."""

    def look_aheads(self, graph: Graph, state: State) -> Tensor:
        """For each part, about the log-probability of all that is unfinished, and of the part."""

    def ending(self, graph: Graph, state: State) -> Tensor:
        """The exact log-probability of all that is unfinished, and of the end of sentence."""


class TokenReader:
    """A model of tokens. A part is one of its ids, so nothing is left unfinished or guessed."""

    def __init__(self, table: BackoffTable) -> None:
        size = len(table.vocabulary)
        self.tables = build_ngram_tables(table, np.array([*SPECIAL_SLOTS, *range(size), 0], INT))
        self.part_count = size + 1
        self.ending_probs = np.append(np.exp(log_probs_of_ending(table)), 0)
        # A unigram has no history, but ONNX has no use for a state of no numbers.
        self.start: Sequence[float] = ngrams.start_history(self.tables) or [0]

    def read(self, state: State, part: Tensor) -> tuple[Tensor, State]:
        slot, is_nothing = part + len(SPECIAL_SLOTS), part.equals(self.part_count - 1)
        log_prob = ngrams.log_probs(self.tables, state, slot, slot + 1)
        pairs = zip(state, ngrams.next_history(self.tables, state, slot) or state)
        return where(is_nothing, 0.0, log_prob), [where(is_nothing, *pair) for pair in pairs]

    def look_aheads(self, graph: Graph, state: State) -> Tensor:
        return between(self._row(graph, state), len(SPECIAL_SLOTS), len(self.tables.words))

    def ending(self, graph: Graph, state: State) -> Tensor:
        return between(self._row(graph, state), END_SLOT, END_SLOT + 1)

    def _row(self, graph: Graph, state: State) -> Tensor:
        everything = graph.tensor(0), graph.tensor(len(self.tables.words))
        return ngrams.log_probs(self.tables, state, *everything)
