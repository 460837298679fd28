"""A scorer among the scorers of ESPnet's ``BeamSearch`` and ``BatchBeamSearch``."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.integrations._adapter import Adapter, over_tokens, table_of, with_base
from lm_plugin.integrations._weights import LmWeights
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.scoring.tensors import like
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens

__all__ = ["language_model"]

_END_SYMBOLS = ("<sos/eos>", "<eos>")


def language_model(
    scorer: Scorer,
    token_list: Tokens,
    spellings: Spellings | None = None,
    *,
    lm_scale: float = 1.0,
    token_bonus: float = 0.0,
    word_bonus: float = 0.0,
    blank: int | None = None,
) -> Any:
    """Any model, of words or of tokens, as one of ESPnet's full scorers.

    ESPnet multiplies the scores by its own weight for the scorer, the bonuses included.

    Args:
        scorer: The language model.
        token_list: The acoustic model's whole token list, ``<sos/eos>`` included.
        spellings: A map or file of words that the acoustic model spells otherwise than the LM.
        lm_scale: The weight of the LM's log-probability.
        token_bonus: Added for each token.
        word_bonus: Added for each word.
        blank: The id of the blank, if the table does not name it.

    Returns:
        A ``BatchScorerInterface``, for the ``scorers`` of a ``BeamSearch`` or ``BatchBeamSearch``.

    >>> from lm_plugin.integrations.espnet import language_model
    >>> import torch
    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
    >>> lm = language_model(scorer, "tokens.txt")
    >>> scores, state = lm.score(torch.tensor([1]), None, None)
    >>> scores.shape
    torch.Size([34])
    """
    weights = LmWeights(lm_scale, token_bonus, word_bonus).checked()
    adapter = with_base(EspnetLm, _scorer_interfaces().BatchScorerInterface)
    return adapter(over_tokens(scorer, token_list, spellings, blank), weights)


def _scorer_interfaces() -> Any:
    """The module moved in ESPnet 202611."""
    try:
        return importlib.import_module("espnet2.legacy.nets.scorer_interface")
    except ImportError:
        return require("espnet.nets.scorer_interface", "an ESPnet scorer")


class EspnetLm(Adapter):
    """ESPnet keeps a state for each prefix: ``None`` at first, then ours before its last token."""

    def __init__(self, scorer: Scorer, weights: LmWeights) -> None:
        Adapter.__init__(self, scorer)
        table = table_of(scorer)
        ends = [index for index, symbol in enumerate(table.symbols) if symbol in _END_SYMBOLS]
        if not ends:
            raise LmPluginError("the tokens have no <sos/eos>; give the model's whole token_list")
        self._end_column = ends[-1]
        self._controls = [index for index, piece in enumerate(table.pieces) if not piece]
        self._lm_scale, self._bonuses = weights.lm_scale, weights.bonuses(table)
        self._bonuses.values[:, self._end_column] = 0

    def score(self, y: Any, state: State | None, x: Any, *_: Any) -> tuple[Any, State]:
        scores, states = self.batch_score(y[None], [state], x)
        return scores[0], states[0]

    def batch_score(
        self, ys: Any, states: Sequence[State | None], xs: Any
    ) -> tuple[Any, list[State]]:
        prefixes = ys.tolist()
        following = [self._advance(state, prefix) for state, prefix in zip(states, prefixes)]
        batch = np.frombuffer(b"".join(following), dtype=np.int64).reshape(len(following), -1)
        rows = self.scorer.row_batch(batch)
        # The blank and the other control symbols score 0, which would make them the best.
        rows[:, self._controls] = rows.min(axis=1, keepdims=True)
        rows[:, self._end_column] = rows[:, self.scorer.end]
        bonuses = self._bonuses.values[self._bonuses.places[[prefix[-1] for prefix in prefixes]]]
        return like(self._lm_scale * rows[:, : self.scorer.end] + bonuses, ys), following

    def _advance(self, state: State | None, prefix: list[int]) -> State:
        # A search may be primed with more than <sos>.
        state, unread = (self._start, prefix[1:]) if state is None else (state, prefix[-1:])
        for token in unread:
            state = self.scorer.step(state, token)[1]
        return state
