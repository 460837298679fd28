"""A scorer in the place of icefall's ``ContextGraph``, the one first-pass hook with an end call."""

from __future__ import annotations

from typing import Any

from lm_plugin.integrations._adapter import Adapter, Remembered
from lm_plugin.integrations.icefall.internal_lm import InternalLm
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.search.settings import Weights

#: The LM's state, and that of the model whose score is subtracted.
Node = tuple[State, Any]


class _Fusion:
    """lm_scale · log P_lm + token_bonus − correction_scale · log P_correction"""

    def __init__(
        self, scorer: Scorer, correction: InternalLm | Scorer | None, weights: Weights
    ) -> None:
        self._scorer, self._correction = scorer, correction
        self._lm_scale, self._token_bonus = weights.lm_scale, weights.token_bonus
        self._correction_scale = weights.ilm_scale + weights.lodr_scale

    def step(self, node: Node, token: int) -> tuple[float, Node]:
        state, other = node
        log_prob, state = self._scorer.step(state, token)
        score = self._lm_scale * log_prob + self._token_bonus
        if self._correction:
            log_prob, other = self._correction.step(other, token)
            score -= self._correction_scale * log_prob
        return score, (state, other)


class LmGraph(Adapter):
    """Its scores are weighted already, since icefall adds them as they are."""

    def __init__(
        self, scorer: Scorer, correction: InternalLm | Scorer | None, weights: Weights
    ) -> None:
        super().__init__(scorer)
        self._lm_scale = weights.lm_scale
        self._correction_start = correction.start() if correction else None
        self._steps = Remembered(_Fusion(scorer, correction, weights).step)

    @property
    def root(self) -> Any:
        return self._start, self._correction_start

    def forward_one_step(
        self, state: Any, token: int, strict_mode: bool = True
    ) -> tuple[float, Any, Any]:
        score, state = self._steps.call(state, token)
        return score, state, None

    def finalize(self, state: Any) -> tuple[float, Any]:
        """The rest of the last word's score, and that of the end of sentence."""
        return self._lm_scale * self.scorer.finish(state[0]), self.root


class LmGraphWithHotwords(LmGraph):
    """Runs a real ``ContextGraph`` beside the LM, which has taken its slot."""

    def __init__(
        self,
        scorer: Scorer,
        correction: InternalLm | Scorer | None,
        weights: Weights,
        hotwords: Any,
    ) -> None:
        super().__init__(scorer, correction, weights)
        self.hotwords = hotwords

    @property
    def root(self) -> Any:
        return super().root, self.hotwords.root

    def forward_one_step(
        self, state: Any, token: int, strict_mode: bool = True
    ) -> tuple[float, Any, Any]:
        score, own = self._steps.call(state[0], token)
        boost, theirs, matched = self.hotwords.forward_one_step(state[1], token, strict_mode)
        return score + boost, (own, theirs), matched

    def finalize(self, state: Any) -> tuple[float, Any]:
        return super().finalize(state[0])[0] + self.hotwords.finalize(state[1])[0], self.root
