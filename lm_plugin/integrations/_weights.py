"""Fusion weights as the adapters take them."""

from __future__ import annotations

import math
import numbers
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.automaton import word_counter
from lm_plugin.text.tokens.table import TokenTable

#: Where a hypothesis stands. These are also the two states of ``word_counter``.
BETWEEN_WORDS, IN_A_WORD = 0, 1


class Bonuses(NamedTuple):
    #: float64 ``[2, tokens]``: each token's bonus, ``BETWEEN_WORDS`` and ``IN_A_WORD``.
    values: Array
    #: int ``[tokens]``: in which of those two places each token leaves a hypothesis.
    places: Array


class LmWeights(NamedTuple):
    """A hypothesis gains lm_scale · log P + token_bonus · tokens + word_bonus · words."""

    lm_scale: float
    token_bonus: float
    word_bonus: float

    def checked(self) -> LmWeights:
        for name, value in self._asdict().items():
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise LmPluginError(f"{name} must be a finite number, not {value!r}")
        return self

    def bonuses(self, table: TokenTable) -> Bonuses:
        """As in our own search, a word's bonus is paid at its first letter."""
        values = np.tile(float(self.token_bonus) * table.earns_bonus, (2, 1))
        if not self.word_bonus:
            return Bonuses(values, np.full(table.end, BETWEEN_WORDS))
        counter, tokens = word_counter(table.lm_pieces, self.word_bonus), np.arange(table.end)
        gains, places = counter.step(np.full(table.end, BETWEEN_WORDS), tokens)
        values[BETWEEN_WORDS] += gains
        values[IN_A_WORD] += counter.step(np.full(table.end, IN_A_WORD), tokens)[0]
        return Bonuses(values, places)


def one_of(default: float | None = None, **names: float | None) -> float:
    """The value of a weight that has several ``names``, of which the first is the usual one."""
    given = {name: value for name, value in names.items() if value is not None}
    if len(given) > 1:
        raise LmPluginError(f"{' and '.join(given)} are the same weight; give only one")
    if given:
        return given.popitem()[1]
    if default is None:
        raise LmPluginError(f"there is no default weight here; give {next(iter(names))}=")
    return default
