import numpy as np
import pytest

from lm_plugin import LmPluginError
from lm_plugin.acoustic.recording import Recording

soundfile = pytest.importorskip("soundfile")

STEREO = np.stack([np.linspace(0, 0.5, 16000), np.linspace(0, -0.25, 16000)], axis=1)


def test_channels_are_mixed_and_the_rate_converted(tmp_path):
    soundfile.write(talk := tmp_path / "talk.wav", STEREO, 16000, "FLOAT")
    assert Recording(talk).samples(16000) == pytest.approx(STEREO.mean(axis=1), abs=1e-6)
    halved = Recording(talk).samples(8000)
    assert halved[100:-100] == pytest.approx(STEREO.mean(axis=1)[200:-200:2], abs=1e-3)


@pytest.mark.parametrize("suffix", [".flac", ".mp3", ".ogg"])
def test_blocks_join_without_a_click(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"tone{suffix}", 0.5 * np.sin(np.arange(140_000) / 9), 16000)
    whole, _ = soundfile.read(path, dtype="float32")
    np.testing.assert_allclose(Recording(path).samples(16000), whole, atol=1e-6)


def test_an_utterance_lasts_as_long_as_its_audio(tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", STEREO, 16000)
    assert [Recording(path, 0.25, end).seconds() for end in (None, 0.5, 3)] == [0.75, 0.25, 0.75]
    with pytest.raises(LmPluginError, match="lasts 1 s"):
        Recording(path, 250, 500).samples(16000)


@pytest.mark.parametrize("suffix", [".flac", ".wav", ".opus"])
def test_audio_that_is_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"talk{suffix}"
    kind = {"format": "OGG", "subtype": "OPUS"} if suffix == ".opus" else {}
    soundfile.write(path, np.random.default_rng(0).uniform(-0.5, 0.5, 48000), 16000, **kind)
    whole = path.read_bytes()
    assert len(Recording(path).samples(16000)) == 48000
    for length in (0, 20, 2 * len(whole) // 3):
        path.write_bytes(whole[:length])
        with pytest.raises(LmPluginError, match=f"talk{suffix}: "):
            Recording(path).samples(16000)
