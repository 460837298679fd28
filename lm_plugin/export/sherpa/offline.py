"""The graph that sherpa-onnx's offline search rescores its final beam with."""

from __future__ import annotations

import numpy as np

from lm_plugin.export.sherpa.builder import FLOAT, INT, Graph, Network, Tensor
from lm_plugin.export.sherpa.fusion import Fusion
from lm_plugin.export.sherpa.operators import between, concatenate, take, take_row
from lm_plugin.export.sherpa.readers import State


def offline_network(fusion: Fusion) -> Network:
    """From padded tokens ``x`` and their counts ``x_lens``, each sentence's score, negated."""
    graph = Graph()
    sentences = graph.input("x", np.int64, ["N", "L"]).astype(INT)
    lengths = graph.input("x_lens", np.int64, ["N"]).astype(INT)
    end = graph.tensor(fusion.end)

    def parted(carried: list[Tensor]) -> tuple[Tensor, State, State]:
        """The score so far, the reader's state and the automata's."""
        automata_first = 1 + len(fusion.reader.start)
        return carried[0], carried[1:automata_first], carried[automata_first:]

    def add_sentence(number: Tensor, costs: list[Tensor]) -> list[Tensor]:
        # With the start symbol in front, a token's predecessor is at the token's own index.
        row = take_row(sentences, number)
        tokens = concatenate([end, row])

        def add_token(index: Tensor, carried: list[Tensor]) -> list[Tensor]:
            (score, state, automata), token = parted(carried), take(row, index)
            bonus = take(fusion.bonuses(automata, take(tokens, index)), token)
            finished, state = fusion.read(state, token)
            return [score + bonus + finished, *state, *fusion.move_automata(automata, token)]

        start = [0.0, *fusion.reader.start, *fusion.automata_start]
        score, state, automata = parted(graph.loop(take(lengths, number), start, add_token))
        score += fusion.ending(graph, state) + take(fusion.bonuses(automata, end), end)
        return [concatenate([costs[0], -score])]

    count = lengths.apply("Shape", dtype=np.int64)
    (costs,) = graph.loop(count, [np.zeros(1, dtype=FLOAT)], add_sentence)
    # The loop needed a first value to append to.
    costs = between(costs, 1, count.astype(INT) + 1)
    return Network(graph, {"nll": (costs, ["N"])}, fusion.weights._asdict())
