import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lm_plugin import LmPluginError
from lm_plugin.rescore.nbest import Hypothesis, NbestList, write_nbest
from lm_plugin.rescore.nbest_readers import read_nbest

LISTS = [
    NbestList("a-1", [Hypothesis("ÉTÉ B", -1.5, "▁ÉTÉ ▁B", -0.5), Hypothesis("", -2.0)], "ÉTÉ"),
    NbestList("a-2", []),
]
ESPNET = {
    "logdir/output.1/1best_recog/text": "a-10 A B\n",
    "logdir/output.1/1best_recog/token": "a-10 ▁A ▁B\n",
    "logdir/output.1/1best_recog/score": "a-10 tensor(-1.5000, device='cuda:0')\n",
    "logdir/output.1/2best_recog/text": "a-10\n",
    "logdir/output.1/2best_recog/score": "a-10 tensor(-2.)\n",
    "logdir/output.2/1best_recog/text": "a-9 C\n",
    "logdir/output.2/1best_recog/score": "a-9 -3e-1\n",
    "text": "a-9 C\na-10 A B\n",
}
KALDI = {
    "words_text": "a-1-2 B\na-1-1 A\na-2-1\n",
    "ac_cost": "a-1-1 100\na-1-2 120\na-2-1 10\n",
    "lm_cost": "a-2-1 1\na-1-1 5\na-1-2 4\n",
}


def folder_of(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    return folder


def test_round_trip(tmp_path):
    write_nbest(tmp_path / "lists.jsonl", LISTS)
    assert read_nbest(tmp_path / "lists.jsonl") == LISTS


def test_version_1_still_opens():
    assert read_nbest(Path(__file__).parents[1] / "formats" / "nbest-1.jsonl") == LISTS


def test_hypotheses_come_in_any_order(tmp_path):
    hyps = [{"text": " B  C", "score": -2, "tokens": ["B", "C"]}, {"text": "A", "score": "-1"}]
    folder_of(tmp_path, {"lists": json.dumps({"id": 7, "hyps": hyps, "speaker": "x"})})
    expected = NbestList("7", [Hypothesis("A", -1), Hypothesis("B C", -2, "B C")])
    assert read_nbest(tmp_path / "lists") == [expected]


def test_espnet_folders(tmp_path):
    assert read_nbest(folder_of(tmp_path, ESPNET)) == [
        NbestList("a-9", [Hypothesis("C", -0.3)]),
        NbestList("a-10", [Hypothesis("A B", -1.5, "▁A ▁B"), Hypothesis("", -2)]),
    ]


def test_kaldi_costs(tmp_path):
    assert read_nbest(folder_of(tmp_path, KALDI)) == [
        NbestList("a-1", [Hypothesis("A", -15, lm=-5), Hypothesis("B", -16, lm=-4)]),
        NbestList("a-2", [Hypothesis("", -2, lm=-1)]),
    ]
    assert read_nbest(tmp_path, acoustic_scale=0.01)[0].best == "B"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"notes": ""}, "holds neither"),
        ({**KALDI, "words_text": "a-1-2 17\na-1-1 4 9\na-2-1\n"}, "int2sym"),
        ({**KALDI, "lm_cost": "a-1-1 5\n"}, "differ in 2 utterances"),
        ({**KALDI, "ac_cost": KALDI["ac_cost"].replace("120", "1,5")}, "ac_cost:2: score '1,5'"),
        ({"text": "a A", "acwt": "a 1", "lmwt": "a 1"}, "UTTERANCE-RANK"),
        ({**ESPNET, "b/1best_recog/text": "a-9 D", "b/1best_recog/score": "a-9 0"}, "twice"),
        ({"1best_recog/text": "a A"}, "score: no such file"),
    ],
)
def test_bad_folders(tmp_path, files, message):
    with pytest.raises(LmPluginError, match=message):
        read_nbest(folder_of(tmp_path, files))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no n-best lists"),
        ('{"id": "a", "hyps": []}\n{"id": "b", "hy', "lists:2: is not a whole JSON object"),
        ('{"id": "a", "hyps": []}\n' * 2, "lists:2: utterance id 'a' occurs twice"),
        ('{"id": "a", "hyps": [{"text": "A"}]}', '"score" is missing'),
        ('{"id": "a", "hyps": [{"text": "A", "score": NaN}]}', "not a finite number"),
        ('{"id": "a", "hyps": [{"text": "\\ud800", "score": 1}]}', "surrogate"),
        ('{"id": "a b", "hyps": []}', "one word"),
        ('{"version": 2, "id": "a", "hyps": []}', "upgrade"),
        pytest.param("[" * 100_000, "not a whole JSON object", id="nested"),
    ],
)
def test_bad_lines(tmp_path, text, message):
    with pytest.raises(LmPluginError, match=message):
        read_nbest(folder_of(tmp_path, {"lists": text}) / "lists")


scalars = st.none() | st.booleans() | st.floats() | st.sampled_from([10**400, 1, "", "A", [], {}])
entries = st.fixed_dictionaries({}, optional=dict.fromkeys(Hypothesis._fields, scalars))
records = st.fixed_dictionaries(
    {"id": st.just("a") | scalars, "hyps": st.lists(entries | scalars, max_size=2) | scalars},
    optional={"ref": scalars},
)


@settings(max_examples=150)
@given(record=records | scalars)
def test_any_json_is_read_or_refused(tmp_path, record):
    folder_of(tmp_path, {"lists": json.dumps(record)})
    with contextlib.suppress(LmPluginError):
        (nbest,) = read_nbest(tmp_path / "lists")
        assert len(nbest.hyps) == len(record["hyps"])


def test_the_folders_of_jobs_may_be_links(tmp_path):
    for job in "ab":
        entries = {"1best_recog/text": f"{job}-1 THE FERRY", "1best_recog/score": f"{job}-1 -1"}
        folder_of(tmp_path / job, entries)
    (tmp_path / "a" / "output.2").symlink_to(tmp_path / "b")
    assert [nbest.id for nbest in read_nbest(tmp_path / "a")] == ["a-1", "b-1"]
