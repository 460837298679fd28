"""A token table as one LM reads it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.text.lines import split_words
from lm_plugin.text.tokens.folding import Folding
from lm_plugin.text.tokens.markers import UNKNOWN_PIECE, is_tag, split_characters
from lm_plugin.text.tokens.table import TokenTable, Unit
from lm_plugin.text.vocabulary import SPECIAL_WORDS, UNKNOWN


def words_by_folded_form(
    folding: Folding, words: Sequence[str], frequencies: Array
) -> dict[str, str]:
    """The LM's word for each folded form. Where several fold alike, that is the commonest."""
    chosen = {}
    for index in np.argsort(frequencies, kind="stable").tolist():
        word = words[index]
        folded = word if is_tag(word) else folding(folding.without_lm_only_marks(word)).strip(" ")
        if " " not in folded:
            chosen[folded] = chosen[folded.strip(folding.quote)] = word
    chosen.pop("", None)
    return chosen


class FittedTable(TokenTable):
    """The output is still as the acoustic model wrote it. What the LM reads is folded.

    Args:
        table: The acoustic model's table.
        unit: What the LM predicts.
        folding: What makes the tokens' text and the LM's words alike.
        by_folded_form: From :func:`words_by_folded_form`. It is not needed without a folding.
    """

    def __init__(
        self, table: TokenTable, unit: Unit, folding: Folding, by_folded_form: Mapping[str, str]
    ) -> None:
        vars(self).update(vars(table))  # Describing the tokens again would repeat any warning.
        #: The table before it was fitted, which another LM has to start from.
        self.unfitted = table
        self.unit, self.folding, self.by_folded_form = unit, folding, by_folded_form
        #: For an LM of tokens, what it reads for each token: one of its own words, or nothing.
        self.lm_symbols: Sequence[Sequence[str]] = ()
        #: For an unspaced script, what cuts folded text into words. The model over tokens sets it.
        self.segment: Callable[[str], list[str]] | None = None
        #: The LM's word for each folded word that the spellings replace.
        self.lm_spellings: dict[str, str] = {}
        if unit == "character":
            self.pieces = list(map(split_characters, self.pieces))
            self.breaks_word = np.array([b" " in piece for piece in self.pieces])
        self.lm_pieces = [
            piece if token in table.tags else folding.of_bytes(piece)
            for token, piece in enumerate(self.pieces)
        ]
        if self.unknown is not None:
            self.lm_pieces[self.unknown] = UNKNOWN_PIECE
        pairs = zip(self.pieces, self.lm_pieces)
        self.earns_bonus = np.array([bool(lm.strip()) or not own.strip() for own, lm in pairs])

    def with_spellings(self, spellings: Mapping[str, str]) -> FittedTable:
        table = super().with_spellings(spellings)
        assert isinstance(table, FittedTable)
        pairs = [(self.folded(own), self.folded(shown)) for own, shown in spellings.items()]
        table.lm_spellings = {
            own[0]: self.unfolded(shown[0]) for own, shown in pairs if len(own) == len(shown) == 1
        }
        return table

    def folded(self, word: str) -> list[str]:
        """The folded words within one word of the output. A mark alone has none."""
        if self.unknown is not None and word == self.symbols[self.unknown]:
            return [SPECIAL_WORDS[UNKNOWN]]
        is_kept = word in SPECIAL_WORDS or word in self.unfitted.tags.values()
        if is_kept:
            return [word]
        parts = (part.strip(self.folding.quote) for part in split_words(self.folding(word)))
        return list(filter(None, parts))

    def unfolded(self, folded: str) -> str:
        """The LM's word for a folded one."""
        return self.by_folded_form.get(folded) or self.folding.as_lm_writes(folded)

    def lm_word(self, folded: str) -> str:
        """The word that the LM scores where the tokens spell this folded one."""
        return self.lm_spellings.get(folded) or self.unfolded(folded)

    def units(self, tokens: Iterable[int]) -> list[str]:
        if self.unit == "token":
            return [symbol for token in tokens for symbol in self.lm_symbols[token]]
        return self.lm_words(self.text(tokens))

    def lm_words(self, text: str) -> list[str]:
        if self.unit == "token":
            return split_words(text)
        if self.unit == "character":
            text = split_characters(text.encode(errors="replace")).decode()
        folded = [part for word in split_words(text) for part in self.folded(word)]
        return list(map(self.lm_word, self.segment(" ".join(folded)) if self.segment else folded))

    def lm_piece(self, text: str) -> bytes:
        spelt = super().lm_piece(text)
        return self.folding.of_bytes(split_characters(spelt) if self.unit == "character" else spelt)

    def can_spell(self, text: str) -> bool:
        return self.has_bytes or self.folded_letters.issuperset(self.folding(text))

    @cached_property
    def folded_letters(self) -> frozenset[str]:
        """The characters that the LM can be given, and the space."""
        return frozenset(self.folding(" ".join(self.letters)) + " ")
