"""A scorer among the scorers of ESPnet's ``BeamSearch`` and ``BatchBeamSearch``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.integrations._adapter import Adapter, over_tokens, table_of, with_base
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.scoring.tensors import like
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens

__all__ = ["language_model"]

_END_SYMBOLS = ("<sos/eos>", "<eos>")


def language_model(scorer: Scorer, token_list: Tokens, spellings: Spellings | None = None) -> Any:
    """Any model, of words or of tokens, as a ``BatchScorerInterface``. ESPnet holds its weight.

    >>> scorers["ngram"], weights["ngram"] = language_model(scorer, token_list), 0.3
    """
    interfaces = require("espnet.nets.scorer_interface", "an ESPnet scorer")
    adapter = with_base(EspnetLm, interfaces.BatchScorerInterface)
    return adapter(over_tokens(scorer, token_list, spellings))


class EspnetLm(Adapter):
    """A state is ours before the prefix's last token, or ``None`` before the first step."""

    def __init__(self, scorer: Scorer) -> None:
        Adapter.__init__(self, scorer)
        table = table_of(scorer)
        ends = [index for index, symbol in enumerate(table.symbols) if symbol in _END_SYMBOLS]
        if not ends:
            raise LmPluginError("the tokens have no <sos/eos>; give the model's whole token_list")
        self._end_column = ends[-1]
        self._controls = [index for index, piece in enumerate(table.pieces) if not piece]

    def score(self, y: Any, state: State | None, x: Any, *_: Any) -> tuple[Any, State]:
        scores, states = self.batch_score(y[None], [state], x)
        return scores[0], states[0]

    def batch_score(
        self, ys: Any, states: Sequence[State | None], xs: Any
    ) -> tuple[Any, list[State]]:
        following = [self._advance(state, prefix) for state, prefix in zip(states, ys.tolist())]
        batch = np.frombuffer(b"".join(following), dtype=np.int64).reshape(len(following), -1)
        rows = self.scorer.row_batch(batch)
        # The blank and its like score 0, which an attention decoder would take for the best.
        rows[:, self._controls] = rows.min(axis=1, keepdims=True)
        rows[:, self._end_column] = rows[:, self.scorer.end]
        return like(rows[:, : self.scorer.end], ys), following

    def _advance(self, state: State | None, prefix: list[int]) -> State:
        # A search may be primed with more than <sos>.
        state, unread = (self._start, prefix[1:]) if state is None else (state, prefix[-1:])
        for token in unread:
            state = self.scorer.step(state, token)[1]
        return state
