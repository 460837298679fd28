"""Documents and reading order from Lhotse's cuts and their ids."""

from types import SimpleNamespace

import pytest

from lm_plugin import LmPluginError
from lm_plugin.integrations.icefall import reading_order
from lm_plugin.integrations.icefall.cuts import Locator


def cut(name, recording, start=0.0, duration=5.0, recording_duration=5.0):
    whole = SimpleNamespace(id=recording, duration=recording_duration)
    return SimpleNamespace(
        id=name, recording=whole, recording_id=recording, start=start, duration=duration
    )


@pytest.mark.parametrize(
    ("given", "document"),
    [
        ("1089-134686-0001", "1089-134686"),
        ("1089-134686-0001-17", "1089-134686"),
        ("1089-134686-0001-2017", "1089-134686"),
        ("1089-134686-0001-17_sp0.9", "1089-134686_sp0.9"),
        ("AimeeMullins_2009P-12", "AimeeMullins_2009P"),
        ("YOU1000000117_S0000012", "YOU1000000117"),
        ("YOU1000000117_S0000012-3", "YOU1000000117"),
        (cut("talk-3-17", "talk-3"), "talk"),
        (cut("9f1c-44", "ES2004a", 12.0, recording_duration=900.0), "ES2004a"),
        (SimpleNamespace(id="meeting-01-7", recording_id="meeting-01", start=3.0), "meeting-01"),
        (SimpleNamespace(id="9f1c", recording_id="meeting-01", start=0.0), "meeting-01"),
        (SimpleNamespace(id="talk-3-17", recording_id="talk-3", start=0.0), "talk"),
    ],
)
def test_the_document_of_a_cut(given, document):
    assert Locator(None)(given).document == document


def test_segments_of_a_recording_are_read_by_their_start():
    cuts = [cut(name, "meeting", start, 1.0, 60.0) for name, start in zip("abc", (9.0, 0.0, 4.0))]
    assert [each.id for each in reading_order(cuts)] == ["b", "c", "a"]


def test_documents_take_turns_and_numbers_count_as_numbers():
    assert reading_order(["b-10", "a-1", "b-9", "b-11"]) == ["a-1", "b-9", "b-10", "b-11"]


def test_a_map_gives_the_order_and_may_lack_lhotses_counter():
    documents = {"z": "one", "y": "one", "x": "two"}
    assert reading_order(["x-0", "y-1", "z"], documents) == ["z", "x-0", "y-1"]
    with pytest.raises(LmPluginError, match="documents lacks utterance w-3"):
        reading_order(["w-3"], documents)


def test_a_function_gives_the_documents():
    assert reading_order(["A2", "B1", "A1"], lambda name: name[0]) == ["A1", "B1", "A2"]
