"""A scorer in the place of icefall's ``ContextGraph``, the one first-pass hook with an end call."""

from __future__ import annotations

from typing import Any, NamedTuple

from lm_plugin.integrations._adapter import Adapter, CachedSteps, foreign_token, table_of
from lm_plugin.integrations._weights import BETWEEN_WORDS, LmWeights
from lm_plugin.integrations.icefall.internal_lm import InternalLm
from lm_plugin.scoring.scorer import Scorer, State

#: The LM's state, that of the model whose score is subtracted, and the place for the bonuses.
Node = tuple[State, Any, int]


class Correction(NamedTuple):
    """What is subtracted from the LM's score: the internal LM or a LODR model, times a scale."""

    model: InternalLm | Scorer
    scale: float


class _Fusion:
    """A token's score: lm_scale · log P_lm + its bonus − correction.scale · log P_correction."""

    def __init__(self, scorer: Scorer, weights: LmWeights, correction: Correction | None) -> None:
        self._scorer, self._weights, self._correction = scorer, weights, correction
        self._bonuses = weights.bonuses(table_of(scorer))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Fusion, (self._scorer, self._weights, self._correction)

    def step(self, node: Node, token: int) -> tuple[float, Node]:
        if token >= self._scorer.end:
            raise foreign_token(token, self._scorer)
        state, correction_state, place = node
        log_prob, state = self._scorer.step(state, token)
        score = self._weights.lm_scale * log_prob + self._bonuses.values.item(place, token)
        if self._correction:
            log_prob, correction_state = self._correction.model.step(correction_state, token)
            score -= self._correction.scale * log_prob
        return score, (state, correction_state, self._bonuses.places.item(token))


class LmGraph(Adapter):
    """Its scores are weighted already, since icefall adds them as they are."""

    def __init__(self, scorer: Scorer, weights: LmWeights, correction: Correction | None) -> None:
        super().__init__(scorer)
        self._lm_scale = weights.lm_scale
        self._correction_start = correction.model.start() if correction else None
        self._steps = CachedSteps(_Fusion(scorer, weights, correction).step)

    @property
    def root(self) -> Any:
        return self._start, self._correction_start, BETWEEN_WORDS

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
        self, scorer: Scorer, weights: LmWeights, correction: Correction | None, hotwords: Any
    ) -> None:
        super().__init__(scorer, weights, correction)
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
