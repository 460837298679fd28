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


@inlined
def exp32(x: np.float32) -> np.float32:
    """The same in float32, to six digits, for x up to 0. A vector holds twice as many of these."""
    clipped = max(x, np.float32(-80))
    n = np.floor(clipped * np.float32(1 / _LOG_2) + np.float32(0.5))
    r = clipped - n * np.float32(_LOG_2)
    tail = np.float32(1 / 24) + r * (np.float32(1 / 120) + r * np.float32(1 / 720))
    series = np.float32(1 / 2) + r * (np.float32(1 / 6) + r * tail)
    series = np.float32(1) + r * (np.float32(1) + r * series)
    # 2ⁿ has n + 127 in the exponent's bits, which start at bit 23.
    return series * np.int32((np.int32(n) + 127) << 23).view(np.float32)
