import pytest

from lm_plugin import LmPluginWarning
from lm_plugin.cli.acoustic_options import AcousticOptions
from tests.support.commands import run

soundfile = pytest.importorskip("soundfile")
models = pytest.importorskip("tests.support.onnx_models")


def test_audio_is_checked_once_and_encoded_only_when_frames_are_wanted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models.write_model(tmp_path / "am", False, False)
    soundfile.write("good.wav", models.speak("A"), 16000)
    (tmp_path / "bad.wav").touch()
    acoustic = AcousticOptions(am="am", encoder_cache="cache", skip_bad=True)
    with pytest.warns(LmPluginWarning, match="bad.wav") as warnings:
        assert list(acoustic.checked(".")) == ["good"]
        assert not (tmp_path / "cache").exists()
        assert acoustic.frames(".")["good"].shape == (80, models.WIDTH)
    assert len(warnings) == 1


def test_a_model_s_settings_are_not_ignored_without_one():
    command = "decode frames --tokens tokens.txt --device cuda -o hyp"
    assert "--device is for running a model" in run(*command.split(), status=2).output


def test_a_kaldi_folder_s_lists_transcripts_and_audio_are_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models.write_model(tmp_path / "am", False, False)
    soundfile.write("talk.wav", models.speak("A"), 16000)
    (tmp_path / "wav.scp").write_text("talk talk.wav\n")
    for source in (".", "wav.scp"):
        inputs = AcousticOptions(am="am", encoder_cache="cache").inputs_of(source)
        assert set(inputs) == {"wav.scp", "segments", "text", "utt2spk", "talk.wav"}
