import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.text.transcripts import (
    group_documents,
    read_document_map,
    read_transcripts,
    write_transcripts,
)

EXPECTED = {"a-1": "IT'S A (LAUGH)", "a-2": "", "b-1": "ÉTÉ 好"}
FILES = {
    "kaldi": "a-1 IT'S  A (LAUGH)\na-2\n\nb-1\tÉTÉ 好 \n",
    "trn": ";; a comment\nIT'S A (LAUGH) (a-1)\n(a-2)\nÉTÉ 好(b-1 -1234)\n",
    "recogs": """a-1:\tref=["IT'S", 'A', '(LAUGH)']\na-1:\thyp=['X']\na-1:\ttimestamp_hyp=[0.1]
a-2:\tref=[]\na-2:\thyp=['X']\nb-1:\tref=['ÉTÉ', '好']\nb-1:\thyp=['X']\n""",
    "recogs of strings": "a-1:\tref=IT'S A (LAUGH)\na-2:\tref=\nb-1:\tref=ÉTÉ 好\n",
}


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "text").write_bytes(text.encode(encoding))
        return tmp_path / "text"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", FILES)
def test_every_format_reads_alike(file, kind, encoding):
    assert read_transcripts(file(FILES[kind].replace("\n", "\r\n"), encoding)) == EXPECTED


def test_recogs_has_two_sides(file):
    assert read_transcripts(file(FILES["recogs"]), "hyp") == dict.fromkeys(EXPECTED, "X")


def test_kaldi_lines_that_all_end_in_one_bracketed_word_are_not_trn(file):
    assert read_transcripts(file("a HA (UM)\nb HO (UM)\n")) == {"a": "HA (UM)", "b": "HO (UM)"}


def test_a_librispeech_folder(tmp_path):
    write_transcripts(tmp_path / "1/2/1-2.trans.txt", {"1-2-0": "A"})
    write_transcripts(tmp_path / "1/3/1-3.trans.txt", {"1-3-0": "B"})
    assert read_transcripts(tmp_path) == {"1-2-0": "A", "1-3-0": "B"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no transcripts"),
        ("a X\nb Y\na Z\n", "text:3: utterance id 'a' occurs twice"),
        ("X (a)\nX (a)\n", "text:2: utterance id 'a' occurs twice"),
        ("X (a)\nY (b)\nZ\n", "text:3: expected `WORD"),
        ("a:\tref=['X', 'Y\n", "text:1: the list of words is cut short"),
        ("a:\tref=['X', __import__('os')]\n", "cut short or damaged"),
        ("a:\tref=['X']\nb Y\n", "text:2: expected `ID: ref="),
        ('{"id": "a"}\n', "is JSON"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(LmPluginError, match=message):
        read_transcripts(file(text))


def test_trn_alternations_are_announced(file):
    with pytest.warns(LmPluginWarning, match="alternations"):
        read_transcripts(file("A { B / C } (a)\n"))


def test_an_id_with_a_space_is_never_written(tmp_path):
    with pytest.raises(LmPluginError, match="one word"):
        write_transcripts(tmp_path / "text", {"my talk": "A"})
    assert not list(tmp_path.iterdir())


@given(st.permutations(["a-b-2", "a-b-10", "a-b-011", "a-c-1", "solo"]))
def test_reading_order_ignores_the_order_given(ids):
    assert list(group_documents(ids).items()) == [
        ("a-b", ["a-b-2", "a-b-10", "a-b-011"]),
        ("a-c", ["a-c-1"]),
        ("solo", ["solo"]),
    ]


def test_a_map_gives_documents_and_order(file):
    documents = read_document_map(file("z talk 0.0 1.5\nq other\na talk\nunused talk\n"))
    assert group_documents("aqz", documents) == {"talk": ["z", "a"], "other": ["q"]}
    with pytest.raises(LmPluginError, match=r"lacks 1 utterance \(b\)"):
        group_documents("ab", documents)


@pytest.mark.parametrize("text", ["", "a\n", "a my talk\n", "a x\na y\n"])
def test_bad_maps(file, text):
    with pytest.raises(LmPluginError):
        read_document_map(file(text))
