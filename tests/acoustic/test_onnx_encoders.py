import pickle
import subprocess
import sys

import numpy as np
import pytest

from lm_plugin import AcousticModel, Decoder, LmPluginError, LmPluginWarning

onnx = pytest.importorskip("onnx")
models = pytest.importorskip("tests.support.onnx_models")
pytest.importorskip("onnxruntime")

INT32 = onnx.TensorProto.INT32
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 16000).astype(np.float32)


def test_the_last_word_is_heard_whatever_is_left_of_a_long_window(tmp_path):
    model = AcousticModel(models.write_model(tmp_path, False, True, T=141, decode_chunk_len=128))
    last_word = models.speak("B")[:6400]
    for features in range(0, 128, 4):
        frames = model.encode(np.concatenate([np.zeros(160 * features), last_word]))
        assert models.SYMBOLS.index("▁B") in frames.argmax(axis=1), features


@pytest.mark.parametrize("streaming", [False, True])
def test_int32_inputs_and_a_fixed_batch_of_one(tmp_path, streaming):
    model = AcousticModel(models.write_model(tmp_path, True, streaming, ints=INT32, batch=1))
    frames = {text: model.encode(models.speak(text)) for text in ("A B", "B A B")}
    assert {nbest.id: nbest.best for nbest in Decoder(model).decode(frames)} == {
        text: text for text in frames
    }


@pytest.mark.parametrize("ints", [onnx.TensorProto.INT64, INT32])
def test_a_conformer_is_told_how_many_frames_it_has_given(tmp_path, ints):
    model = AcousticModel(models.write_conformer(tmp_path, ints))
    assert model.encode(NOISE)[:6, 0].tolist() == [0, 0, 2, 2, 4, 4]
    assert (model.seconds_per_frame, model.is_streaming) == (0.04, True)


def test_another_input_that_nothing_feeds_is_refused(tmp_path):
    with pytest.raises(LmPluginError, match="takes 2 caches but returns 1"):
        AcousticModel(models.write_conformer(tmp_path, counter="offset")).encode(NOISE)


@pytest.mark.parametrize("bins", [80, 128])
def test_whisper_features_are_those_of_transformers(tmp_path, bins):
    audio = pytest.importorskip("transformers.audio_utils")
    folder = models.write_echo(tmp_path, bins, model_type="zipformer2", feature="whisper")
    filters = audio.mel_filter_bank(201, bins, 0, 8000, 16000, "slaney", "slaney")
    # Whisper centres its first frame on the first sample, and sherpa-onnx 80 samples later.
    logs = audio.spectrogram(
        NOISE[80:],
        audio.window_function(400),
        400,
        160,
        None,
        2,
        mel_filters=filters,
        log_mel="log10",
    ).T
    expected = (np.maximum(logs, logs.max() - 8) + 4) / 4
    assert AcousticModel(folder).encode(NOISE)[2:97] == pytest.approx(expected[2:97], abs=1e-3)


@pytest.mark.parametrize(
    "metadata",
    [
        {"model_type": "fire-red-asr-2-ctc"},
        {"model_type": "dolphin-ctc"},
        {"model_type": "medasr_ctc"},
        {"model_type": "EncDecCTCModelBPE"},
        {"model_type": "t-one"},
        {"cmvn_mean": "0.1,0.2"},
        {"model_type": "zipformer2", "feature": "mfcc"},
    ],
)
def test_a_model_that_needs_other_features_is_refused(tmp_path, metadata):
    with pytest.raises(LmPluginError, match=r"model\.onnx: .*needs \w+ features"):
        AcousticModel(models.write_echo(tmp_path, **metadata)).encode(NOISE)


@pytest.mark.parametrize("metadata", [{"model_type": "novelformer"}, {}])
def test_an_unknown_model_is_run_with_a_warning(tmp_path, metadata):
    with pytest.warns(LmPluginWarning, match="model type.*check its WER"):
        frames = AcousticModel(models.write_echo(tmp_path, **metadata)).encode(NOISE)
    assert frames.shape == (100, 80)


def test_the_yesno_model_hears_telephone_audio(tmp_path):
    model = AcousticModel(models.write_echo(tmp_path, 23, model_type="tdnn"))
    assert (model.sample_rate, model.encode(NOISE).shape) == (8000, (100, 23))


def test_weights_in_a_file_of_their_own_are_part_of_the_fingerprint(tmp_path):
    path = models.write_model(tmp_path, False, False) / "model.onnx"
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="model.weights")
    before = AcousticModel(tmp_path).fingerprint
    (tmp_path / "hyp.txt").touch()
    assert AcousticModel(tmp_path).fingerprint == before
    weights = tmp_path / "model.weights"
    weights.write_bytes(weights.read_bytes()[::-1])
    assert AcousticModel(tmp_path).fingerprint != before


def test_an_lm_beside_a_ctc_model_is_not_taken_for_it(tmp_path):
    (models.write_echo(tmp_path, model_type="zipformer2_ctc") / "lm.onnx").touch()
    assert AcousticModel(tmp_path).encode(NOISE).shape == (100, 80)


def test_a_model_that_has_run_can_be_sent_to_another_process(tmp_path):
    model = AcousticModel(models.write_model(tmp_path, True, True))
    frames = model.encode(NOISE)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).encode(NOISE), frames)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dtype": "bfloat16"}, "runs as it was exported"),
        ({"dtype": "float"}, "did you mean"),
        ({"device": "mps"}, "cannot run on 'mps'"),
        ({"window": 0.5}, "at least 2 s"),
    ],
)
def test_settings_that_do_not_apply_are_refused(tmp_path, settings, cause):
    with pytest.raises(LmPluginError, match=cause):
        AcousticModel(models.write_model(tmp_path, False, False), **settings)


def test_telemetry_is_off_before_the_runtime_is_imported(tmp_path, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    (tmp_path / "onnxruntime.py").write_text(
        "import os; print(os.environ['ORT_DISABLE_TELEMETRY'])\n"
        "def disable_telemetry_events(): print('disabled')"
    )
    program = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
        "from lm_plugin.acoustic.network import onnx_runtime; onnx_runtime()"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"1", b"disabled"]
