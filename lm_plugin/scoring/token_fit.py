"""Working out how an LM's vocabulary relates to a token table, and catching set-up mistakes.

Shares are of running text, so a stray word in a large corpus decides nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.text.tokens.table import UNSPACED, WORD_START, TokenTable, Unit
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

#: Above this share of unknown words, an LM is likely to be the wrong one.
HIGH_OOV_RATE = 0.15

_SAMPLE = 20_000
_BOUNDARY_TOKENS = ("|", "<space>")


class _Text:
    """The LM's commonest words, standing for its training text."""

    def __init__(self, words: Sequence[str], frequencies: Array) -> None:
        first = len(SPECIAL_WORDS)
        commonest = first + np.argsort(-frequencies[first:], kind="stable")[:_SAMPLE]
        self.words = [words[index] for index in commonest.tolist()]
        self._weights = frequencies[commonest]

    def share(self, test: Callable[[str], object]) -> float:
        passed = np.array([bool(test(word)) for word in self.words], dtype=bool)
        return self._weights[passed].sum() / max(self._weights.sum(), 1e-300)

    def examples(self, test: Callable[[str], object]) -> str:
        return ", ".join([repr(word) for word in self.words if test(word)][:3])


def find_unit(table: TokenTable, words: Sequence[str], frequencies: Array) -> Unit:
    """What the LM predicts. Refuses one that cannot serve this table, and warns of a poor fit."""
    text = _Text(words, frequencies)
    if not text.words:
        raise LmPluginError("the LM has no words; train it on some text")
    _check_case(table, text)
    if text.share(lambda word: WORD_START in word or word in _BOUNDARY_TOKENS) > 0.05:
        _check_same_tokens(table, text)
        return "token"
    if not table.boundary:
        _check_words_are_tokens(table, text)
        return "word" if table.has_bytes else "token"
    _check_spellable(table, text)
    if (rate := frequencies[UNKNOWN] / (1 - frequencies[END])) > HIGH_OOV_RATE:
        warn(f"{rate:.0%} of the LM's own text is <unk>; train it with a larger --vocab-size")
    unspaced = text.share(UNSPACED.search)
    if text.share(lambda word: UNSPACED.search(word, 1)) < 0.05 * unspaced:
        return "character"
    if unspaced > 0.05 and table.leaves_characters_unmarked:
        raise _needs_token_model(text.examples(lambda word: UNSPACED.search(word, 1)))
    return "word"


def _check_case(table: TokenTable, text: _Text) -> None:
    spelt = [piece.decode(errors="ignore") for piece in _ordinary_pieces(table)]
    lower_tokens = sum(piece != piece.upper() for piece in spelt)
    upper_tokens = sum(piece != piece.lower() for piece in spelt)
    for case, change, others, own in (
        ("upper", str.upper, lower_tokens, upper_tokens),
        ("lower", str.lower, upper_tokens, lower_tokens),
    ):

        def differs(word: str, change: Callable[[str], str] = change) -> bool:
            return word != change(word) and not word.startswith("<")

        if others < 0.05 * own and (share := text.share(differs)) > 0.02:
            found = f"the tokens are {case} case, but {share:.0%} of the LM's text is not"
            message = f"{found} ({text.examples(differs)}); train it on {case}-case text"
            if share > 0.5:
                raise LmPluginError(message)
            warn(message)


def _ordinary_pieces(table: TokenTable) -> list[bytes]:
    named = zip(table.symbols, table.pieces)
    return [piece for symbol, piece in named if len(symbol) < 3 or symbol[0] not in "<["]


def _check_same_tokens(table: TokenTable, text: _Text) -> None:
    def is_foreign(word: str) -> bool:
        return word not in table and not (is_boundary(word) and b" " in table.pieces)

    cure = "train it on text cut into these tokens, or on plain words"
    if (share := text.share(is_foreign)) > 0.02:
        found = f"{share:.0%} of its text is not in the token table ({text.examples(is_foreign)})"
        raise LmPluginError(f"the LM was trained with another tokeniser: {found}; {cure}")
    pieces = set(_ordinary_pieces(table)) - {b""}
    if len(text.words) < min(0.6 * len(pieces), _SAMPLE):
        found = f"the LM knows only {len(text.words)} of the {len(pieces)} tokens"
        warn(f"{found}, as if it came from another tokeniser; {cure}")


def is_boundary(word: str) -> bool:
    """Whether an LM's token is a word boundary and nothing else."""
    return word == WORD_START or word in _BOUNDARY_TOKENS


def _check_words_are_tokens(table: TokenTable, text: _Text) -> None:
    def is_compound(word: str) -> bool:
        return len(word) > 1 and word not in table

    if text.share(is_compound) > 0.1:
        raise _needs_token_model(text.examples(is_compound))
    _check_spellable(table, text)


def _needs_token_model(examples: str) -> LmPluginError:
    found = f"the LM is a word model ({examples}), but the tokens mark no word boundary"
    return LmPluginError(f"{found}; train a token model, on text with a space after each token")


def _check_spellable(table: TokenTable, text: _Text) -> None:
    if table.has_bytes:
        return
    letters = set(b"".join(_ordinary_pieces(table)).decode(errors="ignore"))

    def is_unspellable(word: str) -> bool:
        return not letters.issuperset(word)

    if (share := text.share(is_unspellable)) > 0.05:
        found = f"the tokens cannot spell {share:.0%} of the LM's text"
        cure = "train it on text that is written as the acoustic model's transcripts are"
        message = f"{found} ({text.examples(is_unspellable)}); {cure}"
        if share > 0.5:
            raise LmPluginError(message)
        warn(message)
