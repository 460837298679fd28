"""Calling the exported graphs as sherpa-onnx calls them, through ONNX Runtime."""

import numpy as np

from lm_plugin.acoustic.network import Network

#: Weights under which a graph gives plain log-probabilities.
PLAIN = {"lm_scale": 1, "token_bonus": 0, "end_scale": 0}


class OnlineGraph:
    def __init__(self, path):
        self._network = Network(path)
        layers, width, self.end = map(self._network.number, ("num_layers", "hidden_size", "sos_id"))
        zeros = np.zeros((layers, 1, width), dtype=np.float32)
        self._start = self._network(np.array([[self.end]]), zeros, zeros)

    def rows(self, tokens):
        """The scores that are offered before each token, and after the last."""
        row, *state = self._start
        rows = [row]
        for token in tokens:
            row, *state = self._network(np.array([[token]]), *state)
            rows.append(row)
        return np.concatenate(rows)[:, 0]

    def scores(self, tokens):
        """Each token's score, and then that of the end of sentence, which takes two calls."""
        *scores, guess, rest = self.rows([*tokens, self.end])[
            np.arange(len(tokens) + 2), [*tokens, self.end, self.end]
        ]
        return np.array([*scores, guess + rest])

    def totals(self, sentences):
        return np.array([self.scores(tokens).sum(dtype=float) for tokens in sentences])


class OfflineGraph:
    def __init__(self, path):
        self._network = Network(path)

    def totals(self, sentences):
        lengths = np.array([len(tokens) for tokens in sentences])
        padded = np.zeros((len(sentences), lengths.max()), dtype=np.int64)
        for row, tokens in zip(padded, sentences):
            row[: len(tokens)] = tokens
        return -self._network(padded, lengths)[0]


GRAPHS = {"sherpa-online": OnlineGraph, "sherpa-offline": OfflineGraph}
