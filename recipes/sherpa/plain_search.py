"""sherpa-onnx's ``modified_beam_search`` in plain Python, over encoder output that is cached.

The wheel runs the encoder at every pass, which is most of its time, so weights are tuned on this.
"""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from lm_plugin.acoustic.network import Network
from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.sherpa import DEFAULT_BEAM
from lm_plugin.search.predictions import Transducer

Tokens = tuple[int, ...]


class OnlineLm:
    """The online graph, which is called for a hypothesis only once that is extended."""

    def __init__(self, path: Path) -> None:
        self._network = Network(path)
        zeros = np.zeros((1, 1, self._network.number("hidden_size")), dtype=np.float32)
        self._start = self._network(np.array([[self._network.number("sos_id")]]), zeros, zeros)
        self.forget()

    def forget(self) -> None:
        self._outputs: dict[Tokens, list[Array]] = {(): self._start}

    def score(self, tokens: Tokens, token: int) -> float:
        if tokens not in self._outputs:
            _, h, c = self._outputs[tokens[:-1]]
            self._outputs[tokens] = self._network(np.array([tokens[-1:]]), h, c)
        return self._outputs[tokens][0].item(token)


class PlainSearch:
    """``unknown`` is the id of ``<unk>``, which sherpa-onnx treats as it does the blank, 0."""

    def __init__(self, transducer: Transducer, unknown: int | None) -> None:
        self._transducer, self._skipped = transducer, (0, unknown)
        self._padding = (*[-1] * (transducer.context_size - 1), 0)
        self._predict = functools.cache(lambda context: transducer.predict(np.array([context]))[0])

    def final_beam(self, frames: Array, lm: OnlineLm | None = None) -> dict[Tokens, float]:
        """The hypotheses after the last frame, with their total scores."""
        # Each hypothesis has an acoustic score and an LM score.
        beam: dict[Tokens, tuple[float, float]] = {(): (0.0, 0.0)}
        size = len(self._padding)
        if lm:
            lm.forget()
        for frame in frames:
            hypotheses = list(beam)
            outputs = [self._predict((self._padding + each[-size:])[-size:]) for each in beam]
            logits = self._transducer.join(frame[None].repeat(len(beam), 0), np.array(outputs))
            logits -= logits.max(axis=1, keepdims=True)
            normalisers = np.log(np.exp(logits).sum(axis=1))
            totals = logits + (np.array(list(map(sum, beam.values()))) - normalisers)[:, None]

            # The cut comes first, so a token's LM score counts only from the next frame.
            kept: dict[Tokens, tuple[float, float]] = {}
            for index in np.argpartition(totals, -DEFAULT_BEAM, axis=None)[-DEFAULT_BEAM:].tolist():
                parent, token = divmod(index, totals.shape[1])
                tokens = hypotheses[parent]
                lm_score = beam[tokens][1]
                acoustic = totals.item(index) - lm_score
                if token not in self._skipped:
                    lm_score += lm.score(tokens, token) if lm else 0.0
                    tokens += (token,)
                if tokens in kept:
                    acoustic = np.logaddexp(acoustic, kept[tokens][0])
                kept[tokens] = acoustic, lm_score
            beam = kept
        return {tokens: sum(scores) for tokens, scores in beam.items()}

    def best(self, beam: dict[Tokens, float]) -> Tokens:
        """The choice is by score per token, and the decoder's padding counts as tokens."""
        return max(beam, key=lambda tokens: beam[tokens] / (len(self._padding) + len(tokens)))
