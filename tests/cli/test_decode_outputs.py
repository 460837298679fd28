"""Word times, subtitles, hotwords and live results, from a tiny model that hears tones."""

import io
import json
import signal
import subprocess
import sys
from shlex import split

import numpy as np
import pytest
from click.testing import CliRunner

import lm_plugin
from lm_plugin.cli.main import main
from tests.support.commands import refusal, run

soundfile = pytest.importorskip("soundfile")
models = pytest.importorskip("tests.support.onnx_models")

# Each word takes 0.6 s and sounds for the middle 0.2 s of them. The model hears it 0.08 s late.
TALK = np.concatenate([models.speak("A B"), np.zeros(32000), models.speak("MR A")])
MIDDLES = [0.38, 0.98, 3.58, 4.18]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LM_PLUGIN_ENCODER_CACHE", "cache")
    models.write_model(tmp_path / "am", transducer=False, streaming=True)
    soundfile.write("talk.wav", TALK, 16000)
    return tmp_path


def test_a_ctm_places_segments_in_their_recording(folder):
    (folder / "wav.scp").write_text("talk talk.wav\n")
    (folder / "segments").write_text("a talk 3.0 4.4\nb talk 0 1.5\n")
    run(*split("decode wav.scp --am am --ctm hyp.ctm --subtitles hyp.vtt"))
    lines = [line.split() for line in (folder / "hyp.ctm").read_text().splitlines()]
    assert [line[4] for line in lines] == ["A", "B", "MISTER", "A"]
    for (recording, channel, start, duration, _, confidence), middle in zip(lines, MIDDLES):
        assert (recording, channel) == ("talk", "1")
        assert (
            middle - 0.15 < float(start) < middle < float(start) + float(duration) < middle + 0.25
        )
        assert 0.5 < float(confidence) <= 1
    assert (folder / "hyp.vtt").read_text().splitlines()[::3] == ["WEBVTT", "A B", "MISTER A"]


def test_each_recording_needs_its_own_subtitles(folder):
    (folder / "wav.scp").write_text("one talk.wav\ntwo talk.wav\n")
    assert "put {id} in the name" in refusal(*split("decode wav.scp --am am --subtitles a.srt"))
    assert ".srt or .vtt" in refusal(*split("decode wav.scp --am am --subtitles a.txt"))
    run(*split("decode wav.scp --am am --subtitles subtitles/{id}.srt"))
    assert sorted(file.name for file in folder.glob("subtitles/*")) == ["one.srt", "two.srt"]


def test_hotwords_come_from_a_file(folder):
    (folder / "hot").write_text("a b :2.5\nmister\nQUAY\n")
    flags = "--hotwords hot --hotword-boost 1 --nbest-output lists --nbest 1"
    assert "cannot spell 1 of the 3" in run(*f"decode talk.wav --am am {flags}".split()).output
    assert json.loads((folder / "lists").read_text())["hyps"][0]["lm"] == pytest.approx(3.5)


def as_wav(samples):
    soundfile.write(buffer := io.BytesIO(), samples, 16000, format="WAV")
    return buffer.getvalue()


@pytest.mark.parametrize("source", ["-", "talk.wav"])
def test_live_results_are_json_lines(folder, source):
    arguments = f"decode {source} --live --am am -o hyp --subtitles hyp.srt".split()
    result = CliRunner().invoke(main, arguments, input=as_wav(TALK), catch_exceptions=False)
    records = list(map(json.loads, result.stdout.splitlines()))
    finals = [record for record in records if record["final"]]
    assert [record["text"] for record in finals] == ["A B", "MISTER A"]
    assert (records[0]["final"], records[0]["text"]) == (False, "A")
    assert finals[0]["time"] < 2.7
    starts = [word["start"] for record in finals for word in record["words"]]
    assert starts == pytest.approx(MIDDLES, abs=0.15)
    name = "stdin" if source == "-" else "talk"
    assert (folder / "hyp").read_text() == f"{name}-1 A B\n{name}-2 MISTER A\n"
    assert (folder / "hyp.srt").read_text().count("-->") == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_live_results_come_before_the_audio_ends_and_survive_ctrl_c(sign):
    command = [sys.executable, "-m", "lm_plugin", *split("decode - --live --am am")]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # A shell starts background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(as_wav(TALK)[:24000])
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["text"] == "A"
        process.send_signal(sign)
        last = json.loads(process.stdout.readlines()[-1])
    assert (process.returncode, last["final"], last["text"]) == (0, True, "A")


@pytest.mark.parametrize("transducer", [False, True])
@pytest.mark.parametrize("streaming", [False, True])
def test_audio_in_any_chunks_gives_the_file_s_result(folder, transducer, streaming):
    model = lm_plugin.AcousticModel(models.write_model(folder / "other", transducer, streaming))
    decoder, samples = lm_plugin.Decoder(model), soundfile.read("talk.wav", dtype="int16")[0]
    [expected] = decoder.decode(lm_plugin.encode_audio("talk.wav", model))[0].hyps
    first, second = decoder.stream(), decoder.stream()
    for chunk in np.split(samples, np.sort(np.random.default_rng(0).integers(len(TALK), size=9))):
        decoder.advance_audio({first: chunk, second: chunk[:1]})
        second.accept_audio(chunk[1:], 16000)
    for stream in (first, second):
        [found] = stream.finish().hyps
        assert (found.text, found.token_frames) == (expected.text, expected.token_frames)
        assert [word[:3] for word in found.words] == [word[:3] for word in expected.words]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("talk.wav --am am", "name a file to write"),
        ("- --am am -o hyp", "add --live"),
        ("- --live --tokens am/tokens.txt", "needs --am"),
        ("- --live --am am --two-pass", "cannot go with --live"),
        ("talk.wav --am am -o hyp --ctm hyp", "the same file"),
        ("talk.wav --am am -o hyp --hotword-boost 2", "add --hotwords"),
        ("talk.wav --am am -o hyp --no-endpoints --endpoint-silence 2", "no use"),
    ],
)
def test_flags_that_conflict_are_a_usage_error(flags, cause):
    assert cause in run("decode", *flags.split(), status=2).output
