"""What a history remembers of the words before its last two."""

from __future__ import annotations

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined

#: How many different trigger words are remembered. Stored models depend on it.
MEMORY = 4


@inlined
def remember(memory: Array, word: int) -> None:
    """Put ``word`` first. If it was not there, the trigger that was seen longest ago goes."""
    moved = word
    for slot in range(len(memory)):
        memory[slot], moved = moved, memory[slot]
        if moved == word:
            break
