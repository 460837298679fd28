"""Bringing audio samples to the form that encoders take: one channel of float32, at their rate."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require, warn
from lm_plugin.scoring.tensors import as_array, is_tensor

NO_SAMPLES = np.empty(0, dtype=np.float32)

# Float audio may clip, but a peak this far over 1 means that it is on the scale of integers.
_INTEGER_SCALE_PEAK = 30
_LOWEST_RATE, _HIGHEST_RATE = 1000, 1_000_000


def as_samples(samples: Any) -> Array:
    """One channel of float32 in [-1, 1], from an array or tensor of floats, int16 or int32."""
    if isinstance(samples, (bytes, bytearray)):
        raise LmPluginError("samples are bytes; give numpy.frombuffer(data, 'int16') for PCM")
    if isinstance(samples, (str, os.PathLike)):
        raise LmPluginError("samples must be an array; give a file to lm_plugin.encode_audio")
    is_float_tensor = is_tensor(samples) and samples.is_floating_point()
    array = as_array(samples.float() if is_float_tensor else samples)
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim != 1:
        cure = "give one channel, or the mean of the channels"
        raise LmPluginError(f"samples have the shape {list(array.shape)}; {cure}")
    if array.dtype.kind == "i" and array.itemsize in (2, 4):
        return array.astype(np.float32) / np.float32(-np.iinfo(array.dtype).min)
    if array.dtype.kind != "f":
        raise LmPluginError(f"samples are {array.dtype}; give floats in [-1, 1], int16 or int32")
    peak = np.abs(array).max(initial=0)
    if not np.isfinite(peak):
        raise LmPluginError("some samples are not numbers; read the audio again")
    if peak > _INTEGER_SCALE_PEAK:
        warn("float samples lie far outside [-1, 1]; divide 16-bit values by 32768")
    return array.astype(np.float32, copy=False)


def check_sample_rate(rate: float) -> None:
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
        raise LmPluginError(f"{rate} is not a sample rate of speech; give it in Hz, like 16000")


class Resampler:
    """Changes the rate of a signal that comes in pieces. The result is that of the whole signal."""

    def __init__(self, rate: float, new_rate: float) -> None:
        check_sample_rate(rate)
        self.rate = rate
        self._stream = None
        if rate != new_rate:
            soxr = require("soxr", "resampling audio", "audio")
            self._stream = soxr.ResampleStream(rate, new_rate, 1)

    def accept(self, samples: Array) -> Array:
        if self._stream is None:
            return samples
        return self._stream.resample_chunk(np.ascontiguousarray(samples))

    def finish(self) -> Array:
        """The samples that the filter still holds."""
        if self._stream is None:
            return NO_SAMPLES
        return self._stream.resample_chunk(NO_SAMPLES, last=True)
