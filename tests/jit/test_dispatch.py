from typing import NamedTuple

import numba
import numpy as np

from lm_plugin.jit.compiled import kernel


class Pair(NamedTuple):
    first: object
    second: object


def test_remembered_types_are_numbas_own():
    compiled, table = kernel(lambda pair: 0), np.zeros((4, 4))
    frozen = np.frombuffer(bytes(32))
    members = [table, table.T, table[::2], table[0], frozen, table.astype(int), 1, 1.0, (1, table)]
    values = [kind((0, member)) for member in members for kind in (tuple, Pair._make)]
    for value in values * 2:
        assert compiled.typeof_pyval(value) == numba.typeof(value)
