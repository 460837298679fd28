import io
import os
import random

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.acoustic.recording import Recording
from lm_plugin.acoustic.wav_stream import WavStream
from tests.support.mutation import mutated

soundfile = pytest.importorskip("soundfile")

STEREO = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2))


class Trickle(io.BytesIO):
    """Gives a few bytes at a time, which split samples."""

    def read(self, count):
        return super().read(min(count, 37))

    read1 = read


def wav(subtype="PCM_16", kind="WAV"):
    file = io.BytesIO()
    soundfile.write(file, STEREO, 8000, subtype, format=kind)
    return file.getvalue()


def claiming(length):
    """With that length in the header, as programs that write to a pipe have it."""
    whole, size = wav(), length.to_bytes(4, "little")
    return whole[:4] + size + whole[8:40] + size + whole[44:]


def streamed(data):
    return np.concatenate([[], *WavStream(Trickle(data))]).tolist()


def read_whole(data):
    return soundfile.read(io.BytesIO(data), dtype="float32")[0].mean(axis=1).tolist()


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ALAW", "ULAW"]
)
def test_a_stream_has_the_samples_of_the_file(subtype, kind):
    assert streamed(wav(subtype, kind)) == read_whole(wav(subtype, kind))


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_header_that_does_not_know_the_length(length, tmp_path):
    assert streamed(claiming(length)) == read_whole(wav())
    if length:
        (tmp_path / "saved.wav").write_bytes(claiming(length))
        assert Recording(tmp_path / "saved.wav").samples(8000).tolist() == read_whole(wav())


@pytest.mark.filterwarnings("error")
def test_tags_after_the_audio_are_not_heard():
    whole = wav() + b"LIST\4\0\0\0INFO"
    tagged = whole[:4] + (len(whole) - 8).to_bytes(4, "little") + whole[8:]
    assert streamed(tagged) == read_whole(wav())


@pytest.mark.parametrize(
    ("data", "cause"), [(wav()[:-9], "ended before"), (2 * wav(), "goes on")], ids=["cut", "twice"]
)
def test_a_wrong_length_is_not_passed_over(data, cause):
    with pytest.warns(LmPluginWarning, match=cause):
        streamed(data)


def test_samples_come_while_the_pipe_is_open():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb", buffering=0) as microphone:
        microphone.write(claiming(0xFFFFFFFF)[: 44 + 4 * 10])
        stream = WavStream(pipe)
        assert (stream.sample_rate, len(next(iter(stream)))) == (8000, 10)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (wav(kind="FLAC"), "does not begin with a WAV header"),
        (wav()[:30], "ends inside its WAV header"),
        (wav("IMA_ADPCM"), "is not PCM"),
    ],
    ids=["empty", "flac", "cut", "adpcm"],
)
def test_other_input_is_refused(data, cause):
    with pytest.raises(LmPluginError, match=f"standard input: {cause}"):
        streamed(data)


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
def test_a_damaged_header_is_read_or_refused():
    rng, whole, refused = random.Random(0), wav(), 0
    for _ in range(200):
        try:
            streamed(mutated(whole[:200], rng, [b"\0\0", b"\xff\xff", b"\xfe\xff"]))
        except LmPluginError:
            refused += 1
    assert 0 < refused < 200
