"""A scorer as the language model of pyctcdecode."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.integrations._adapter import Adapter, Remembered, order_of, over_tokens, table_of
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.search.settings import Weights
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.markers import WORD_START
from lm_plugin.text.tokens.table import TokenTable

__all__ = ["language_model"]

# What pyctcdecode writes for <unk>. Here it stands for any letter that no label has.
_OTHER = "⁇"


def language_model(
    scorer: Scorer,
    labels: Sequence[str],
    alpha: float = 0.5,
    beta: float = 1.5,
    spellings: Spellings | None = None,
) -> WordLm:
    """A word model for ``BeamSearchDecoderCTC``. A word scores ``alpha`` · ln P + ``beta``.

    An unfinished word pays its look-ahead, and an unknown one its spelling, where pyctcdecode's
    own class has a fixed penalty for both.

    >>> lm = language_model(scorer, labels)
    >>> BeamSearchDecoderCTC(Alphabet.build_alphabet(labels), lm).decode(logits)
    """
    alphabet = require("pyctcdecode", "a pyctcdecode LM").Alphabet.build_alphabet(list(labels))
    boundary = WORD_START if alphabet.is_bpe else " "
    # pyctcdecode hands over text, which is fed a letter at a time.
    spelt = b"".join(TokenTable(alphabet.labels).pieces).decode(errors="ignore").replace(" ", "")
    added = sorted({*spelt, boundary, _OTHER}.difference(alphabet.labels))
    scorer = over_tokens(scorer, [*alphabet.labels, *added], spellings)
    if table_of(scorer).unit == "token":
        cure = "use a model of words, or lm_plugin.Decoder, or integrations.flashlight"
        raise LmPluginError(f"this is a model of tokens, and pyctcdecode gives only words; {cure}")
    return WordLm(scorer, boundary, Weights(alpha, beta))


class WordState(NamedTuple):
    data: State

    def get_mp_safe_state(self) -> WordState:
        return self


class WordLm(Adapter):
    def __init__(self, scorer: Scorer, boundary: str, weights: Weights) -> None:
        super().__init__(scorer)
        self.order = order_of(scorer)
        self.alpha, self.beta = weights.lm_scale, weights.token_bonus
        self._ids = {symbol: index for index, symbol in enumerate(table_of(scorer).symbols)}
        self._boundary = boundary
        self._steps = Remembered(scorer.step)

    def get_start_state(self) -> WordState:
        return WordState(self._start)

    def score_partial_token(self, partial_token: str) -> float:
        return self.alpha * self._spell(self._start, partial_token)[0] + self.beta

    def score(
        self, prev_state: WordState, word: str, is_last_word: bool = False
    ) -> tuple[float, WordState]:
        """``word`` is empty when the utterance ends in a space."""
        log_prob, state = self._spell(prev_state.data, word and word + self._boundary)
        if is_last_word:
            log_prob += self.scorer.finish(state)
        return self.alpha * log_prob + self.beta * bool(word), WordState(state)

    def reset_params(self, **params: Any) -> None:
        if others := params.keys() - {"alpha", "beta"}:
            raise LmPluginError(f"this LM has alpha and beta, but no {min(others)}")
        weights = Weights(params.get("alpha", self.alpha), params.get("beta", self.beta))
        self.alpha, self.beta = weights.lm_scale, weights.token_bonus

    def _spell(self, state: State, letters: str) -> tuple[float, State]:
        total, other = 0.0, self._ids[_OTHER]
        for letter in letters:
            log_prob, state = self._steps.call(state, self._ids.get(letter, other))
            total += log_prob
        return total, state
