"""A scorer as the LM of flashlight-text's decoders, and so of torchaudio's CTC decoder."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.integrations._adapter import (
    Adapter,
    CachedSteps,
    checked,
    over_tokens,
    table_of,
    with_base,
)
from lm_plugin.integrations._weights import BETWEEN_WORDS, Bonuses, LmWeights
from lm_plugin.integrations._word_lists import checked_ids
from lm_plugin.models.kenlm_binary import LN_10
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens

__all__ = ["language_model"]

_PURPOSE = "a flashlight-text LM"
_END = -1


def language_model(
    scorer: Scorer,
    *,
    lexicon: Any = None,
    tokens: Tokens | None = None,
    spellings: Spellings | None = None,
    lm_scale: float = 1.0,
    token_bonus: float = 0.0,
    word_bonus: float = 0.0,
    blank: int | None = None,
) -> Any:
    """A ``flashlight.lib.text.decoder.LM``, for one decoder. Keep a reference to it.

    Scores are log10, as those of flashlight's KenLM are, so the decoder's ``lm_weight`` carries
    over. The decoder multiplies the bonuses by that weight too.

    Args:
        scorer: The language model.
        lexicon: For a decoder with a lexicon: that file, its ``Dictionary`` of words, or a list
            of them in the dictionary's order.
        tokens: For a decoder without one: the acoustic model's tokens. A word model works too.
        spellings: With ``tokens``, words that the acoustic model spells otherwise than the LM.
        lm_scale: The weight of the LM's log10 probability.
        token_bonus: With ``tokens``, added for each token.
        word_bonus: Added for each word.
        blank: With ``tokens``, the id of the blank if they do not name it.

    >>> from lm_plugin.integrations.flashlight import language_model
    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
    >>> lm = language_model(scorer, lexicon=["THE", "FERRY"])
    >>> state, log10_prob = lm.score(lm.start(False), 0)
    >>> log10_prob < 0
    True
    """
    weights = LmWeights(lm_scale, token_bonus, word_bonus).checked()
    adapter = with_base(FlashlightLm, require("flashlight.lib.text.decoder", _PURPOSE).LM)
    if (lexicon is None) == (tokens is None):
        raise LmPluginError("say what the decoder's indices are: give either lexicon or tokens")
    if tokens is not None:
        scorer = over_tokens(scorer, tokens, spellings, blank)
        return adapter(scorer, range(scorer.end), lm_scale, weights.bonuses(table_of(scorer)))
    if spellings is not None or blank is not None:
        raise LmPluginError("spellings and blank go with tokens; leave them out with a lexicon")
    if token_bonus:
        raise LmPluginError("with a lexicon the LM is given only words; use word_bonus")
    ids = checked_ids(checked(scorer), _words_of(lexicon), "lexicon")
    bonuses = Bonuses(np.full((2, len(ids)), float(word_bonus)), np.full(len(ids), BETWEEN_WORDS))
    return adapter(scorer, ids, lm_scale, bonuses)


def _words_of(lexicon: Any) -> Sequence[str]:
    if isinstance(lexicon, (str, os.PathLike)):
        if not Path(lexicon).is_file():
            raise file_error(lexicon, "no such file; give the decoder's lexicon")
        # Indices are in the order of flashlight's own hash table, so its reader must be used.
        reader = require("flashlight.lib.text.dictionary", _PURPOSE)
        try:
            lexicon = reader.create_word_dict(reader.load_words(os.fspath(lexicon)))
        except (RuntimeError, ValueError) as error:
            raise file_error(lexicon, f"flashlight cannot read it as a lexicon: {error}") from None
    if hasattr(lexicon, "index_size"):
        return [lexicon.get_entry(index) for index in range(lexicon.index_size())]
    return list(lexicon)


class FlashlightLm(Adapter):
    """flashlight's states hold nothing and compare by identity, so ours are kept beside them."""

    def __init__(
        self, scorer: Scorer, ids: Sequence[int], lm_scale: float, bonuses: Bonuses
    ) -> None:
        """``ids`` and ``bonuses`` have an entry for each of the decoder's indices."""
        Adapter.__init__(self, scorer)
        self._ids, self._lm_scale, self._bonuses = ids, lm_scale, bonuses
        self._steps = CachedSteps(scorer.step)
        #: For each of flashlight's states, the scorer's and its place for the bonuses.
        self._states: dict[Any, tuple[State, int]] = {}

    def start(self, start_with_nothing: bool) -> Any:
        """Begin an utterance, and forget the states of the one before."""
        root = require("flashlight.lib.text.decoder", _PURPOSE).LMState()
        start = self.scorer.start(self.history, sentence_start=not start_with_nothing)
        self._states = {root: (start, BETWEEN_WORDS)}
        return root

    def score(self, state: Any, index: int) -> tuple[Any, float]:
        if not 0 <= index < len(self._ids):
            cure = "give language_model the same lexicon or tokens as the decoder"
            raise LmPluginError(f"index {index} is outside the {len(self._ids)} known; {cure}")
        (own, place), child = self._own(state), state.child(index)
        log_prob, following = self._steps.call(own, self._ids[index])
        self._states[child] = following, self._bonuses.places.item(index)
        return child, self._lm_scale * log_prob / LN_10 + self._bonuses.values.item(place, index)

    def finish(self, state: Any) -> tuple[Any, float]:
        child = state.child(_END)
        log_prob, following = self._steps.call(self._own(state)[0], self.scorer.end)
        self._states[child] = following, BETWEEN_WORDS
        return child, self._lm_scale * log_prob / LN_10

    def _own(self, state: Any) -> tuple[State, int]:
        if (own := self._states.get(state)) is None:
            cure = "make an LM for each decoder"
            raise LmPluginError(f"that state is of an earlier utterance; {cure}")
        return own
