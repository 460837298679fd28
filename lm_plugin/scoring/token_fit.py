"""Working out how an LM's vocabulary relates to a token table, and catching set-up mistakes."""

from __future__ import annotations

from collections.abc import Sequence

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.scoring.token_lms import fit_token_lm, symbols_of_token_lm
from lm_plugin.text.tokens.differences import find_folding
from lm_plugin.text.tokens.fitted import FittedTable, words_by_folded_form
from lm_plugin.text.tokens.folding import Folding
from lm_plugin.text.tokens.lm_text import LmText
from lm_plugin.text.tokens.markers import HAN_OR_KANA, UNSPACED, WORD_START
from lm_plugin.text.tokens.table import TokenTable, Unit
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

#: Above this fraction of unknown words, an LM is likely to be the wrong one.
HIGH_OOV_RATE = 0.15

# An LM with less of its text than this in a script that writes no spaces has only stray words.
_LEAST_UNSPACED = 0.01
# In characters. Few words are longer, in Chinese or Japanese and in the other unspaced scripts.
_LONG_HAN_WORD, _LONG_WORD = 8, 20
_NORMALISE = "train it on text that `lm-plugin normalise` has rewritten for these tokens"


def fit_to_lm(table: TokenTable, words: Sequence[str], frequencies: Array) -> FittedTable:
    """The table as an LM of these words reads it. Refuses an LM that cannot serve the table."""
    if len(words) <= len(SPECIAL_WORDS):
        raise LmPluginError("the LM has no words; train it on some text")
    text = LmText(words, frequencies)
    if symbols := symbols_of_token_lm(table, words, text):
        return _announced(fit_token_lm(table, words, symbols, frequencies))
    folding = find_folding(table, text)
    by_folded_form = words_by_folded_form(folding, words, frequencies) if folding else {}
    unit = _find_unit(table, text, folding)
    fitted = FittedTable(table, unit, folding, by_folded_form)
    if unit == "unspaced":
        _check_cut_into_words(text)
    _check_spellable(fitted, text)
    if unit == "token":
        return _announced(fit_token_lm(table, words, words, frequencies))
    if (rate := frequencies[UNKNOWN] / (1 - frequencies[END])) > HIGH_OOV_RATE:
        warn(f"{rate:.0%} of the LM's own text is <unk>; train it with a larger --vocab-size")
    return _announced(fitted)


def fit_to_units(table: TokenTable, units: Sequence[str], frequencies: Array) -> FittedTable:
    """The same for a model of subword units, which stand for the words that they spell."""
    text = LmText([unit.lstrip(WORD_START) for unit in units], frequencies, are_subwords=True)
    folding = find_folding(table, text)
    unit = _find_unit(table, text, folding)
    fitted = FittedTable(table, "word" if unit == "token" else unit, folding, {})
    _check_spellable(fitted, text)
    return _announced(fitted)


def _announced(table: FittedTable) -> FittedTable:
    if notice := table.folding.notice(table.letters):
        warn(notice)
    return table


def _find_unit(table: TokenTable, text: LmText, folding: Folding) -> Unit:
    """What an LM predicts, where none of its words has a token's marker."""
    is_unspaced = text.fraction_with(UNSPACED.match) > _LEAST_UNSPACED
    if table.convention.marker and is_unspaced:
        return "character" if _reads_characters_apart(table, text) else "unspaced"
    if table.convention.marker:
        return "word"
    tokens = {folding(symbol) for symbol in table.symbols}

    def is_compound(word: str) -> bool:
        return len(word) > 1 and folding(word) not in tokens

    compounds = text.fraction(is_compound)
    if is_unspaced and compounds > _LEAST_UNSPACED:
        return "unspaced"
    if compounds > 0.1:
        found = f"the LM is a word model ({text.examples(is_compound)})"
        cure = "name the table's boundary <space>, or train a token model, on text with a space"
        raise LmPluginError(
            f"{found}, but the tokens mark no word boundary; {cure} after each token"
        )
    return "word" if table.has_bytes else "token"


def _reads_characters_apart(table: TokenTable, text: LmText) -> bool:
    """Whether a word break before each Han or kana character is all that the LM needs."""
    han_or_kana = text.fraction_with(HAN_OR_KANA.match)
    compounds = text.fraction(lambda word: len(word) > 1 and HAN_OR_KANA.search(word))
    # A word of another script may follow a character with no space, unless the table is of text
    # that was cut at each character. Only the model for unspaced scripts finds that boundary.
    is_cut = table.leaves_characters_unmarked or table.convention.alphabet == "icefall"
    is_mixed = text.fraction(lambda word: word.isascii() and word.isalpha()) > _LEAST_UNSPACED
    return compounds < 0.05 * han_or_kana and (is_cut or not is_mixed)


def _check_cut_into_words(text: LmText) -> None:
    def is_phrase(word: str) -> bool:
        longest = _LONG_HAN_WORD if HAN_OR_KANA.search(word) else _LONG_WORD
        return len(word) > longest and bool(UNSPACED.search(word))

    if text.fraction(is_phrase) > 0.2:
        found = f"the LM takes whole phrases for words ({text.examples(is_phrase):.60})"
        warn(f"{found}; train it on text with a space after each word or each character")


def _check_spellable(table: FittedTable, text: LmText) -> None:
    folding = table.folding
    lacking = {letter for letter in text.letters if not table.can_spell(letter)}

    def is_unspellable(word: str) -> bool:
        return not lacking.isdisjoint(folding.without_lm_only_marks(word))

    def has_lm_only_mark(word: str) -> bool:
        return any(mark in word for mark in folding.lm_only_marks)

    if lacking and (fraction := text.fraction(is_unspellable)) > 0.05:
        found = f"the tokens cannot spell {fraction:.0%} of the LM's text"
        message = f"{found} ({text.examples(is_unspellable)}); {_NORMALISE}"
        if fraction > 0.5:
            raise LmPluginError(message)
        warn(message)
    elif folding.lm_only_marks:
        found = f"{text.fraction(has_lm_only_mark):.0%} of the LM's text has punctuation"
        found += f" that the tokens lack ({text.examples(has_lm_only_mark)})"
        warn(f"{found}, so it predicts their words poorly; {_NORMALISE}")
