"""The graph that sherpa-onnx's streaming search calls for each token that survives its cut.

From a token ``x`` and the states ``h`` and ``c``, it gives the score of each token that may follow:

    score(next) = advance(next) + balance + bonuses(next)
    balance = the exact score of all that x finished − advance(x)

An *advance* is an estimate of what is still unfinished after a token. The advances cancel, so
however rough they are, a sentence's total is exact.

Nine calls in ten are for tokens that soon leave the beam. A token that was given a poor score is
therefore *put off*: it is only noted, and the call for the token after it reads them both.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.export.sherpa.builder import FLOAT, INT, Graph, Network, Tensor
from lm_plugin.export.sherpa.fusion import Fusion
from lm_plugin.export.sherpa.operators import concatenate, take, unpack, where
from lm_plugin.export.sherpa.readers import State

# A token is put off if its log-probability seems to be below the first of these. Each token that
# may follow it is then guessed to have the second.
_POOR_LOG_PROB, _GUESSED_LOG_PROB = -6.0, -4.0


def online_network(fusion: Fusion) -> Network:
    """``h`` holds the states less their start values, since sherpa-onnx starts from zeros.

    ``c`` holds the advance that each token was offered, so that its call can refund it.
    """
    # The last call's balance, the token that it put off (``end`` for none), and the automata.
    own_start = [0.0, fusion.end, *fusion.automata_start]
    sizes = [len(own_start), len(fusion.reader.start)]
    width = max(fusion.end + 1, sum(sizes) + 1)
    graph = Graph()
    token = graph.input("x", np.int64, [1, 1]).reshape(1).astype(INT)
    h, c = (graph.input(name, FLOAT, [1, 1, width]).reshape(width) for name in "hc")
    own, reader_state, unused = graph.split(h, [*sizes, width - sum(sizes)])
    last_balance, waiting, *automata = _unpacked(own, own_start)
    advance, scale = take(c, token), fusion.weights.lm_scale

    # Each of these gives the balance, the advances, the waiting token and the reader's state.
    def put_off() -> list[Tensor]:
        guesses = np.full(fusion.end + 1, scale * _GUESSED_LOG_PROB, dtype=FLOAT)
        return [-advance, advance + guesses, token, reader_state]

    def read() -> list[Tensor]:
        start = fusion.reader.start

        def catch_up() -> list[Tensor]:
            finished, state = fusion.read(_unpacked(reader_state, start), waiting)
            return [finished - advance, _packed(state, start)]

        balance, floats = graph.branch(has_waiting, catch_up, lambda: [-advance, reader_state])
        finished, state = fusion.read(_unpacked(floats, start), token)
        nothing = graph.tensor(fusion.end)
        return [balance + finished, fusion.advances(graph, state), nothing, _packed(state, start)]

    has_waiting = waiting < fusion.end
    is_poor = (advance + last_balance < scale * _POOR_LOG_PROB) & (token < fusion.end)
    balance, advances, waiting, reader_state = graph.branch(is_poor & ~has_waiting, put_off, read)
    # A token of which the LM reads nothing scores 0, and passes the balance on.
    advances = where(fusion.is_silent, -balance, advances)
    moved = fusion.move_automata(automata, token)
    scores = advances + balance + fusion.bonuses(moved, token)

    next_h = concatenate([_packed([balance, waiting, *moved], own_start), reader_state, unused])
    if padding := width - (fusion.end + 1):
        advances = concatenate([advances, np.zeros(padding, dtype=FLOAT)])
    outputs = {
        "scores": (scores.reshape(1, 1, -1), [1, 1, fusion.end + 1]),
        "next_h": (next_h.reshape(1, 1, width), [1, 1, width]),
        "next_c": (advances.reshape(1, 1, width), [1, 1, width]),
    }
    metadata = {"num_layers": 1, "hidden_size": width, "sos_id": fusion.end}
    return Network(graph, outputs, {**metadata, **fusion.weights._asdict()}, fusion.largest_id)


def _packed(state: State, start: Sequence[float]) -> Tensor:
    """A state as a part of ``h``: its integers, converted all at once, and then its floats."""
    groups = ([state[place] for place in places] for places in _places(start) if places)
    return concatenate([concatenate(group).astype(FLOAT) for group in groups]) - _start_values(
        start
    )


def _unpacked(packed: Tensor, start: Sequence[float]) -> list[Tensor]:
    groups = [(places, dtype) for places, dtype in zip(_places(start), (INT, FLOAT)) if places]
    vectors = packed.graph.split(
        packed + _start_values(start), [len(places) for places, _ in groups]
    )
    state: dict[int, Tensor] = {}
    for vector, (places, dtype) in zip(vectors, groups):
        state.update(zip(places, unpack(vector.astype(dtype), len(places))))
    return [state[place] for place in range(len(start))]


def _places(start: Sequence[float]) -> tuple[list[int], list[int]]:
    """Where a state has integers, and where it has floats."""
    floats = [place for place, value in enumerate(start) if isinstance(value, float)]
    return [place for place in range(len(start)) if place not in floats], floats


def _start_values(start: Sequence[float]) -> Array:
    return np.array([start[place] for places in _places(start) for place in places], dtype=FLOAT)
