import gzip
import string

import pytest

from lm_plugin.base.errors import LmPluginError, LmPluginWarning
from lm_plugin.text.normalising import files, reading
from lm_plugin.text.normalising.files import normalise

pytest.importorskip("sentencex")

TOKENS = ["<blk>", "|", "'", *string.ascii_uppercase]
RAW = "The 2nd ferry left\nthe quay. It’s in Πάτρα now.\n"
CLEAN = "THE SECOND FERRY LEFT THE QUAY\nIT'S IN\nNOW\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw" / "old").mkdir(parents=True)
    (tmp_path / "raw" / "a.txt").write_text(RAW, "utf-8")
    (tmp_path / "raw" / "old" / "b.md").write_text("# Fares\n```sh\nls -l\n```\nThey rose.")
    (tmp_path / "tokens.txt").write_text("\n".join(TOKENS))
    return tmp_path


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.txt")}


def test_a_folder_gets_a_file_for_each_document(folder):
    (folder / "raw" / "a.html").write_text(
        "<!DOCTYPE html><style>p {}</style><h1>Tides</h1><p>A <b>s</b>pring\ntide &amp; wind"
    )
    (folder / "raw" / "empty.txt").write_text("* * *")
    report = normalise("raw", "text", TOKENS)
    assert contents(folder / "text") == {
        "a.txt": "TIDES\nA SPRING TIDE AND WIND\n",
        "a-2.txt": CLEAN,
        "old/b.txt": "FARES\nTHEY ROSE\n",
    }
    assert (report.documents, report.sentences, report.words) == (3, 7, 18)
    assert report.unspelt == {"Πάτρα": 1}


def test_one_file_has_a_blank_line_between_documents(folder):
    normalise("raw", "all.txt.gz", TOKENS)
    text = gzip.decompress((folder / "all.txt.gz").read_bytes()).decode()
    assert text == f"{CLEAN}\nFARES\nTHEY ROSE\n"


@pytest.mark.parametrize(
    "saved",
    [
        RAW.encode("utf-8-sig"),
        RAW.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(RAW.encode(), mtime=0),
    ],
    ids=["bom", "utf-16", "gzip"],
)
def test_a_file_as_people_save_it(folder, saved):
    (folder / "saved").write_bytes(saved)
    normalise("saved", "out.txt", TOKENS)
    assert (folder / "out.txt").read_text() == CLEAN


@pytest.mark.parametrize("between", ["\n", ""])
@pytest.mark.parametrize("threads", [1, 2])
def test_passages_and_workers_change_nothing(folder, monkeypatch, between, threads):
    monkeypatch.setattr(reading, "_PASSAGE_CHARACTERS", 300)
    monkeypatch.setattr(files, "_BYTES_FOR_WORKERS", 0)
    (folder / "long.txt").write_text(f"The ferry left the\nquay at dawn.\n{between}" * 300)
    report = normalise("long.txt", "out.txt", TOKENS, threads=threads)
    assert (folder / "out.txt").read_text() == "THE FERRY LEFT THE QUAY AT DAWN\n" * 300
    assert report.words == 2100


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("raw", "raw/text/", "lies in the input folder"),
        ("raw/a.txt", "raw/a.txt", "is an input"),
        ("raw/a.txt", "raw/", "is an input"),
    ],
)
def test_no_input_is_overwritten(folder, source, output, message):
    with pytest.raises(LmPluginError, match=message):
        normalise(source, output, TOKENS)
    assert (folder / "raw" / "a.txt").read_text("utf-8") == RAW


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Все счастливые семьи", "cannot spell, such as Все"),
        ("\n", "holds no words"),
        ('{"text": "Hello"}', "is JSON"),
        ("%PDF-1.7", "is a PDF"),
        ("1\n00:00:01,000 --> 00:00:02,000\nHello", "holds subtitles"),
    ],
)
def test_what_is_not_prose_in_this_alphabet_writes_nothing(folder, content, message):
    (folder / "odd").write_text(content, "utf-8")
    with pytest.raises(LmPluginError, match=message):
        normalise("odd", "out.txt", TOKENS)
    assert not (folder / "out.txt").exists()


def test_leftovers_of_another_run_are_pointed_out():
    normalise("raw", "text/", TOKENS)
    with pytest.warns(LmPluginWarning, match="did not write, such as b.txt"):
        normalise("raw/a.txt", "text/", TOKENS)


@pytest.mark.parametrize("title", ["The Project Gutenberg EBook of", "Project Gutenberg’s"])
def test_project_gutenberg_s_header_and_licence_are_left_out(folder, title):
    book = (
        f"{title} Tides\n\nRelease Date: 2008\n\n*** START OF THIS PROJECT GUTENBERG EBOOK ***\n\n"
        "[Illustration: A quay]\n\nThey rose.\n\nEnd of Project Gutenberg's Tides\n\n"
        "*** END OF THIS PROJECT GUTENBERG EBOOK ***\n\nDonate, and hear about\nnew eBooks.\n\n"
    )
    (folder / "books.txt").write_text(f"{book}{book}I read Project Gutenberg's books.", "utf-8")
    normalise("books.txt", "out.txt", TOKENS)
    expected = "A QUAY\nTHEY ROSE\n" * 2 + "I READ PROJECT GUTENBERG'S BOOKS\n"
    assert (folder / "out.txt").read_text() == expected
