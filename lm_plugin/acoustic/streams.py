"""Encoding audio as it arrives."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lm_plugin.acoustic.encoder import Encoder
from lm_plugin.acoustic.samples import Resampler, as_samples
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError

# The span of one feature. With less audio than this, a model would hear only its padding.
_SHORTEST_SECONDS = 0.025


class EncoderStream:
    """Samples go in, in chunks of any size, and frames come out as they are completed.

    Together the frames are those of ``AcousticModel.encode`` on all the samples. The memory that a
    stream takes does not grow with its length.
    """

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._start()

    @property
    def seconds(self) -> float:
        """How much audio has been accepted since the start, or since the last ``finish``."""
        return self._heard / self._resampler.rate if self._resampler else 0.0

    def accept(self, samples: Any, sample_rate: int) -> Array:
        """The frames that this chunk completes, as [frames, width]. There may be none.

        Args:
            samples: One channel, as floats in [-1, 1], int16 or int32.
            sample_rate: In Hz. It may not change before ``finish``.
        """
        return accept_batch([self], [samples], sample_rate)[0]

    def finish(self) -> Array:
        """The remaining frames. The stream is then ready for another recording."""
        encoder, state, pieces = self._encoder, self._state, []
        if self._resampler and self.seconds >= _SHORTEST_SECONDS:
            pieces = [*encoder.advance([state], [self._resampler.finish()]), encoder.finish(state)]
        self._start()
        return encoder.joined(pieces)

    def run(self, chunks: Iterable[Any], sample_rate: int) -> Iterator[Array]:
        """The frames of a whole recording, a piece for each of its chunks and one for its end."""
        for chunk in chunks:
            yield self.accept(chunk, sample_rate)
        yield self.finish()

    def _start(self) -> None:
        self._state = self._encoder.start()
        self._resampler: Resampler | None = None
        self._heard = 0

    def _resampler_from(self, rate: int) -> Resampler:
        if self._resampler is None:
            self._resampler = Resampler(rate, self._encoder.sample_rate)
        elif rate != self._resampler.rate:
            change = f"the sample rate changed from {self._resampler.rate} to {rate}"
            raise LmPluginError(f"{change}; use a new stream for other audio")
        return self._resampler


def accept_batch(
    streams: Sequence[EncoderStream], chunks: Sequence[Any], sample_rate: int
) -> list[Array]:
    """``accept`` for each stream and its chunk, with one call of the model where it allows that."""
    if len(streams) != len(chunks) or len(set(streams)) < len(streams):
        raise LmPluginError("give one chunk of samples for each stream, and each stream once")
    if len({stream._encoder for stream in streams}) > 1:
        raise LmPluginError("the streams of a batch must come from one AcousticModel")
    if not streams:
        return []
    # Everything is checked first, so that one bad chunk leaves every stream as it was.
    chunks = list(map(as_samples, chunks))
    resamplers = [stream._resampler_from(sample_rate) for stream in streams]
    for stream, chunk in zip(streams, chunks):
        stream._heard += len(chunk)
    resampled = list(map(Resampler.accept, resamplers, chunks))
    return streams[0]._encoder.advance([stream._state for stream in streams], resampled)
