"""LMs whose words are the acoustic model's tokens: recognising one, and matching up the names."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.text.tokens.differences import find_folding
from lm_plugin.text.tokens.fitted import FittedTable
from lm_plugin.text.tokens.folding import Folding
from lm_plugin.text.tokens.lm_text import SAMPLE_WORDS, LmText
from lm_plugin.text.tokens.markers import SURE_MARKERS, WORD_START, is_boundary, is_control
from lm_plugin.text.tokens.table import TokenTable
from lm_plugin.text.vocabulary import SPECIAL_WORDS, UNKNOWN

# NeMo trains its n-grams on text in which token i is the character chr(100 + i).
_NEMO_OFFSET = 100
# Where the Latin letters and accents end. NeMo's commonest tokens have low ids, so lie below it.
_END_OF_LATIN = "\u0370"
_CURE = "train it on text cut into these tokens, or on plain words"


def symbols_of_token_lm(
    table: TokenTable, words: Sequence[str], text: LmText
) -> Sequence[str] | None:
    """The token that each of the LM's words stands for, if they show it to be an LM of tokens."""
    if _is_nemos(table, text):
        return [*SPECIAL_WORDS, *(_from_nemo(table, word) for word in words[len(SPECIAL_WORDS) :])]
    marker = table.convention.marker

    def has_any_marker(word: str) -> bool:
        if word.isalpha():
            return False
        return WORD_START in word or is_boundary(word) or any(m.is_on(word) for m in SURE_MARKERS)

    # With a large table, few tokens of running text have a joiner such as `##`.
    has_own = marker and text.fraction(lambda word: word in table and marker.is_on(word)) > 0.01
    return words if has_own or text.fraction(has_any_marker) > 0.05 else None


def _is_nemos(table: TokenTable, text: LmText) -> bool:
    if not all(len(word) == 1 and ord(word) >= _NEMO_OFFSET for word in text.words):
        return False
    # A model of letters also has words of one character, but the tokens write those.
    letters = table.letters | set("".join(table.letters).swapcase())
    is_foreign = text.fraction(lambda word: word not in letters and not is_boundary(word)) > 0.2
    lowest = min(text.words, default=_END_OF_LATIN)
    has_subwords = any(len(symbol) > 1 for symbol in table.ordinary.values())
    return is_foreign and has_subwords and lowest < _END_OF_LATIN


def _from_nemo(table: TokenTable, word: str) -> str:
    index = ord(word[0]) - _NEMO_OFFSET
    if index >= table.end:
        found = f"the LM writes token ids as characters, as NeMo does, and has id {index}"
        cure = "use the table of the model that the LM was made for"
        raise LmPluginError(f"{found}, but there are only {table.end} tokens; {cure}")
    return table.symbols[index] if len(word) == 1 and index >= 0 else word


def fit_token_lm(
    table: TokenTable, words: Sequence[str], symbols: Sequence[str], frequencies: Array
) -> FittedTable:
    """The table as read by an LM in which ``words[i]`` stands for the token ``symbols[i]``."""
    pieces = [_piece_of(table, symbol) for symbol in symbols]
    spelt = [piece.decode(errors="ignore").strip(" ") for piece in pieces]
    text = LmText(spelt, frequencies, are_subwords=True)
    fitted = FittedTable(table, "token", find_folding(table, text), {})
    folding = _without_new_boundaries(fitted.folding)
    rarest_first = np.argsort(frequencies, kind="stable").tolist()
    by_piece = {folding.of_bytes(pieces[index]): words[index] for index in rarest_first}
    known, is_nemos = set(words), words is not symbols

    def lm_symbols(token: int) -> list[str]:
        symbol, piece = table.symbols[token], table.pieces[token]
        if not piece or not fitted.earns_bonus[token]:
            return []
        piece = _piece_of(table, symbol)
        folded = folding.of_bytes(piece)
        # By id for NeMo, since its tables of several languages repeat symbols.
        word = chr(_NEMO_OFFSET + token) if is_nemos else symbol
        if word in known and (folded == piece or token == table.unknown):
            return [word]
        if token == table.unknown:
            return [SPECIAL_WORDS[UNKNOWN]]
        # A token that NeMo's LM never saw must not be taken for the id that its letter encodes.
        return [by_piece.get(folded, SPECIAL_WORDS[UNKNOWN] if is_nemos else symbol)]

    fitted.lm_symbols = list(map(lm_symbols, range(table.end)))
    if table.convention.marker or any(map(is_boundary, symbols)) or WORD_START in "".join(symbols):
        _check_same_tokens(table, LmText(symbols, frequencies), folding)
    return fitted


def _piece_of(table: TokenTable, symbol: str) -> bytes:
    """What one of the LM's tokens spells. It may say ``|`` where the table says ``<space>``."""
    if is_boundary(symbol) and symbol not in table:
        return b" "
    return b"" if is_control(symbol) else table.convention.piece(symbol)


def _without_new_boundaries(folding: Folding) -> Folding:
    """To an LM of tokens a mark that it lacks is nothing, since the tokens mark the words."""
    replacements = tuple((old, new.strip(" ")) for old, new in folding.replacements)
    return dataclasses.replace(folding, replacements=replacements)


def _check_same_tokens(table: TokenTable, text: LmText, folding: Folding) -> None:
    pieces = {folding.of_bytes(_piece_of(table, symbol)) for symbol in table.ordinary.values()}

    def is_foreign(symbol: str) -> bool:
        return symbol not in table and folding.of_bytes(_piece_of(table, symbol)) not in pieces

    if (fraction := text.fraction(is_foreign)) > 0.02:
        found = f"{fraction:.0%} of its text is not in the token table"
        examples = text.examples(is_foreign)
        raise LmPluginError(
            f"the LM was trained with another tokeniser: {found} ({examples}); {_CURE}"
        )
    if len(text.words) < min(0.6 * len(pieces), SAMPLE_WORDS):
        found = f"the LM knows only {len(text.words)} of the {len(pieces)} tokens"
        warn(f"{found}, as if it came from another tokeniser; {_CURE}")
