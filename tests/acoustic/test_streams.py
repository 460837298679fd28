import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin import AcousticModel, LmPluginError, LmPluginWarning
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.streams import accept_batch

models = pytest.importorskip("tests.support.onnx_models")
pytest.importorskip("onnxruntime")

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 56000).astype(np.float32)


@pytest.fixture(
    scope="module",
    params=["streaming", "windowed", pytest.param("whisper", marks=pytest.mark.slow)],
)
def model(request, tmp_path_factory):
    feature = "whisper" if request.param == "whisper" else "fbank"
    folder = tmp_path_factory.mktemp("am")
    models.write_model(folder, False, request.param != "windowed", feature=feature)
    return AcousticModel(folder, window=2)


@given(cuts=st.lists(st.integers(0, len(NOISE))), rate=st.sampled_from([16000, 22050]))
def test_any_chunks_give_the_frames_of_the_whole(model, cuts, rate):
    stream, pieces = model.stream(), []
    for chunk in np.split(NOISE.copy(), sorted(cuts)):
        pieces.append(stream.accept(chunk, rate))
        chunk[:] = 0  # Sound cards fill one buffer again and again.
    assert stream.seconds == len(NOISE) / rate
    assert np.array_equal(np.concatenate([*pieces, stream.finish()]), model.encode(NOISE, rate))


def test_a_batch_of_streams_gives_each_its_own_frames(model):
    recordings = [NOISE, NOISE[::-1][:9000], NOISE[:0]]
    streams = [model.stream() for _ in recordings]
    for _ in range(2):  # A finished stream starts afresh.
        steps = [
            accept_batch(streams, [each[first : first + 7000] for each in recordings], 16000)
            for first in range(0, len(NOISE), 7000)
        ]
        for stream, pieces, samples in zip(streams, zip(*steps), recordings):
            frames = np.concatenate([*pieces, stream.finish()])
            np.testing.assert_allclose(frames, model.encode(samples), atol=1e-5)


def test_memory_does_not_grow_with_the_stream(model):
    stream, held = model.stream(), []
    tracemalloc.start()
    try:
        for _ in range(4):
            stream.accept(NOISE, 16000)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[0] < NOISE.nbytes / 2


@pytest.mark.parametrize("length", [32000, 32001, 48000, 48001, 55921])
def test_windows_leave_every_frame_in_its_place(tmp_path, length):
    folder = models.write_echo(tmp_path, model_type="zipformer2")
    whole, windowed = (AcousticModel(folder, window=n).encode(NOISE[:length]) for n in (40, 2))
    assert np.array_equal(windowed, whole)


def test_no_samples_give_no_frames(model):
    assert model.encode([]).shape == (0, models.WIDTH)


def test_integers_and_tensors_are_samples_too(model):
    torch = pytest.importorskip("torch")
    pcm = (NOISE[:8000] * 32768).astype(np.int16)
    expected = model.encode(pcm / 32768)
    for samples in (pcm, pcm.astype(np.int32) << 16, pcm[:, None], torch.tensor(pcm[None] / 32768)):
        assert np.array_equal(model.encode(samples), expected)
    with pytest.warns(LmPluginWarning, match="divide 16-bit values"):
        model.encode(pcm.astype(float))


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (b"\0\0", 16000, "numpy.frombuffer"),
        ("talk.wav", 16000, "encode_audio"),
        (np.zeros((2, 100)), 16000, "one channel"),
        ([1, 2], 16000, "int64"),
        ([np.nan], 16000, "not numbers"),
        ([0.0], 8000, "the sample rate changed"),
    ],
)
def test_a_bad_chunk_leaves_the_stream_as_it_was(model, samples, rate, cause):
    stream = model.stream()
    first = stream.accept(NOISE[:4000], 16000)
    with pytest.raises(LmPluginError, match=cause):
        stream.accept(samples, rate)
    assert np.array_equal(np.concatenate([first, stream.finish()]), model.encode(NOISE[:4000]))


def test_the_real_zipformer_streams_alone_and_in_a_batch(data):
    model = AcousticModel(data / "zipformer")
    samples = next(iter(find_recordings(data / "speech/tune").values())).samples(16000)
    recordings, streams = [samples[:24000], samples[24000:40000]], [model.stream(), model.stream()]
    for stream, start, each in zip(streams, accept_batch(streams, recordings, 16000), recordings):
        frames = np.concatenate([start, stream.finish()])
        np.testing.assert_allclose(frames, model.encode(each), atol=1e-3)
