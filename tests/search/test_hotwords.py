"""Hotwords in the search, on simulated frames."""

import gzip
import math
import string

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin import Beam, Decoder, Hotwords, LmPluginError, LmPluginWarning, Scorer, token_table
from lm_plugin.scoring.hotwords import compile_hotwords
from tests.support.acoustic import TOKENS, noisy_frames, tokens_of

words = st.sampled_from(["A", "B", "AB", "BA", "ABA"])
phrases = st.lists(words, min_size=1, max_size=3).map(" ".join)


def occurrences(phrase, text):
    wanted, said = phrase.split(), text.split()
    return sum(said[first : first + len(wanted)] == wanted for first in range(len(said)))


def boost_of(hotwords, symbols, spoken):
    """What a whole sentence of these tokens gains."""
    table = token_table(["<blk>", *symbols])
    automaton, state, total = compile_hotwords(hotwords, table), [0], 0.0
    for token in [*table.ids(spoken.split()), table.end]:
        gain, state = automaton.step(state, [token])
        total += gain.item()
    return total


@given(
    st.dictionaries(phrases, st.floats(-2, 3), min_size=1, max_size=5), phrases, st.integers(0, 99)
)
def test_every_hypothesis_gains_the_boosts_of_just_the_phrases_it_holds(boosts, said, seed):
    frames = {"u": noisy_frames(said, seed, clarity=5)}
    [nbest] = Decoder(TOKENS).decode(frames, hotwords=boosts, nbest=8)
    for hyp in nbest.hyps:
        expected = sum(boost * occurrences(phrase, hyp.text) for phrase, boost in boosts.items())
        assert hyp.lm == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("spoken", ["▁AB ▁A", "▁A B ▁ A", "▁ A B ▁ ▁A ▁"])
def test_any_segmentation_counts(spoken):
    assert boost_of({"AB A": 2.0}, TOKENS[1:], spoken) == pytest.approx(2)


def test_capitals_and_punctuation_do_not_undo_a_match():
    symbols = ["▁quay", "▁Quay", "▁side", "s", ",", "."]
    assert boost_of({"quay side": 2.0}, symbols, "▁Quay ▁side , ▁quay ▁side .") == pytest.approx(4)
    assert boost_of({"quay side": 2.0}, symbols, "▁quay ▁side s") == pytest.approx(0)
    assert boost_of({"Quay!": 2.0}, ["▁QUAY", "S"], "▁QUAY") == pytest.approx(2)
    assert boost_of({"码头": 2.0}, list("在码头上，"), "在 码 头 ， 码 头 上") == pytest.approx(4)


def test_a_hotword_needs_no_spaces_around_it_in_a_script_that_has_none():
    assert boost_of({"เรือ": 2.0}, ["|", *"ทาเรือน"], "ท า เ ร ื อ น") == pytest.approx(2)


@pytest.mark.parametrize("with_lm", [False, True])
def test_a_hotword_outside_the_vocabulary_wins_a_close_call_only(acoustic, lm, with_lm):
    decoder = Decoder(acoustic, Scorer(lm) if with_lm else None)
    clear = noisy_frames("A QUAYSIDE B", clarity=20)
    close = clear.copy()
    frame = close.argmax(axis=1).tolist().index(tokens_of("AY")[1])
    close[frame, 0] = close[frame].max() + 2
    frames = {"close": close, "clear": noisy_frames("A QUASIDE B", clarity=25)}
    assert [n.best for n in decoder.decode(frames, hotwords=["quayside"])] == [
        "A QUASIDE B",
        "A QUAYSIDE B",
    ]
    assert decoder.decode({"u": close})[0].best == "A QUASIDE B"


def test_the_default_boost_hands_back_only_what_the_lm_charges_for_rarity(lm):
    decoder, beam = Decoder(TOKENS, Scorer(lm)), Beam(threshold=math.inf)

    def boost(word):
        frames = {"u": noisy_frames(word, clarity=40)}
        with_it, without = (decoder.decode(frames, beam=beam, hotwords=h) for h in ([word], []))
        return with_it[0].hyps[0].score - without[0].hyps[0].score

    assert boost("AB") == pytest.approx(2 * boost("A"))
    assert boost("QUAY") > 4 * boost("A") + 1


