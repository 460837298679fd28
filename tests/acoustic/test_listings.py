import gzip
import json
import os
import random
import sys

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.acoustic.listings import documents_of, find_recordings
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


def test_a_segment_hears_only_its_channel(talk, tmp_path):
    (tmp_path / "segments").write_text("a talk 0 0.5 0\nb talk 0 0.5 1\nc talk 0 0.5 B\n")
    found = listed(tmp_path, "talk my talk.wav\n")
    for name, channel in zip("abc", (0, 1, 1)):
        assert found[name].samples(16000) == pytest.approx(STEREO[:8000, channel])


def test_segments_are_read_by_their_start_times(talk, tmp_path):
    lines = [
        "bob_1 one 0.5 0.6",
        "ann_1 one 0.7 0.8",
        "ann_2 one 0.1 0.2",
        "x-1 two 0.9 1",
        "x-2 two 0 1",
    ]
    (tmp_path / "segments").write_text("\n".join(lines))
    documents = documents_of(listed(tmp_path, "one my talk.wav\ntwo my talk.wav\n"))
    assert list(documents) == ["ann_2", "bob_1", "ann_1", "x-2", "x-1"]
    assert list(documents.values()) == ["one", "one", "one", "x", "x"]


def test_a_multi_cut_averages_its_own_channels_from_any_files(talk, tmp_path):
    soundfile.write(tmp_path / "far.wav", np.full(16000, 0.125), 16000)
    cut = lhotse_cut(talk)
    cut["recording"]["sources"].append({"type": "file", "channels": [5], "source": "far.wav"})
    found = listed(tmp_path, json.dumps({**cut, "channel": [1, 5]}), "cuts.jsonl")
    expected = (STEREO[4000:12000, 1] + 0.125) / 2
    np.testing.assert_allclose(found["cut"].samples(16000), expected, atol=1e-6)
    whole = listed(tmp_path, json.dumps(cut["recording"]), "recordings.jsonl")["talk"]
    np.testing.assert_allclose(whole.samples(16000), (STEREO.sum(axis=1) + 0.125) / 3, atol=1e-6)
    with pytest.raises(LmPluginError, match=":1: the recording has no channel 2"):
        listed(tmp_path, json.dumps({**cut, "channel": [1, 2]}), "cuts.jsonl")


def test_a_nemo_manifest_is_cut_only_where_it_has_an_offset(talk, tmp_path):
    path = talk.rename(tmp_path / "talk.wav")
    entry = {"audio_filepath": "talk.wav", "duration": 0.5, "text": "A"}
    found = listed(
        tmp_path, f"{json.dumps(entry)}\n{json.dumps({**entry, 'offset': 0.25})}", "m.json"
    )
    assert found == {"talk": Recording(path), "talk-250": Recording(path, 0.25, 0.75, name="talk")}


def test_audio_that_a_folder_search_cannot_read_is_not_left_out_in_silence(talk, tmp_path):
    for name in ("my talk.m4a", "memo.m4a"):
        (tmp_path / name).touch()
    with pytest.warns(LmPluginWarning, match=r"memo\.m4a: .*left out: 1"):
        assert list(find_recordings(tmp_path)) == ["my_talk"]


def test_a_path_is_found_in_either_unicode_form(talk, tmp_path):
    path = talk.rename(tmp_path / "caf\u00e9.wav")
    (tmp_path / "wav.scp").write_text("talk cafe\u0301.wav", encoding="utf-8")
    assert find_recordings(tmp_path)["talk"].path.samefile(path)


def test_two_files_of_a_nemo_manifest_cannot_be_one_recording(tmp_path):
    names = ["001.wav", "001.flac"]
    for name in names:
        (tmp_path / name).touch()
    lines = [json.dumps({"audio_filepath": name, "offset": n}) for n, name in enumerate(names)]
    with pytest.raises(LmPluginError, match=r":2: .*same id"):
        listed(tmp_path, "\n".join(lines), "manifest.json")


@pytest.mark.parametrize("suffix", [".au", ".caf", ".rf64", ".w64"])
def test_rarer_formats_are_audio_too(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"talk{suffix}", STEREO, 16000)
    assert len(find_recordings(path)["talk"].samples(16000)) == 16000
