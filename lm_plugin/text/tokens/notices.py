"""Warnings that a token table, or a map of spellings, does not suit the acoustic model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import warn
from lm_plugin.text.tokens.markers import HAN_OR_KANA
from lm_plugin.text.tokens.table import TokenTable

# Made-up frames, one a token, may well have no blank among them. Real speech of this length has.
_FRAMES_TO_JUDGE_BLANK = 20
_LEAST_RATE_OF_A_BLANK = 0.2


def check_blank(table: TokenTable, wins: Array) -> None:
    """Warn if the blank is never a frame's best token, while another token very often is.

    ``wins`` is ``[tokens]``: in how many frames of CTC output each token has the best score.
    """
    frames, commonest = int(wins.sum()), int(np.argmax(wins))
    if table.blank is None or wins[table.blank] or frames < _FRAMES_TO_JUDGE_BLANK:
        return
    if (rate := wins[commonest] / frames) > _LEAST_RATE_OF_A_BLANK:
        warn(
            f"the blank, {table.symbols[table.blank]!r} (id {table.blank}), never wins a frame, "
            f"while {table.symbols[commonest]!r} (id {commonest}) wins {rate:.0%} of them; if that "
            f"is the blank, give --blank {commonest} (blank={commonest} in Python)"
        )


def report_default_spellings(table: TokenTable, sequences: Iterable[Sequence[int]]) -> None:
    """Say which words the table's spellings changed, where neither user nor LM asked for them."""
    as_spelt = table.with_spellings({})
    changes = Counter(
        pair
        for tokens in sequences
        for pair in zip(as_spelt.words(tokens), table.words(tokens))
        if pair[0] != pair[1]
    )
    if changes:
        listed = ", ".join(f"{own} as {shown}" for (own, shown), _ in changes.most_common())
        cure = "give --spellings none (spellings={} in Python) to keep the model's own"
        warn(f"the default spellings wrote {listed}; {cure}")


def check_spellings(table: TokenTable, spellings: Mapping[str, str]) -> dict[str, str]:
    """The spellings whose first word the tokens can write. Warns of the others."""

    def can_write(word: str) -> bool:
        # Where no token marks a boundary, each token is a word.
        is_one_word = table.convention.marker or word in table or len(word) == 1
        if table.unit == "character" or table.leaves_characters_unmarked:
            is_one_word = is_one_word and not HAN_OR_KANA.search(word, 1)
        # Spellings apply to the output, so what an LM would fold does not count.
        return bool(is_one_word) and TokenTable.can_spell(table, word)

    usable = {own: shown for own, shown in spellings.items() if can_write(own)}
    # Those who give the default spellings give both cases, of which one is bound to be idle.
    covered = {own.lower() for own in usable}
    if idle := [own for own in spellings if own.lower() not in covered]:
        recased = [form for form in (idle[0].upper(), idle[0].lower()) if can_write(form)]
        cure = "write the first word of each pair as the acoustic model does"
        cure += f", like {recased[0]!r}" if recased else ""
        found = f"{len(idle)} of the {len(spellings)} spellings can never match"
        warn(f"{found}, as the tokens cannot write {', '.join(map(repr, idle[:3]))}; {cure}")
    return usable
