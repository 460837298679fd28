"""What every encoder offers, and the overlapping windows of those that cannot stream."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError

# What a window hears on each side of the frames that it gives, if that is under a quarter of it.
_CONTEXT_SECONDS = 5.0
# Two lengths of silence to measure the frame rate with. They differ by 192 features of 10 ms,
# which every usual subsampling factor divides.
_PROBE_SECONDS = (0.96, 2.88)


class Encoder(ABC):
    """Turns samples into frames: a transducer's encoder output, or CTC log-probabilities."""

    sample_rate: int
    is_streaming: bool

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of values in a frame."""

    @property
    @abstractmethod
    def samples_per_frame(self) -> float: ...

    @abstractmethod
    def start(self) -> Any:
        """The state of an utterance of which nothing has been heard."""

    @abstractmethod
    def advance(self, states: Sequence[Any], chunks: Sequence[Array]) -> list[Array]:
        """Give each state its chunk of samples. Returns the frames that each has completed."""

    @abstractmethod
    def finish(self, state: Any) -> Array:
        """The remaining frames of an utterance that has at least one sample."""

    @contextlib.contextmanager
    def using_cores(self, cores: int, utterances: int) -> Iterator[int]:
        """Get ready to run on that many cores. Yields how many utterances to encode at once."""
        yield cores

    def joined(self, pieces: Sequence[Array]) -> Array:
        """Consecutive frames as one matrix, which has the right width even if there are none."""
        if not pieces:
            return np.empty((0, self.width), dtype=np.float32)
        return np.concatenate(pieces, dtype=np.float32)


@dataclasses.dataclass
class _Heard:
    """The samples from the start of the next window on."""

    chunks: list[Array] = dataclasses.field(default_factory=list)
    length: int = 0
    #: How many of that window's first frames have been given already, by the window before.
    overlap: int = 0


class WindowedEncoder(Encoder):
    """A model that must hear all of its input at once.

    An utterance of up to ``window`` seconds is run whole. A longer one is run in windows that
    overlap, and the frames near a window's edges, which lack context, are taken from its
    neighbours. Windows start on frame boundaries, so frames keep their times.
    """

    is_streaming = False

    def __init__(self, window: float) -> None:
        self._window = window

    @abstractmethod
    def run(self, samples: Array) -> Array:
        """The frames of one window, which may be as short as one sample."""

    @property
    def width(self) -> int:
        return self._short_probe.shape[1]

    @functools.cached_property
    def samples_per_frame(self) -> int:
        # Convolutions lose a few frames at the edges, so only a difference gives the true rate.
        short, long = map(self._samples_in, _PROBE_SECONDS)
        frames = len(self.run(np.zeros(long, dtype=np.float32))) - len(self._short_probe)
        if frames <= 0 or (long - short) % frames:
            cure = "cut the audio into segments, or save the model's output and decode that"
            raise LmPluginError(f"the model's frames do not come at a steady rate; {cure}")
        return (long - short) // frames

    def start(self) -> _Heard:
        return _Heard()

    def advance(self, states: Sequence[_Heard], chunks: Sequence[Array]) -> list[Array]:
        return [self.joined(list(self._accept(*pair))) for pair in zip(states, chunks)]

    def finish(self, state: _Heard) -> Array:
        return self.joined([self.run(np.concatenate(state.chunks))[state.overlap :]])

    def _accept(self, heard: _Heard, chunk: Array) -> Iterator[Array]:
        heard.chunks.append(chunk.copy())  # The caller may fill its buffer again.
        heard.length += len(chunk)
        window = self._samples_in(self._window)
        if heard.length <= window:
            return
        samples, stride = np.concatenate(heard.chunks), self.samples_per_frame
        context = self._samples_in(min(_CONTEXT_SECONDS, self._window / 4)) // stride
        last = window // stride - context
        while len(samples) > window:
            frames = self.run(samples[:window])
            if len(frames) < last:
                raise LmPluginError("the window is too short for this model; lengthen it")
            yield frames[heard.overlap : last]
            samples, heard.overlap = samples[(last - context) * stride :], context
        heard.chunks, heard.length = [samples.copy()], len(samples)

    @functools.cached_property
    def _short_probe(self) -> Array:
        return self.run(np.zeros(self._samples_in(_PROBE_SECONDS[0]), dtype=np.float32))

    def _samples_in(self, seconds: float) -> int:
        return round(seconds * self.sample_rate)


def padded(samples: Array, length: int) -> Array:
    """``samples``, with silence after them if they are fewer than ``length``."""
    return np.pad(samples, (0, max(length - len(samples), 0)))
