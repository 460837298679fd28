"""The exponential in plain arithmetic, which vectorises where a call to libm cannot."""

from __future__ import annotations

import math

import numpy as np

from lm_plugin.jit.compiled import inlined

_LOG_2 = math.log(2)


@inlined
def exp(x: float) -> float:
    """eˣ = 2ⁿ eʳ, to eight digits."""
    clipped = min(max(np.float64(x), -700.0), 700.0)
    n = np.floor(clipped / _LOG_2 + 0.5)
    r = clipped - n * _LOG_2
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * tail)))
    return series * np.int64((np.int64(n) + 1023) << 52).view(np.float64)
