import doctest
import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import lm_plugin
from lm_plugin import AcousticModel, LmPluginError
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.text.transcripts import read_transcripts
from tests.support.commands import run

soundfile = pytest.importorskip("soundfile")
torch = pytest.importorskip("torch")
models = pytest.importorskip("tests.support.hugging_face_models")

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 80000).astype(np.float32)
WAV2VEC2 = "facebook/wav2vec2-base-960h"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    models.write_model(folder := tmp_path_factory.mktemp("saved"))
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "am")


def change_config(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def greedy(model, frames):
    best = frames.argmax(axis=1)
    return " ".join(model.tokens.words(best[np.diff(best, prepend=-1) != 0]))


@pytest.mark.parametrize(
    ("kind", "settings", "seconds_per_frame"),
    [
        ("wav2vec2", {}, 0.02),
        ("wav2vec2", {"sample_rate": 8000}, 0.04),
        ("wav2vec2", {"vocab_size": len(models.SYMBOLS)}, 0.02),
        ("wav2vec2", {"add_adapter": True, "num_adapter_layers": 1}, 0.04),
        *(
            pytest.param(kind, {}, 0.02, marks=pytest.mark.slow)
            for kind in ("hubert", "wavlm", "sew", "wav2vec2-conformer", "wav2vec2-bert")
        ),
    ],
)
def test_frames_are_those_of_transformers(tmp_path, kind, settings, seconds_per_frame):
    theirs, processor = models.write_model(tmp_path, kind, **settings)
    ours, rate = AcousticModel(tmp_path, window=2), settings.get("sample_rate", 16000)

    def expected(samples):
        inputs = processor.feature_extractor(samples, sampling_rate=rate, return_tensors="pt")
        return theirs(**inputs).logits[0].log_softmax(-1).detach().numpy()

    np.testing.assert_allclose(ours.encode(NOISE[:9000], rate), expected(NOISE[:9000]), atol=1e-5)
    assert ours.encode(NOISE, rate).shape == expected(NOISE).shape
    assert (ours.seconds_per_frame, ours.sample_rate) == (seconds_per_frame, rate)
    assert ours.tokens.blank == processor.tokenizer.pad_token_id
    assert [len(ours.encode(NOISE[:n], rate)) > 0 for n in (1, 400)] == [False, True]


def test_the_command_decodes_and_a_second_run_loads_no_weights(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", NOISE[:8000], 16000)
    command = "decode talk.wav --am am --dtype bfloat16 --device cpu --encoder-cache cache -o hyp"
    run(*command.split())
    first = read_transcripts("hyp")
    monkeypatch.setitem(sys.modules, "torch", None)
    run(*command.split())
    assert read_transcripts("hyp") == first
    assert first["talk"] and set(first["talk"].replace("[UNK]", "")) <= set("abcdefgh ")


def test_tokens_and_times_need_neither_weights_nor_torch(folder):
    (folder / "model.safetensors").unlink()
    program = (
        f"import sys, lm_plugin; model = lm_plugin.AcousticModel({str(folder)!r})\n"
        "assert (model.tokens.blank, model.seconds_per_frame) == (10, 0.02)\n"
        "assert not {'torch', 'transformers'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_fingerprint_follows_the_weights_and_the_dtype(folder, saved):
    fingerprint = AcousticModel(saved).fingerprint
    (folder / "optimizer.pt").touch()
    assert AcousticModel(folder).fingerprint == fingerprint
    assert AcousticModel(folder, dtype=torch.bfloat16).fingerprint != fingerprint
    (folder / "model.safetensors").write_bytes(b"retrained")
    assert AcousticModel(folder).fingerprint != fingerprint


def test_a_model_that_has_run_can_be_sent_to_another_process(saved):
    model = AcousticModel(saved)
    frames = model.encode(NOISE[:8000])
    assert np.array_equal(pickle.loads(pickle.dumps(model)).encode(NOISE[:8000]), frames)


def test_a_model_s_own_code_is_never_run(folder):
    (folder / "own.py").write_text(f"open({str(folder / 'ran')!r}, 'w')")
    classes = {"AutoConfig": "own.Config", "AutoModelForCTC": "own.Model"}
    change_config(folder, model_type="own", auto_map=classes)
    with pytest.raises(LmPluginError, match="needs code of its own"):
        AcousticModel(folder).encode(NOISE)
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: change_config(folder, architectures=["WhisperModel"]), "not a CTC model"),
        (lambda folder: change_config(folder, num_hidden_layers=2), "output would be random"),
        (lambda folder: (folder / "vocab.json").unlink(), "processor.save_pretrained"),
        (lambda folder: (folder / "config.json").write_text("{"), "not a whole JSON object"),
        (lambda folder: (folder / "model.safetensors").write_text("version"), "files are whole"),
    ],
)
def test_a_model_that_cannot_recognise_speech_is_refused(folder, damage, cause):
    damage(folder)
    with pytest.raises(LmPluginError, match=cause):
        AcousticModel(folder).encode(NOISE)


def test_a_device_that_torch_lacks_is_refused(saved):
    with pytest.raises(LmPluginError, match="cannot use the device 'cuda:99'"):
        AcousticModel(saved, device="cuda:99").encode(NOISE)


@pytest.fixture(scope="module")
def wav2vec2():
    try:
        return AcousticModel(WAV2VEC2)
    except LmPluginError as error:
        pytest.skip(str(error))


@pytest.mark.slow
def test_wav2vec2_hears_the_same_words_in_windows(data, wav2vec2):
    recording = find_recordings(data / "speech/tune")["1089-134686-0000"]
    samples, windowed = recording.samples(16000), AcousticModel(WAV2VEC2, window=8)
    whole, pieced = wav2vec2.encode(samples), windowed.encode(samples)
    reference = read_transcripts(recording.path.with_name("1089-134686.trans.txt"))
    assert pieced.shape == whole.shape
    for frames in (whole, pieced):
        # The last three words are FLOUR FATTENED SAUCE, which the model mishears.
        assert greedy(wav2vec2, frames).split()[:25] == reference["1089-134686-0000"].split()[:25]


@pytest.mark.slow
@pytest.mark.parametrize("documented", [AcousticModel, lm_plugin.encode_audio])
def test_the_examples_that_download(documented, wav2vec2, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LM_PLUGIN_ENCODER_CACHE", "cache")
    (tmp_path / "audio").mkdir()
    soundfile.write("audio/talk-1.wav", NOISE, 16000)
    text = documented.__doc__.replace("# doctest: +SKIP", "")
    test = doctest.DocTestParser().get_doctest(text, {"lm_plugin": lm_plugin, "np": np}, "", "", 0)
    assert doctest.DocTestRunner().run(test) == (0, 2)
