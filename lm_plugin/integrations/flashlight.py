"""A scorer as the LM of flashlight-text's decoders, and so of torchaudio's CTC decoder."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.integrations._adapter import Adapter, Remembered, checked, over_tokens, with_base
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
) -> Any:
    """A ``flashlight.lib.text.decoder.LM``, for one decoder. Keep a reference to it.

    For a decoder with a lexicon, give that file, or its ``Dictionary`` of words, or their list.
    For one without, give the ``tokens``: a word model works there too. Scores are log10, as those
    of flashlight's KenLM are, so ``lm_weight`` carries over.

    >>> lm = language_model(scorer, lexicon="lexicon.txt")
    >>> torchaudio.models.decoder.ctc_decoder("lexicon.txt", "tokens.txt", lm)
    """
    adapter = with_base(FlashlightLm, require("flashlight.lib.text.decoder", _PURPOSE).LM)
    if (lexicon is None) == (tokens is None):
        raise LmPluginError("say what the decoder's indices are: give either lexicon or tokens")
    if tokens is not None:
        scorer = over_tokens(scorer, tokens, spellings)
        return adapter(scorer, range(scorer.end))
    if spellings is not None:
        raise LmPluginError("spellings go with tokens; a lexicon has its own")
    return adapter(scorer, checked_ids(checked(scorer), _words_of(lexicon), "lexicon"))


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

    def __init__(self, scorer: Scorer, ids: Sequence[int]) -> None:
        Adapter.__init__(self, scorer)
        self._ids = ids
        self._steps = Remembered(scorer.step)
        self._states: dict[Any, State] = {}

    def start(self, start_with_nothing: bool) -> Any:
        """Begin an utterance, and forget the states of the one before."""
        root = require("flashlight.lib.text.decoder", _PURPOSE).LMState()
        start = self.scorer.start(self.history, sentence_start=not start_with_nothing)
        self._states = {root: start}
        return root

    def score(self, state: Any, index: int) -> tuple[Any, float]:
        if not 0 <= index < len(self._ids):
            cure = "give language_model the same lexicon or tokens as the decoder"
            raise LmPluginError(f"index {index} is outside the {len(self._ids)} known; {cure}")
        return self._step(state, index, self._ids[index])

    def finish(self, state: Any) -> tuple[Any, float]:
        return self._step(state, _END, self.scorer.end)

    def _step(self, state: Any, index: int, own_id: int) -> tuple[Any, float]:
        if (own := self._states.get(state)) is None:
            raise LmPluginError(
                "that state is of an earlier utterance; make an LM for each decoder"
            )
        child = state.child(index)
        log_prob, self._states[child] = self._steps.call(own, own_id)
        return child, log_prob / LN_10
