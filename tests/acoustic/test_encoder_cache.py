import numpy as np
import pytest

from lm_plugin import AcousticModel, Decoder, LmPluginError, LmPluginWarning, encode_audio

soundfile = pytest.importorskip("soundfile")
models = pytest.importorskip("tests.support.onnx_models")
pytest.importorskip("onnxruntime")


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", np.stack([models.speak("A B"), models.speak("B A")], axis=1), 16000)
    return AcousticModel(models.write_model(tmp_path / "am", True, True))


def transcripts(model, source, **settings):
    lists = Decoder(model).decode(encode_audio(source, model, "cache", **settings))
    return [(nbest.id, nbest.best) for nbest in lists]


def test_every_bad_input_is_named_before_any_is_encoded(model, tmp_path):
    (tmp_path / "text.wav").write_text("no audio")
    soundfile.write("cut.flac", models.speak("A B"), 16000)
    (tmp_path / "cut.flac").write_bytes((tmp_path / "cut.flac").read_bytes()[:-500])
    (tmp_path / "wav.scp").write_text("a talk.wav\nb text.wav\nc gone.wav\nd cut.flac\n")
    lines = ["good a 0 0.6 0", "late a 9 10", "deaf a 0 1 2", "b b 0 1", "c c 0 1", "d d 0 -1", "e"]
    (tmp_path / "segments").write_text("\n".join(lines))
    with pytest.raises(LmPluginError, match=r"6 inputs are bad.*--skip-bad") as caught:
        transcripts(model, ".")
    for place in ("from 9 s", "channel 2", "text.wav:", "wav.scp:3:", "cut.flac:", "segments:7:"):
        assert place in str(caught.value)
    assert not (tmp_path / "cache").exists()
    with pytest.warns(LmPluginWarning, match="skipped") as warnings:
        assert transcripts(model, ".", skip_bad=True) == [("good", "A")]
    assert len(warnings) == 6


def test_segments_keep_their_channels_and_order_and_an_overrun_is_warned_of(model, tmp_path):
    (tmp_path / "wav.scp").write_text("call talk.wav\n")
    (tmp_path / "segments").write_text("a call 0.6 5 0\nb call 0 0.6 0\nc call 0 0.6 1\n")
    for _ in ("encoded", "cached"):
        with pytest.warns(LmPluginWarning, match=r"1 utterance \(a\) is past the end"):
            assert transcripts(model, ".") == [("b", "A"), ("c", "B"), ("a", "B")]


@pytest.mark.parametrize("transducer", [False, True])
def test_empty_audio_has_an_empty_hypothesis(model, tmp_path, transducer):
    model = AcousticModel(models.write_model(tmp_path / "other", transducer, transducer))
    soundfile.write("empty.wav", np.zeros(0), 44100)
    assert transcripts(model, "empty.wav") == [("empty", "")]


def test_another_window_is_not_served_from_the_cache(model, tmp_path):
    folder = models.write_model(tmp_path / "other", False, False)
    usual, short = (encode_audio("talk.wav", AcousticModel(folder, window=n), "c") for n in (9, 2))
    assert usual.files != short.files


def test_a_cache_that_cannot_be_written_names_its_own_cure(model):
    with pytest.raises(LmPluginError, match="--encoder-cache"):
        encode_audio("talk.wav", model, "talk.wav/cache")
