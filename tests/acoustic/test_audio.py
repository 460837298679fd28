import gzip
import json
import os
import pickle
import random
import sys

import numpy as np
import pytest

from lm_plugin import LmPluginError, load_log_probs
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.recording import Recording
from tests.support.mutation import mutated

soundfile = pytest.importorskip("soundfile")

STEREO = np.stack([np.linspace(0, 0.5, 16000), np.linspace(0, -0.25, 16000)], axis=1)


@pytest.fixture
def talk(tmp_path):
    path = tmp_path / "my talk.wav"
    soundfile.write(path, STEREO, 16000, "FLOAT")
    return path


def lhotse_recording(path, kind="file"):
    return {"id": "talk", "sources": [{"type": kind, "channels": [0, 1], "source": str(path)}]}


def lhotse_cut(path):
    times = {"start": 0.25, "duration": 0.5}
    return {"id": "cut", **times, "channel": 1, "recording": lhotse_recording(path)}


def listed(tmp_path, text, name="wav.scp"):
    (tmp_path / name).write_text(text)
    return find_recordings(tmp_path / name)


def test_channels_are_mixed_and_the_rate_converted(talk):
    assert Recording(talk).samples(16000) == pytest.approx(STEREO.mean(axis=1), abs=1e-6)
    halved = Recording(talk).samples(8000)
    assert halved[100:-100] == pytest.approx(STEREO.mean(axis=1)[200:-200:2], abs=1e-3)


def test_a_folder_is_searched_through_links_but_not_hidden_files(talk, tmp_path):
    corpus = tmp_path / "corpus"
    (corpus / "sub").mkdir(parents=True)
    (corpus / "sub/up").symlink_to(tmp_path)
    (corpus / "._talk.wav").write_bytes(b"a Mac's resource fork")
    assert list(find_recordings(corpus)) == ["my_talk"]
    (corpus / "my talk.FLAC").touch()
    with pytest.raises(LmPluginError, match="same id"):
        find_recordings(corpus)


def test_a_kaldi_folder_is_cut_by_its_segments(talk, tmp_path):
    assert listed(tmp_path, "talk my talk.wav\n") == {"talk": Recording(talk)}
    (tmp_path / "segments").write_text("talk-1 talk 0.5 0.75\ntalk-2 talk 0.75 -1\n")
    parts = [part.samples(16000) for part in find_recordings(tmp_path).values()]
    assert np.concatenate(parts) == pytest.approx(STEREO.mean(axis=1)[8000:], abs=1e-6)


def test_lhotse_recordings_and_cuts(talk, tmp_path):
    path = tmp_path / "cuts.jsonl.gz"
    path.write_bytes(gzip.compress(json.dumps(lhotse_cut(talk)).encode()))
    assert find_recordings(path)["cut"].samples(16000) == pytest.approx(STEREO[4000:12000, 1])
    multi_cut = json.dumps({**lhotse_cut(talk), "channel": [1]})
    assert listed(tmp_path, multi_cut, "multi.jsonl") == find_recordings(path)
    array = json.dumps([lhotse_recording(talk)], indent=1)
    assert listed(tmp_path, array, "recordings.json") == {"talk": Recording(talk)}


def test_a_format_that_is_not_read_is_not_taken_for_a_list(tmp_path):
    with pytest.raises(LmPluginError, match="convert it to FLAC"):
        listed(tmp_path, "\0\0\0 ftypM4A", "talk.m4a")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_that_could_not_be_written_as_an_id_is_refused_at_once(tmp_path):
    (tmp_path / os.fsdecode(b"caf\xe9.wav")).touch()
    with pytest.raises(LmPluginError, match="not UTF-8"):
        find_recordings(tmp_path)


def test_commands_are_refused_and_not_run(tmp_path):
    command = f"touch {tmp_path}/ran"
    for text in (f"talk {command} |", json.dumps(lhotse_recording(command, "command"))):
        with pytest.raises(LmPluginError, match=":1: commands are never run"):
            listed(tmp_path, text)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lists no audio"),
        ("talk\n", ":1: expected an id and the path"),
        ("talk gone.wav\n", ":1: no such audio file"),
        ("a my talk.wav\na my talk.wav\n", ":2: id 'a' comes twice"),
        ('{"id": "mixed", "tracks": []}', ":1: expected a Lhotse recording"),
    ],
)
def test_a_bad_list_is_refused_with_its_line(talk, tmp_path, text, cause):
    with pytest.raises(LmPluginError, match=cause):
        listed(tmp_path, text)


def test_a_damaged_manifest_is_read_or_refused(talk, tmp_path):
    rng, path, refused = random.Random(0), tmp_path / "cuts.jsonl", 0
    for _ in range(300):
        fragments = [b"null", b"[]", b"-1", b"1e999", b"9" * 400, b"\\u0000", b'"']
        path.write_bytes(mutated(json.dumps(lhotse_cut(talk)).encode(), rng, fragments))
        try:
            [recording.samples(16000) for recording in find_recordings(path).values()]
        except LmPluginError:
            refused += 1
    assert 0 < refused < 300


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


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_log_probs_load_from_numpy_and_torch_without_running_code(tmp_path):
    torch = pytest.importorskip("torch", minversion="2.6")
    frames, trap = np.arange(6, dtype=np.float32).reshape(2, 3), Touches(tmp_path / "ran")
    np.save(tmp_path / "a.npy", frames)
    torch.save(torch.tensor(frames[None]).bfloat16(), tmp_path / "b.pt")
    np.save(tmp_path / "c.npy", np.array([trap]))
    torch.save(trap, tmp_path / "d.pt")
    (tmp_path / "e.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-1])
    found = pickle.loads(pickle.dumps(load_log_probs(tmp_path)))
    assert found["a"].tolist() == found["b"].tolist() == frames.tolist()
    for name in "cde":
        with pytest.raises(LmPluginError, match="is not a whole"):
            found[name]
    assert not trap.path.exists()
