"""The forms in which people keep references and hypotheses, each with its right error count."""

from pathlib import Path

import pytest

from lm_plugin import Hypothesis, LmPluginError, LmPluginWarning, wer
from tests.support.commands import run

pytestmark = pytest.mark.filterwarnings("error::lm_plugin.LmPluginWarning")

# Five words, with one substitution and one insertion.
ROWS = [
    ("a-1", "THE FERRY LEFT", "THE FAIRY LEFT"),
    ("a-2", "", "UH"),
    ("a-3", "AT DAWN", "AT DAWN"),
]
IDS, REFS, HYPS = map(list, zip(*ROWS))
COUNTS = (5, 1, 1, 0)
LINE = "%WER 40.00 [ 2 / 5, 1 ins, 0 del, 1 sub ]\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, header, row):
    """A header, and ``row`` filled in with each id, reference, hypothesis and position."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(header + "".join(row.format(*r, n) + "\n" for n, r in enumerate(ROWS)))
    return name


@pytest.mark.parametrize("flags", [[], ["--no-ids"]])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("reference,hypothesis\n", "{1},{2}"),
        ("reference\thypothesis\n", "{1}\t{2}"),
        ("speaker\tid\tref\thyp\n", "\t{0}\t{1}\t{2}"),
        ("speaker,ref,hyp\n", "s1,{1},{2}"),
        ("\tid\tref\thyp\n", "{3}\t{0}\t{1}\t {2}"),
        ("id\tref\thyp\n", "{3}\t{0}\t{1}\t {2}"),
        ("id,text,ASR output\n", "{0},{1},{2}"),
        ("", "{0}:\tref={1}\n{0}:\thyp={2}"),
        ("", '{{"id": "{0}", "text": "{1}", "prediction": "{2}"}}'),
        ("", '{{"key": "{0}", "ref": "{1}", "hyp": "{2}"}}'),
        ("", '{{"audio_filepath": "{0}/001.wav", "text": "{1}", "pred_text": "{2}"}}'),
    ],
)
def test_one_file_with_both_sides(header, row, flags):
    assert run("wer", write("both", header, row), *flags).output == LINE


@pytest.mark.parametrize("row", ["{1}", '"{1}"'])
def test_a_table_of_one_column_keeps_its_empty_rows(row):
    refs = write("ref.csv", "text\n", row)
    assert wer(refs, write("hyp.csv", "Prediction\n", "{2}")).total == COUNTS
    assert wer(refs, write("hyp.txt", "", "{2}")).total == COUNTS


def test_the_first_column_is_the_id_whatever_its_name():
    refs = write("ref.csv", "clip,transcript,seconds\n", "{0},{1},2")
    assert wer(refs, dict(zip(IDS, HYPS))).total == COUNTS


def test_ids_on_the_hypotheses_alone_are_not_silently_words():
    with pytest.warns(LmPluginWarning, match="like 'a-1', which count as words"):
        wer(REFS, write("hyp", "", "{0} {2}"))


def test_a_kaldi_folder_and_a_folder_of_links():
    write("data/text", "", "{0} {1}")
    write("corpus/a/a.trans.txt", "", "{0} {1}")
    Path("linked").mkdir()
    Path("linked/a").symlink_to("../corpus/a")
    for folder in ("data", "linked"):
        assert wer(folder, dict(zip(IDS, HYPS))).total == COUNTS


def test_a_decoder_s_hypotheses_count_as_their_texts():
    assert wer(REFS, [Hypothesis(text, -1.0) for text in HYPS]).total == COUNTS


@pytest.mark.parametrize("pair", [tuple, list, lambda pair: dict([pair])])
def test_pairs_of_id_and_text_are_not_lists_of_words(pair):
    with pytest.raises(LmPluginError, match="a string or a list of words"):
        wer(list(map(pair, zip(IDS, REFS))), list(map(pair, zip(IDS, HYPS))))


def test_pandas_columns():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"ref": REFS, "hyp": HYPS}, index=[7, 3, 5])
    assert wer(table["ref"], table["hyp"][::-1]).total == COUNTS
    assert wer(table["ref"], HYPS).total == wer(REFS, table["hyp"]).total == COUNTS
    joined = pandas.concat([table, table])
    with pytest.raises(LmPluginError, match="share an id or an index"):
        wer(joined["ref"], joined["hyp"])
    with pytest.raises(LmPluginError, match="give its text column"):
        wer(table, table)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("p.csv", "id,reference,whisper\nu1,A B,A X\nu2,C D,Y Z\n"),
        ("p.csv", "id,text,output\nu1,A B,A X\nu2,C D,C Z\n"),
        ("p.jsonl", '{"id": "u1", "text": "A B", "model_1": "A X"}\n'),
    ],
)
def test_references_are_never_taken_for_the_hypotheses_beside_them(name, content):
    Path(name).write_text(content)
    with pytest.raises(LmPluginError, match="both hold transcripts"):
        wer({"u1": "A B", "u2": "C D"}, name)


def test_a_manifest_names_its_hypotheses_as_a_table_does():
    Path("p.jsonl").write_text('{"id": "u1", "text": "A B", "pred": "A X"}\n')
    assert wer({"u1": "A B"}, "p.jsonl").rate == 50


def test_other_columns_do_not_stop_a_table_from_being_the_hypotheses():
    Path("p.csv").write_text("id,text,speaker\nu1,A X,Mary Hale\n")
    assert wer({"u1": "A B"}, "p.csv").rate == 50


def test_lj_speech_s_references_are_its_spoken_forms():
    Path("metadata.csv").write_text("LJ001-0001|In 12|In twelve\nLJ001-0002|At 1|At one\n")
    assert wer("metadata.csv", {"LJ001-0001": "In twelve", "LJ001-0002": "At two"}).rate == 25
