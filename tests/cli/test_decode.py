import json

import numpy as np
import pytest

import lm_plugin
from lm_plugin.acoustic.model import AcousticModel
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.transcripts import read_transcripts
from tests.support.acoustic import TOKENS, noisy_set
from tests.support.commands import refusal, run
from tests.support.texts import markov_sentences

soundfile = pytest.importorskip("soundfile")
models = pytest.importorskip("tests.support.onnx_models")

PUBLISHED = "{}-epoch-99-avg-1.onnx"
EXPECTED = "talk-1 A MISTER B\ntalk-2 B A\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LM_PLUGIN_ENCODER_CACHE", "cache")
    (tmp_path / "audio").mkdir()
    soundfile.write("audio/talk-1.flac", models.speak("A MR B"), 16000)
    soundfile.write("audio/talk-2.wav", np.outer(models.speak("B A", 44100), [1, 1]), 44100)
    return tmp_path


def decoded(folder, arguments="audio --am am"):
    run("decode", "-o", "hyp", *arguments.split())
    return (folder / "hyp").read_text()


@pytest.mark.parametrize("streaming", [False, True])
@pytest.mark.parametrize("transducer", [False, True])
def test_every_layout_of_model_decodes_audio(folder, transducer, streaming):
    models.write_model(folder / "am", transducer, streaming, PUBLISHED)
    (folder / "am/encoder.int8.onnx" if transducer else folder / "am/model.int8.onnx").touch()
    assert decoded(folder) == EXPECTED


def test_the_encoder_runs_only_on_audio_that_it_has_not_heard(folder, monkeypatch):
    models.write_model(folder / "am", True, True)
    decoded(folder)
    calls, stream = [], AcousticModel.stream
    monkeypatch.setattr(AcousticModel, "stream", lambda *given: calls.append(1) or stream(*given))
    assert (decoded(folder), len(calls)) == (EXPECTED, 0)
    next((folder / "cache").iterdir()).write_bytes(b"damaged")
    assert (decoded(folder), len(calls)) == (EXPECTED, 1)
    soundfile.write("audio/talk-2.wav", models.speak("MR"), 16000)
    assert decoded(folder, "audio --am am --spellings none") == "talk-1 A MR B\ntalk-2 MR\n"
    assert len(calls) == 2


@pytest.mark.filterwarnings("ignore:.*discounts")
def test_log_probs_decode_as_in_python(folder):
    _, frames = noisy_set(markov_sentences(6, seed=1))
    for name, matrix in frames.items():
        np.save(f"audio/{name}.npy", matrix)
    (folder / "tokens.txt").write_text("\n".join(TOKENS), encoding="utf-8")
    lm = lm_plugin.train(Corpus.of(markov_sentences()))
    lm.save("lm.lmp")
    flags = "--cache --two-pass --lm-scale 0.7 --token-bonus 0 --beam 5 --nbest 3 --nbest-output n"
    printed = run(*f"decode audio --tokens tokens.txt --lm lm.lmp {flags} -o hyp --json".split())
    assert json.loads(printed.stdout) == {"utterances": 6, "weights": vars(lm_plugin.Weights(0.7))}
    decoder = lm_plugin.Decoder(TOKENS, lm_plugin.Scorer(lm, cache=True))
    lists = decoder.decode(
        frames, lm_plugin.Weights(0.7), lm_plugin.Beam(5), nbest=3, two_pass=True
    )
    assert read_transcripts("hyp") == {nbest.id: nbest.best for nbest in lists}
    first = json.loads((folder / "n").read_text(encoding="utf-8").splitlines()[0])
    assert [hyp["score"] for hyp in first["hyps"]] == [hyp.score for hyp in lists[0].hyps]


@pytest.mark.parametrize(
    ("file", "content", "flags", "cause"),
    [
        ("audio/talk-3.wav", b"not audio", "", "talk-3.wav: cannot be read as audio"),
        ("am/encoder.onnx", b"\x08", "", "encoder.onnx: is not a whole ONNX model"),
        ("am/joiner.onnx", None, "", "has no joiner*.onnx"),
        ("am/tokens.txt", None, "", "has no tokens.txt"),
        ("am/tokens.txt", b"<blk> 0\nA 1\n", "", "2 tokens, but the model scores 4"),
        ("map", b"", "--document-map map --nbest-output map", "map: is an input"),
        ("map", b"talk-1 talk\n", "--document-map map", "lacks 1 utterance (talk-2)"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(folder, file, content, flags, cause):
    models.write_model(folder / "am", True, True)
    if content is None:
        (folder / file).unlink()
    else:
        (folder / file).write_bytes(content)
    assert cause in refusal("decode", "audio", "--am", "am", "-o", "hyp", *flags.split())
    assert not (folder / "hyp").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tokens tokens.txt", "either --am"),
        ("--two-pass", "needs --topics or --cache"),
        ("--nbest 5", "add --nbest-output"),
        ("--nbest-output hyp", "the same file"),
    ],
)
def test_flags_that_conflict_are_a_usage_error(flags, cause):
    assert cause in run(*f"decode audio --am am -o hyp {flags}".split(), status=2).output


@pytest.mark.parametrize("streaming", [False, True])
def test_audio_of_one_sample_has_no_words(folder, streaming):
    models.write_model(folder / "am", True, streaming)
    soundfile.write("click.wav", np.zeros(1), 44100)
    assert decoded(folder, "click.wav --am am") == "click\n"
