"""A scorer as the language model of pyctcdecode."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike
from lm_plugin.integrations._adapter import (
    Adapter,
    CachedSteps,
    checked,
    order_of,
    over_tokens,
    table_of,
)
from lm_plugin.integrations._weights import LmWeights, one_of
from lm_plugin.scoring.scorer import Scorer, State
from lm_plugin.scoring.token_lms import symbols_of_token_lm
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.lm_text import LmText
from lm_plugin.text.tokens.markers import BYTE_TOKEN, WORD_START
from lm_plugin.text.tokens.table import Tokens, TokenTable, token_table

__all__ = ["language_model"]

# The scorer's first tokens. A letter that no label has counts as <unk>.
_SPECIAL_TOKENS = ("<blk>", "<space>", "<unk>")
_SPACE, _UNKNOWN = 1, 2
# What pyctcdecode writes for <unk>.
_UNKNOWN_LETTER = "⁇"


def language_model(
    scorer: Scorer,
    labels: Tokens,
    alpha: float | None = None,
    beta: float | None = None,
    spellings: Spellings | None = None,
    *,
    lm_scale: float | None = None,
    word_bonus: float | None = None,
    blank: int | None = None,
) -> WordLm:
    """A word model for ``BeamSearchDecoderCTC``. A word scores lm_scale · ln P + word_bonus.

    pyctcdecode's own class has a fixed penalty for unfinished and unknown words. Here an
    unfinished word is scored by the words that it can still become, and an unknown one by its
    spelling. pyctcdecode passes on words and not tokens, so there is no token bonus.

    Args:
        scorer: A model of words.
        labels: The labels of the decoder's ``Alphabet``, or the tokenizer or file that has them.
        alpha: pyctcdecode's name for ``lm_scale``.
        beta: pyctcdecode's name for ``word_bonus``.
        spellings: A map or file of words that the acoustic model spells otherwise than the LM.
        lm_scale: The weight of the LM's log-probability; 0.5 by default.
        word_bonus: Added for each word; 1.5 by default.
        blank: The id of the blank, if the table does not name it.

    >>> from lm_plugin.integrations.pyctcdecode import language_model
    >>> from pyctcdecode import Alphabet, BeamSearchDecoderCTC
    >>> labels = ["", " ", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
    >>> lm = language_model(lm_plugin.Scorer(lm_plugin.load("books.lmp")), labels, lm_scale=0.4)
    >>> logits = 20 * np.eye(len(labels))[[labels.index(letter) for letter in "THE QUAY"]]
    >>> BeamSearchDecoderCTC(Alphabet.build_alphabet(labels), lm).decode(logits)
    'THE QUAY'
    """
    lm_scale = one_of(0.5, lm_scale=lm_scale, alpha=alpha)
    word_bonus = one_of(1.5, word_bonus=word_bonus, beta=beta)
    weights = LmWeights(lm_scale, 0, word_bonus).checked()
    table, words = token_table(labels, blank), list(checked(scorer).lm.vocabulary)
    if symbols_of_token_lm(table, words, LmText(words, scorer.lm.word_frequencies())):
        cure = "use a model of words, or lm_plugin.Decoder, or integrations.flashlight"
        raise LmPluginError(f"this is a model of tokens, and pyctcdecode gives only words; {cure}")
    # pyctcdecode passes on text, so the scorer is fed a letter at a time.
    return WordLm(over_tokens(scorer, [*_SPECIAL_TOKENS, *_letters(table)], spellings), weights)


def _letters(table: TokenTable) -> list[str]:
    """Those of the text that pyctcdecode makes, by joining the labels without their markers."""
    labels = [
        label.removeprefix("##")
        for token, label in table.ordinary.items()
        if table.pieces[token].strip() and not BYTE_TOKEN.fullmatch(label)
    ]
    return sorted(set("".join(labels)) - {WORD_START, " ", _UNKNOWN_LETTER})


class WordState(NamedTuple):
    data: State

    def get_mp_safe_state(self) -> WordState:
        return self


class WordLm(Adapter):
    """Has the methods of pyctcdecode's ``AbstractLanguageModel``."""

    def __init__(self, scorer: Scorer, weights: LmWeights) -> None:
        super().__init__(scorer)
        self.order = order_of(scorer)
        self.alpha, self.beta = weights.lm_scale, weights.word_bonus
        self._ids = {symbol: index for index, symbol in enumerate(table_of(scorer).symbols)}
        self._ids[" "] = _SPACE
        self._steps = CachedSteps(scorer.step)

    def get_start_state(self) -> WordState:
        return WordState(self._start)

    def score_partial_token(self, partial_token: str) -> float:
        return self.alpha * self._spell(self._start, partial_token)[0] + self.beta

    def score(
        self, prev_state: WordState, word: str, is_last_word: bool = False
    ) -> tuple[float, WordState]:
        """``word`` is empty when the utterance ends in a space."""
        log_prob, state = self._spell(prev_state.data, word and f"{word} ")
        if is_last_word:
            log_prob += self.scorer.finish(state)
        return self.alpha * log_prob + self.beta * bool(word), WordState(state)

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        score_boundary: bool | None = None,
    ) -> None:
        """What the decoder's own ``reset_params`` calls."""
        if unk_score_offset is not None:
            raise LmPluginError("this LM has alpha and beta, but no unk_score_offset")
        if score_boundary is not None and not score_boundary:
            raise LmPluginError("this LM always scores the sentence's ends; drop score_boundary")
        weights = LmWeights(one_of(self.alpha, alpha=alpha), 0, one_of(self.beta, beta=beta))
        self.alpha, _, self.beta = weights.checked()

    def save_to_dir(self, filepath: PathLike) -> None:
        """Refuse, since pyctcdecode and transformers can load nothing but a KenLM model back."""
        # pyctcdecode has just made this folder, and would trip over it at the next attempt.
        with contextlib.suppress(OSError):
            Path(filepath).rmdir()
        raise LmPluginError(
            "pyctcdecode can save only KenLM models; save the tokenizer and the feature extractor "
            "by themselves, keep the LM's files, and call language_model again after loading"
        )

    def _spell(self, state: State, letters: str) -> tuple[float, State]:
        total = 0.0
        for letter in letters:
            log_prob, state = self._steps.call(state, self._ids.get(letter, _UNKNOWN))
            total += log_prob
        return total, state
