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


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        *(
            ("a.md", f"Before.\n\n{opening}\nimport os\n{closing}\n\nAfter.", "BEFORE\nAFTER\n")
            for opening, closing in [
                ("``` python", "```"),
                ('```python title="x"', "    ```"),
                ("~~~c#", "~~~"),
                ("````\n```", "```\n````"),
                ("- ```", "  ```"),
            ]
        ),
        ("a.MD", "---\ntitle: Fares\n---\nThey rose.", "THEY ROSE\n"),
        ("a.HTML", "The 1<sup>st</sup> <kbd>key</kbd><sup>4</sup> stuck.", "THE FIRST KEY STUCK\n"),
        ("a.csv", 'id,text\nu1,"Hello, there"\nu2,Good day\n', "HELLO THERE\nGOOD DAY\n"),
        ("a.txt", "It cost 1 000 000 in all.", "IT COST ONE MILLION IN ALL\n"),
    ],
)
def test_only_the_prose_is_read(folder, name, text, expected):
    (folder / name).write_text(text)
    normalise(name, "out.txt", "tokens.txt")
    assert (folder / "out.txt").read_text() == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.md", "Before.\n```\nAfter.", "never closed"),
        ("text", "utt-001 Hello there.\nutt-002 Good day.\n", "utterance ids, like 'utt-001'"),
    ],
)
def test_text_that_may_be_misread_gets_a_warning(folder, name, text, message):
    (folder / name).write_text(text)
    with pytest.warns(LmPluginWarning, match=message):
        normalise(name, "out.txt", "tokens.txt")


def test_a_file_that_is_damaged_late_is_skipped_whole(folder):
    (folder / "bad.txt").write_bytes(b"It was fine at first.\n" * 300_000 + b"caf\xe9\n")
    with pytest.warns(LmPluginWarning, match="skipped bad.txt"):
        normalise(["bad.txt", "raw/old/b.md"], "out.txt", "tokens.txt", skip_bad=True)
    assert (folder / "out.txt").read_text() == "FARES\nTHEY ROSE\n"
