import json

import pytest

from lm_plugin.base.errors import LmPluginError
from lm_plugin.evaluate.dev_references import references_beside, references_for

SAID = "THE FERRY LEFT"
SPOKEN = [{"start": 2.5, "text": "LEFT"}, {"start": 0, "text": "THE FERRY"}]
# The speech that is named, and the files beside it.
LAYOUTS = {
    "LibriSpeech": ("", {"1/2/a-1.flac": "", "1/2/a.trans.txt": "a-1 THE FERRY LEFT"}),
    "one recording": ("a-1.flac", {"a-1.flac": "", "a.trans.txt": "a-1 THE FERRY LEFT"}),
    "Kaldi": ("wav.scp", {"wav.scp": "", "text": "a-1 THE FERRY LEFT"}),
    "text files": ("", {"x/a-1.wav": "", "x/a-1.txt": "\ufeffTHE FERRY\r\nLEFT\r\n"}),
    "like a transcript": ("", {"ref.wav": "", "ref.txt": "NO", "a-1.wav": "", "a-1.lab": SAID}),
    "Hugging Face": ("", {"metadata.csv": "file_name,transcription\nx/a-1.wav,THE FERRY LEFT"}),
    "Lhotse": ("cuts.jsonl", {"cuts.jsonl": json.dumps({"id": "a-1", "supervisions": SPOKEN})}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_references_are_found(tmp_path, layout):
    speech, files = LAYOUTS[layout]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
    found = references_beside(tmp_path / speech)
    assert references_for(["a-1"], found, speech) == {"a-1": "THE FERRY LEFT"}


def test_linked_folders_are_followed_but_not_in_circles(tmp_path):
    for folder in ("corpus", "dev"):
        (tmp_path / folder).mkdir()
    (tmp_path / "corpus/a.trans.txt").write_text("a-1 YES")
    (tmp_path / "dev/chapter").symlink_to(tmp_path / "corpus")
    (tmp_path / "dev/again").symlink_to(tmp_path / "dev")
    assert references_beside(tmp_path / "dev") == {"a-1": "YES"}


def test_nothing_is_guessed(tmp_path):
    with pytest.raises(LmPluginError, match="--tune-ref"):
        references_beside(tmp_path)
    with pytest.raises(LmPluginError, match="no reference"):
        references_for(["a"], {"x/a.wav": "YES", "y/a.wav": "NO"}, "table")


@pytest.mark.parametrize("name", ["dev.json", "dev.jsonl"])
def test_a_nemo_manifest_has_its_own_references(tmp_path, name):
    (tmp_path / name).write_text('{"audio_filepath": "clips/a.wav", "text": "THE QUAY"}\n')
    assert references_beside(tmp_path / name) == {"a": "THE QUAY"}
