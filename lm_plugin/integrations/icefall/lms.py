"""A scorer in the places of icefall's ``LmScorer`` and ``NgramLm``."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from lm_plugin.base.arrays import offsets_of
from lm_plugin.base.errors import LmPluginError
from lm_plugin.integrations._adapter import Adapter, CachedSteps, foreign_token, table_of
from lm_plugin.integrations._weights import BETWEEN_WORDS, LmWeights
from lm_plugin.models.kenlm_binary import LN_10
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.scoring.tensors import as_array, like


class RescoringLm(Adapter):
    """The part of ``LmScorer`` that n-best rescoring uses."""

    def lm(self, x: Any, y: Any, lengths: Any) -> Any:
        """−log P of each entry of ``y``, which is 0 on padding. A row's last entry is its end."""
        targets, counts = as_array(y), as_array(lengths)
        is_real = np.arange(targets.shape[1]) < counts[:, None]
        ids, offsets = targets[is_real], offsets_of(counts)
        # icefall writes the end as id 1, whatever the token table calls that.
        ids[offsets[1:][counts > 0] - 1] = self.scorer.end
        starts = self.scorer.start_batch([self.history]).repeat(len(counts), axis=0)
        costs = np.zeros(targets.shape)
        costs[is_real] = -self.scorer.score_ids(ids, offsets, starts)
        return like(costs, y)

    @property
    def lm_scale(self) -> float:
        """A search that fuses asks for this first, which is our chance to refuse."""
        raise LmPluginError("rescoring_lm only rescores; to fuse, use context_graph or lm_scorer")

    def to(self, *_: Any, **__: Any) -> RescoringLm:
        """Recipes move their LM. This one stays on the CPU, and answers on the caller's device."""
        return self

    def eval(self) -> RescoringLm:
        return self


class FusedLm(RescoringLm):
    """Poses as an LSTM of one layer, whose hidden vector is our state and whose cell is empty."""

    lm_type = "rnn"
    sos_id = 1
    lm_scale = 1.0

    def __init__(self, scorer: Scorer, weights: LmWeights) -> None:
        super().__init__(scorer)
        self.lm_scale, self._bonuses = weights.lm_scale, weights.bonuses(table_of(scorer))

    def score_token(self, x: Any, x_lens: Any, state: Any = None) -> tuple[Any, tuple[Any, Any]]:
        """Each next token's score after ``x[:, -1]``; with no state, at a sentence's start."""
        if state is None:
            states = self.scorer.start_batch([self.history] * len(x))
            places = np.full(len(x), BETWEEN_WORDS)
        else:
            tokens = as_array(x)[:, -1]
            states = self.scorer.step_batch(as_array(state[0])[0], tokens)[1]
            places = self._bonuses.places[tokens]
        scores = self.scorer.row_batch(states)[:, : self.scorer.end]
        if self._bonuses.values.any():
            # icefall multiplies the row by lm_scale.
            scores = scores + self._bonuses.values[places] / self.lm_scale
        hidden = like(states[None], x)
        return like(scores, x), (hidden, hidden[:, :, :0])


class NgramLm(Adapter):
    """Backs off exactly, to one next state. icefall's class gives one for each back-off path."""

    #: icefall asserts that its FST starts at state 0.
    lm = SimpleNamespace(start=0)

    def __init__(self, scorer: Scorer) -> None:
        super().__init__(scorer)
        self._steps = CachedSteps(scorer.step)

    def get_next_state_and_cost(
        self, state: State | int, label: int
    ) -> tuple[list[State], list[float]]:
        if label >= self.scorer.end:
            raise foreign_token(label, self.scorer)
        log_prob, following = self._steps.call(state or self._start, label)
        # Quantising can lift a near-certain token above 0, and icefall asserts that none is.
        return [following], [-log_prob if log_prob < 0 else 0.0]

    def score(self, text: str) -> float:
        """log10 P of a sentence of tokens, as ``..._lm_rescore_LODR`` asks KenLM for it."""
        return self.scorer.score(text, self.history) / LN_10
