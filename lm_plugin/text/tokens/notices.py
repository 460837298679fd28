"""Warnings about a token table that only the decoded speech can give."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import warn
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
