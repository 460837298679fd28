"""The trigger words that a history remembers from before its last two words."""

from __future__ import annotations

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined

#: How many different trigger words are remembered. Stored models depend on it.
REMEMBERED_TRIGGERS = 4


@inlined
def remember(recent: Array, word: int) -> None:
    """Put ``word`` first. If it was not there, the trigger that was seen longest ago goes."""
    moved = word
    for slot in range(len(recent)):
        recent[slot], moved = moved, recent[slot]
        if moved == word:
            break
