"""Reading WAV from a pipe as it arrives, where the header cannot know the length."""

from __future__ import annotations

import io
import math
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from lm_plugin.acoustic.recording import UNKNOWN_WAV_LENGTH
from lm_plugin.acoustic.samples import check_sample_rate
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, require, warn

# libsndfile's name for each pair of a WAV format code and its bits per sample.
_ENCODINGS = {
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
# A format chunk with this code has the real one at byte 24.
_EXTENSIBLE = 0xFFFE
_MOST_CHANNELS = 1024
_READ_BYTES = 1 << 16
_CURE = "convert it with `ffmpeg -i INPUT -f wav -`"


class WavStream:
    """Iterating gives blocks of float32 samples, each as soon as its bytes are there.

    Channels are averaged. ``file`` need not be seekable, and ``name`` is for messages.
    """

    def __init__(self, file: BinaryIO, name: str = "standard input") -> None:
        self._soundfile = require("soundfile", "reading audio", "audio")
        self._file, self._name = file, name
        # read waits until it has all that was asked for; read1 returns what has arrived.
        self._read_some = getattr(file, "read1", file.read)
        try:
            self._read_header()
        except LmPluginError as error:
            raise file_error(name, str(error)) from None

    def __iter__(self) -> Iterator[Array]:
        unread, pending = self._length, b""
        while unread and (arrived := self._read_some(int(min(unread, _READ_BYTES)))):
            unread -= len(arrived)
            pending += arrived
            if whole := len(pending) - len(pending) % self._frame_bytes:
                yield self._decode(pending[:whole])
                pending = pending[whole:]
        if 0 < unread < math.inf:
            warn(f"{self._name} ended before the length that its header gives")
        elif not unread and self._goes_on():
            cure = "rewrite the header with `sox --ignore-length -t wav - -t wav -`"
            warn(f"{self._name} goes on past the length that its header gives, unread; {cure}")

    def _read_header(self) -> None:
        start = self._read(12)
        if not start:
            raise LmPluginError("is empty; pipe WAV audio into it")
        if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
            raise LmPluginError(f"does not begin with a WAV header; {_CURE}")
        # This counts down the bytes that the header says are still to come.
        self._claimed = int.from_bytes(start[4:8], "little") - 4
        description = b""
        while True:
            kind, size = struct.unpack("<4sI", self._read_exactly(8))
            self._claimed -= 8 + size + size % 2  # Chunks are padded to an even size.
            if kind == b"data":
                break
            chunk = self._read_exactly(size + size % 2)
            description = chunk if kind == b"fmt " else description
        self._read_format(description)
        # Some writers leave the sizes at 0. A file that is truly empty counts its other chunks.
        is_unknown = size >= UNKNOWN_WAV_LENGTH or (size == 0 and self._claimed <= 0)
        self._length = math.inf if is_unknown else size

    def _read_format(self, chunk: bytes) -> None:
        if len(chunk) < 16:
            raise LmPluginError(f"its WAV header does not say how the audio is coded; {_CURE}")
        code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
        if code == _EXTENSIBLE:
            code = int.from_bytes(chunk[24:26], "little")
        if (code, bits) not in _ENCODINGS or not 0 < channels <= _MOST_CHANNELS:
            found = f"WAV format {code}, {bits} bits, {channels} channels"
            raise LmPluginError(f"is not PCM, float, A-law or μ-law ({found}); {_CURE}")
        check_sample_rate(rate)
        self.sample_rate: int = rate
        self._channels, self._encoding = channels, _ENCODINGS[code, bits]
        self._frame_bytes = channels * bits // 8

    def _decode(self, data: bytes) -> Array:
        block, _ = self._soundfile.read(
            io.BytesIO(data),
            dtype="float32",
            always_2d=True,
            format="RAW",
            subtype=self._encoding,
            endian="LITTLE",
            samplerate=self.sample_rate,
            channels=self._channels,
        )
        if not np.isfinite(block).all():
            raise file_error(self._name, "has samples that are not numbers; export it again")
        return block.mean(axis=1)

    def _goes_on(self) -> bool:
        """Whether more follows the audio than the chunks that the header has counted."""
        counted = max(self._claimed, 0) + self._length % 2
        return len(self._read(int(counted) + 1)) > counted

    def _read(self, count: int) -> bytes:
        """That many bytes, or fewer at the end of the stream."""
        data = bytearray()
        while len(data) < count and (piece := self._file.read(min(count - len(data), _READ_BYTES))):
            data += piece
        return bytes(data)

    def _read_exactly(self, count: int) -> bytes:
        if len(data := self._read(count)) < count:
            raise LmPluginError("ends inside its WAV header; check the program that writes it")
        return data
