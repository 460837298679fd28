import csv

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


def test_manifests_and_the_hypotheses_that_nemo_adds_to_them(file):
    nemo = '{"audio_filepath": "clips/a-1.wav", "text": "THE FERRY", "pred_text": "THE FAIRY"}\n'
    assert read_transcripts(file(nemo), "ref") == {"a-1": "THE FERRY"}
    assert read_transcripts(file(nemo), "hyp") == {"a-1": "THE FAIRY"}
    with pytest.raises(LmPluginError, match=r':2: expected an entry with "pred_text"'):
        read_transcripts(file(nemo + '{"id": "a-2", "text": "AT DAWN"}'), "hyp")
    lhotse = '{"id": "cut", "supervisions": [{"id": "a-1", "recording_id": "r", "text": "US"}]}'
    assert read_transcripts(file(lhotse), "hyp") == {"a-1": "US"}


def test_recogs_has_two_sides(file):
    assert read_transcripts(file(FILES["recogs"]), "hyp") == dict.fromkeys(EXPECTED, "X")


@pytest.mark.parametrize(
    "text",
    [
        "a HA (UM)\nb HO (UM)\n",
        "a-1 THANK YOU (BOWS)\na-2 GOOD ONE (GRINS)\na-3 SO THEN\n",
        "a-1 THANK YOU (BOWS)\n",
        "alice THANK YOU (APPLAUSE)\nbob GOOD (laughs)\n",
        "a-1 words, text, name\na-2 id, text\n",
        'a-1\t"YES," HE SAID\na-2\tNO, NO\n',
        "a-1 1,000 MEN\na-2 2,000\n",
    ],
)
def test_kaldi_text_is_not_taken_for_another_format(file, text):
    assert read_transcripts(file(text)) == dict(line.split(None, 1) for line in text.splitlines())


def test_trn_whose_text_starts_with_a_number(file):
    assert read_transcripts(file("1984 WAS (u1)\n42 (u2)\n")) == {"u1": "1984 WAS", "u2": "42"}


SPOKEN = {"a-1": 'Yes, "the" ferry; left', "a-2": "", "b-1": "été\n好 3,5"}


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        (None, "IT"),
        (["id", "text"], "IT"),
        (["Transcript", "Speaker", "Utterance ID"], "TXI"),
        (["", "utt_id", "text", "duration"], "NITN"),
        (["client_id", "path", "sentence"], "XIT"),
        (["ID", "Satz"], "IT"),
        (["file", "prediction", "reference"], "IXT"),
    ],
)
def test_tables_as_the_csv_module_writes_them(tmp_path, delimiter, quoting, header, row):
    spoken = {**SPOKEN, "a-2": "x"} if row[0] == "T" else SPOKEN
    spoken = {k: v.replace("\n", " ") if not header else v for k, v in spoken.items()}
    with (tmp_path / "text").open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter, quoting=quoting)
        writer.writerows([["Results"], [""] * len(row), header] if header else [])
        for number, (name, text) in enumerate(spoken.items()):
            writer.writerow([{"I": name, "T": text, "N": number, "X": "x"}[c] for c in row])
        writer.writerow([""] * len(row))
    assert read_transcripts(tmp_path / "text") == {
        k: " ".join(v.split()) for k, v in spoken.items()
    }


@pytest.mark.parametrize(
    "text",
    [
        'id,text\na-1,Yes, "the ferry\nid,text\na-2,left"\n',
        'sep=;\nid;text\na-1;"Yes, ""the ferry"\na-2;"left"""\n',
        'path\tsentence\tup_votes\na-1\tYes, "the ferry\t2\na-2\tleft"\t3\n',
    ],
)
def test_typed_and_joined_tables(file, text):
    assert read_transcripts(file(text)) == {"a-1": 'Yes, "the ferry', "a-2": 'left"'}


@pytest.mark.parametrize("last", ['"Go," he said', 'go"'])
def test_quotes_in_a_tsv_that_quotes_nothing(file, last):
    read = read_transcripts(file(f'id\ttext\na\t"Yes\nb\t{last}\n'))
    assert read == {"a": '"Yes', "b": last}


def test_a_cell_may_be_an_hour_long(file):
    assert len(read_transcripts(file("id,text\na," + "WORD " * 40_000))["a"].split()) == 40_000


def test_a_header_in_another_language_is_announced(file):
    with pytest.warns(LmPluginWarning, match="taken for a header"):
        assert read_transcripts(file("Datei;Satz\na1;JA\na2;SO\n")) == {"a1": "JA", "a2": "SO"}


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
        ('{"id": "a"}\n', 'no "text"'),
        ('id,text\na,A\nb,"B C\n', "text:3: a quote is out of place"),
        ("a-1,A B,0.9\n", "text:1: expected 2 cells, not 3"),
        ("id,text\n,A\n", "text:2: the row has no utterance id"),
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


def test_a_documents_name_may_have_any_number_of_words(file):
    names = {"a": "my great talk", "b": "my great walk", "c": "Act 1 2", "d": "my great talk"}
    assert read_document_map(file("".join(f"{k}\t{v}\n" for k, v in names.items()))) == names


def test_segments_are_read_in_the_order_of_their_times(file):
    documents = read_document_map(file("a talk 10.5 12 A\nq other 0 -1\nz talk 9 10 B\n"))
    assert list(documents.items()) == [("z", "talk"), ("a", "talk"), ("q", "other")]


@pytest.mark.parametrize("text", ["", "a\n", "a,talk\n", "a x\na y\n"])
def test_bad_maps(file, text):
    with pytest.raises(LmPluginError):
        read_document_map(file(text))