def test_phrases_that_the_tokens_cannot_spell_are_named():
    with pytest.warns(LmPluginWarning, match="cannot spell 2 of the 3 .*'R2D2', 'КЕЙ'"):
        Decoder(TOKENS).decode({"u": noisy_frames("A")}, hotwords=["R2D2", "КЕЙ", "A"])


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, save):
    (tmp_path / "hot").write_bytes(save("QUAY  SIDE :4.5\n\nFERRY\nCAFÉ:-1\nDOCK\t2.5\n"))
    expected = {"QUAY SIDE": 4.5, "FERRY": 3, "CAFÉ": -1, "DOCK": 2.5}
    assert Hotwords(tmp_path / "hot", boost=3).boosts == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("QUAY :high", "a number after"),
        (":2", "a phrase"),
        ("A :nan", "finite"),
        ("▁QU AY", "tokens"),
    ],
)
def test_a_bad_line_is_refused_by_its_number(tmp_path, line, cause):
    (tmp_path / "hot").write_text(f"FERRY\n{line}\n", encoding="utf-8")
    with pytest.raises(LmPluginError, match=f"hot:2: .*{cause}"):
        Hotwords(tmp_path / "hot")


@pytest.mark.parametrize(
    ("phrases", "cause"),
    [("FERRY", "in a list"), ([("A", 2)], "in a dict"), ({"A": np.inf}, "finite"), (3, "a list")],
)
def test_bad_phrases_are_refused(phrases, cause):
    with pytest.raises(LmPluginError, match=cause):
        Hotwords(phrases)


@pytest.mark.parametrize(
    ("phrase", "spoken"),
    [("北京", "北 京 A B"), ("北京", "北 京 3"), ("AB", "我 A B 的"), ("京AB", "北 京 A B 的")],
)
def test_scripts_may_meet_at_either_end_of_a_hotword(phrase, spoken):
    assert boost_of({phrase: 5.0}, ["|", *"我北京的AB3"], spoken) == pytest.approx(5)


def test_scripts_may_meet_inside_a_hotword_of_byte_tokens():
    symbols = ["▁", *(f"<0x{byte:02X}>" for byte in range(256))]
    spoken = " ".join(f"<0x{byte:02X}>" for byte in "北京AB的".encode())
    assert boost_of({"京AB": 5.0}, symbols, spoken) == pytest.approx(5)


@pytest.mark.parametrize(
    ("phrase", "text"),
    [
        ("KAY", "Kay"),
        ("new york", "New York"),
        ("U.S.A.", "USA"),
        ("U.S.A.", "U S A"),
        ("Jean-Paul", "Jean Paul"),
        ("O’Neil", "O'Neil"),
    ],
)
def test_a_hotword_matches_as_the_model_writes_it(phrase, text):
    spoken = " ".join(text.replace(" ", "|"))
    assert boost_of({phrase: 2.0}, ["|", "'", *string.ascii_letters], spoken) == pytest.approx(2)


def test_a_hotword_matches_under_either_spelling():
    table = token_table(["<blk>", "|", *string.ascii_uppercase]).with_spellings({"MR": "MISTER"})
    automaton = compile_hotwords({"Mr Kay": 2.0}, table)
    for text in ("MR|KAY", "MISTER|KAY"):
        state, total = [0], 0.0
        for token in [*table.ids(text), table.end]:
            gain, state = automaton.step(state, [token])
            total += gain.item()
        assert total == pytest.approx(2)


def test_a_time_is_no_boost_and_a_list_on_one_line_gets_a_warning(tmp_path):
    (path := tmp_path / "hotwords").write_text("JOHN 3:16\nROUTE 66 :3\n")
    assert Hotwords(path).boosts == {"JOHN 3:16": None, "ROUTE 66": 3}
    path.write_text("QUAY, FERRY")
    with pytest.warns(LmPluginWarning, match="hotwords:1: the whole line is one phrase"):
        Hotwords(path)
