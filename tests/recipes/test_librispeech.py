"""The preparation of LibriSpeech, on small archives of the published layout."""

import hashlib
import io
import re
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from lm_plugin.evaluate.sweep.config import read_config
from lm_plugin.text.transcripts import read_transcripts
from recipes.librispeech import prepare, run
from recipes.librispeech.archives import ARCHIVES

pytest.importorskip("sentencex")

SPOKEN = "THE FERRY LEFT THE QUAY AT DAWN WITH TWO MEN ABOARD"
CHAPTERS = """\
; A comment | with | bars | dev-clean | in | 1039 | it
;ID    |READER|MINUTES| SUBSET           | PROJ.|BOOK ID| CH. TITLE | PROJECT TITLE
7      | 84   | 8.02  | dev-clean        | 47   | 103   | Chapter 1 | Around the World
8      | 19   | 9.50  | train-clean-100  | 48   | 1039  | One | Two | Missionary Travels
"""
BOOKS = {
    103: "Read for dev-clean, though no passage shows it.",
    1039: "Mr. Moffat came\nin 1816. He stayed.",
    12327: "A reprint: the ferry left the quay at dawn, with 2 men\naboard!",
    219: "One edition.",
    526: "Another edition.",
    99999: "Not one of ours.",
}
SPEAKERS = {
    "dev-clean": [84],
    "dev-other": [116],
    "test-clean": [1089, 121, 61],
    "test-other": [367],
}


def archive_of(key):
    if key == "books":
        files = {f"corpus/{book}/{book}.txt": text for book, text in BOOKS.items()}
        root, files["BOOKS.TXT"] = "librispeech-lm-corpus", "103 | Around the World |"
    else:
        root, files = "LibriSpeech", {}
        for speaker in SPEAKERS[key]:
            stem = f"{key}/{speaker}/7/{speaker}-7"
            files |= {
                f"{stem}-0000.flac": "fLaC",
                f"{stem}.trans.txt": f"{speaker}-7-0000 {SPOKEN}",
            }
        files["CHAPTERS.TXT"] = CHAPTERS
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, text in files.items():
            member = tarfile.TarInfo(f"{root}/{name}")
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))
    return packed.getvalue()


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers["Range"] or "")
        start = int(asked[1]) if asked and self.server.knows_ranges else 0
        self.server.starts.append(start)
        body = self.server.files[self.path][start:]
        self.send_response(416 if not body else 206 if start else 200)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body[: self.server.most_bytes])

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.starts, server.knows_ranges, server.most_bytes = {}, [], True, None
        for key, archive in list(ARCHIVES.items()):
            content = server.files[f"/{archive.resource}/{archive.name}"] = archive_of(key)
            monkeypatch.setitem(
                ARCHIVES, key, archive._replace(md5=hashlib.md5(content).hexdigest())
            )
        server.arguments = ["data", "--url", f"http://127.0.0.1:{server.server_port}/"]
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def books():
    return {book.stem: book.read_text() for book in Path("data/books").iterdir()}


def test_the_folder_is_what_the_sweep_needs_without_the_sources_of_dev_and_test(mirror, capsys):
    prepare.main(mirror.arguments)
    assert books() == {
        "1039": "MISTER MOFFAT CAME IN EIGHTEEN SIXTEEN\nHE STAYED\n",
        "219": "ONE EDITION\n",
    }
    assert "Left out 1 that dev or test was read from, and 1" in capsys.readouterr().out
    assert read_transcripts("data/speech/tune") == {"1089-7-0000": SPOKEN}
    assert [file.name for file in Path("data/speech/eval").rglob("*.flac")] == ["121-7-0000.flac"]
    assert len(read_transcripts("data/transcripts/test-clean.txt")) == 3
    assert read_config(run.WAV2VEC2, "data").text == [Path("data/books").absolute()]
    mirror.starts.clear()
    prepare.main(mirror.arguments)
    assert not mirror.starts


def test_a_copy_on_disk_is_used_and_checked(mirror):
    Path("copy").mkdir()
    for name, content in mirror.files.items():
        Path("copy", Path(name).name).write_bytes(content)
    prepare.main([*mirror.arguments, "--archives", "copy", "--all-books"])
    assert books().keys() == {"1039", "219", "526", "99999"} and not mirror.starts
    Path("copy/dev-other.tar.gz").write_bytes(b"<html>")
    with pytest.raises(SystemExit, match=r"dev-other\.tar\.gz: is not the published archive"):
        prepare.main(["again", *mirror.arguments[1:], "--archives", "copy"])


@pytest.mark.parametrize("knows_ranges", [True, False])
def test_a_broken_download_resumes(mirror, knows_ranges):
    mirror.most_bytes = 20
    with pytest.raises(SystemExit, match="run again to resume"):
        prepare.main(mirror.arguments)
    assert mirror.starts == [0, 20, 40, 60, 80]
    mirror.most_bytes, mirror.knows_ranges = None, knows_ranges
    prepare.main(mirror.arguments)
    assert mirror.starts[5] == 100 * knows_ranges and len(books()) == 2


def test_a_download_that_was_complete_is_not_repeated(mirror):
    content = mirror.files["/12/dev-clean.tar.gz"]
    Path("data/archives").mkdir(parents=True)
    Path("data/archives/dev-clean.tar.gz.part").write_bytes(content)
    prepare.main(mirror.arguments)
    assert mirror.starts == [len(content), 0, 0, 0, 0]


def test_a_damaged_download_is_never_used(mirror):
    mirror.files["/12/dev-clean.tar.gz"] += b"!"
    with pytest.raises(SystemExit, match="wrong checksum"):
        prepare.main(mirror.arguments)
    assert not list(Path("data/archives").iterdir())
