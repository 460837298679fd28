"""Reading an utterance's samples from audio files, a block at a time."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.acoustic.samples import Resampler, check_sample_rate
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, require

#: A WAV header that was written to a pipe cannot know its length, and claims this many bytes or
#: more: 0x7FFFF000 from sox, 0x80000000 from arecord and 0xFFFFFFFF from ffmpeg.
UNKNOWN_WAV_LENGTH = 0x7FFF0000

_BLOCK_SAMPLES = 1 << 16
# libsndfile reads what there is of a cut file, and says so only in its log.
_CUT_WAV = re.compile(r"data : (\d+) \(should be (\d+)\)")
_CUT_OGG = re.compile(r"lacks an end-of-stream bit.*\n.*Junk after the last page")
# libsndfile gives a FLAC file that was written to a pipe the greatest length that it can.
_UNKNOWN_FLAC_SECONDS = 2**32
# A file of no samples that is larger than this holds more than a header and its padding.
_LARGEST_EMPTY_FILE = 1 << 14


class Track(NamedTuple):
    """Some channels of an audio file, counted from 0. ``None`` is all of them."""

    path: Path
    channels: tuple[int, ...] | None = None


class Recording(NamedTuple):
    """An utterance: a file, or the part of it between two times in seconds."""

    path: Path
    start: float = 0.0
    #: ``None`` is the end of the file.
    end: float | None = None
    #: The file's channels to average, counted from 0. ``None`` is all of them.
    channels: tuple[int, ...] | None = None
    #: The id of the recording that the utterance is cut from, if it is a segment or a cut.
    name: str | None = None
    #: More channels to average with those, where each microphone has a file of its own.
    other_tracks: tuple[Track, ...] = ()

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (Track(self.path, self.channels), *self.other_tracks)

    def samples(self, rate: int) -> Array:
        """One channel of float32 samples in [-1, 1], at ``rate``."""
        return np.concatenate(list(self.blocks(rate)))

    def blocks(self, rate: int) -> Iterator[Array]:
        """The same samples, a few seconds at a time, so that any length takes little memory."""
        with contextlib.ExitStack() as stack:
            readers = self._open(stack)
            resampler = Resampler(readers[0].rate, rate)
            yield from map(resampler.accept, _averaged(readers))
            yield resampler.finish()

    def check(self) -> None:
        """Read all the samples, which is the only way to find damage in a compressed file."""
        with contextlib.ExitStack() as stack:
            for _ in _averaged(self._open(stack)):
                pass

    def seconds(self) -> float:
        """How long the utterance is, by the files' headers."""
        with contextlib.ExitStack() as stack:
            audio_end = min(reader.seconds for reader in self._open(stack))
        return min(audio_end, np.inf if self.end is None else self.end) - self.start

    def missing_seconds(self) -> float:
        """How far ``end`` lies past the end of the audio."""
        return 0.0 if self.end is None else self.end - self.start - self.seconds()

    def _open(self, stack: contextlib.ExitStack) -> list[_TrackReader]:
        readers = [_TrackReader(track, self.start, self.end, stack) for track in self.tracks]
        if len({reader.rate for reader in readers}) > 1:
            raise file_error(self.path, "its other channels have another sample rate; resample it")
        return readers


class _TrackReader:
    """An open file, which ``stack`` closes, and the part of it that is still to be read."""

    def __init__(
        self, track: Track, start: float, end: float | None, stack: contextlib.ExitStack
    ) -> None:
        self._path, self._channels = track
        sound_file = _sequential_sound_file()
        with self._naming_the_file():
            self._sound = sound = stack.enter_context(sound_file(self._path))
            self.rate: int = sound.samplerate
            self.seconds: float = sound.frames / self.rate
            self._check_header(start)
            times = start, np.inf if end is None else end
            first, last = (round(min(time * self.rate, sound.frames)) for time in times)
            if first:
                sound.seek(first)
        self._unread = last - first

    def read(self) -> Array:
        """The next block, as [samples, channels]. At the end it is empty."""
        # A damaged header may promise any length, so nothing is allocated on its word.
        count = min(self._unread, _BLOCK_SAMPLES)
        with self._naming_the_file():
            block = self._sound.read(count, dtype="float32", always_2d=True)
            is_length_known = self.seconds < _UNKNOWN_FLAC_SECONDS
            if len(block) < count and self._sound.format == "FLAC" and is_length_known:
                raise LmPluginError("is cut short; copy it again")
        self._unread -= len(block)
        if not np.isfinite(block).all():
            raise file_error(self._path, "has samples that are not numbers; export it again")
        return block if self._channels is None else block[:, self._channels]

    def _check_header(self, start: float) -> None:
        sound = self._sound
        check_sample_rate(self.rate)
        if _is_cut(sound.extra_info):
            raise LmPluginError("is cut short; copy it again")
        if not sound.frames and self._path.stat().st_size > _LARGEST_EMPTY_FILE:
            cure = "repair it with `sox --ignore-length`"
            raise LmPluginError(f"its header was never finished, and counts no samples; {cure}")
        for channel in self._channels or ():
            if not 0 <= channel < sound.channels:
                raise LmPluginError(f"has no channel {channel}; count its channels from 0")
        if start > self.seconds:
            problem = f"lasts {self.seconds:g} s, so it holds no audio from {start:g} s on"
            raise LmPluginError(f"{problem}; give the utterance's times in seconds")

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except LmPluginError as error:
            raise file_error(self._path, str(error)) from None
        except (RuntimeError, OSError) as error:
            cause = getattr(error, "error_string", str(error)).rstrip(".")
            cure = "copy it again, or convert it to FLAC or WAV"
            raise file_error(self._path, f"cannot be read as audio ({cause}); {cure}") from None


@functools.cache
def _sequential_sound_file() -> type:
    soundfile: Any = require("soundfile", "reading audio", "audio")

    class SequentialSoundFile(soundfile.SoundFile):
        def seekable(self) -> bool:
            # soundfile otherwise seeks after each read. That restarts an MP3's decoder, with a
            # click, and fails at the end of a FLAC file that was written to a pipe.
            return False

    return SequentialSoundFile


def _averaged(readers: list[_TrackReader]) -> Iterator[Array]:
    """Blocks of the mean of all the readers' channels, until the shortest track ends."""
    while True:
        blocks = [reader.read() for reader in readers]
        if not (length := min(map(len, blocks))):
            return
        yield np.hstack([block[:length] for block in blocks]).mean(axis=1)


def _is_cut(log: str) -> bool:
    if lengths := _CUT_WAV.search(log):
        claimed, present = int(lengths[1]), int(lengths[2])
        return present < claimed < UNKNOWN_WAV_LENGTH
    return bool(_CUT_OGG.search(log))
