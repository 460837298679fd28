import re
import string
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lm_plugin.base.errors import LmPluginError, LmPluginWarning
from lm_plugin.text.normalising.normaliser import Normaliser

pytest.importorskip("sentencex")

UPPER = ["<pad>", "<s>", "</s>", "<unk>", "|", "'", *string.ascii_uppercase]
LOWER = [symbol.lower() for symbol in UPPER]


def lines(text, tokens=LOWER, **settings):
    return " / ".join(Normaliser(tokens, **settings).sentences(text))


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("1/2 lb, 1¼oz, 3/4 of it", "one half pound one and a quarter ounces three quarters of it"),
        ("0 7 21 105", "zero seven twenty one one hundred and five"),
        (
            "1,234,567",
            "one million two hundred and thirty four thousand five hundred and sixty seven",
        ),
        ("3.14 or .5 or 0.50", "three point one four or point five or zero point five zero"),
        ("agent 007", "agent zero zero seven"),
        ("it was -5°C", "it was minus five degrees celsius"),
        ("1984, 1905, 1900", "nineteen eighty four nineteen oh five nineteen hundred"),
        ("2000 or 2024", "two thousand or twenty twenty four"),
        ("1250 soldiers", "one thousand two hundred and fifty soldiers"),
        ("in 1250 knights", "in twelve fifty knights"),
        ("1914–1918", "nineteen fourteen to nineteen eighteen"),
        ("the 1990s, '60s and 1800's", "the nineteen nineties sixties and eighteen hundreds"),
        ("1st 22nd 103RD", "first twenty second one hundred and third"),
        ("$1 £2 €3", "one dollar two pounds three euros"),
        ("$3.50 $0.01 $2.00", "three dollars and fifty cents one cent two dollars"),
        ("$1,200.50", "one thousand two hundred dollars and fifty cents"),
        ("$1.5 billion, £3m", "one point five billion dollars three million pounds"),
        ("$5-$10 or 20€", "five to ten dollars or twenty euros"),
        ("$5 more", "five dollars more"),
        ("12.5% or 5-10 %", "twelve point five percent or five to ten percent"),
        ("1 km, 2kg, 6 ft, 70 mph", "one kilometer two kilograms six feet seventy miles per hour"),
        ("1/2, 2½ and 3/4", "one half two and a half and three quarters"),
        ("24/7", "twenty four seven"),
        ("at 6:05, 10:00 or 5 p.m. today", "at six oh five ten o'clock or five p m today"),
        ("at 3:30pm", "at three thirty p m"),
        ("on Jan. 5, 1990", "on january fifth nineteen ninety"),
        ("on 4 July 1776", "on the fourth of july seventeen seventy six"),
        ("on the 4th of July", "on the fourth of july"),
        ("2021-03-09", "march ninth twenty twenty one"),
        ("call 555-0123", "call five five five zero one two three"),
        ("COVID-19, MP3, B-52s", "covid nineteen mp three b fifty twos"),
        ("version 1.2.3", "version one point two point three"),
        ("Mr. and Mrs Hale, Dr. No", "mister and missus hale doctor no"),
        ("MR. SPEAKER", "mister speaker"),
        ("Lieut. Gen. Lee met Capt. Cook", "lieutenant general lee met captain cook"),
        ("St. Paul is on Elm St. now", "saint paul is on elm street now"),
        ("No. 7, p. 3, e.g. figs, etc.", "number seven page three for example figs et cetera"),
        ("Smith & Co. vs. Hale Jr.", "smith and company versus hale junior"),
        ("the U.S. Army", "the u s army"),
        ("Henry VIII in World War II", "henry the eighth in world war two"),
        ("John C. Hale told James I was out", "john c hale told james i was out"),
        ("the art of a fig is no sin", "the art of a fig is no sin"),
        ("We’ve ‘a’ “naïve” café, Æsop", "we've a naive cafe aesop"),
        ("one—two--three/four…five", "one two three four five"),
        ("a well-known _big_ **fer\xadry**[12]", "a well known big ferry"),
        ("see [the map](http://a.example/b) &amp; <b>go</b>", "see the map and go"),
    ],
)
def test_english_is_written_as_it_is_read(written, spoken):
    assert lines(written) == spoken


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("It left. It sank! Why? So.", "it left / it sank / why / so"),
        ('"Go. Is it far?" she asked. He went.', "go / is it far she asked / he went"),
        ("He met J. R. Hale. It rained.", "he met j r hale / it rained"),
        ("The ferry left the\nquay with Mr.\nHale.", "the ferry left the quay with mister hale"),
        ("The ferry left\n\nthe quay.", "the ferry left / the quay"),
        ("\x1b[32mIt was 9 ℃.\x1b[0m", "it was nine degrees celsius"),
        ("CHAPTER I\nThe ferry left.", "chapter one / the ferry left"),
        (
            "Getting there\nThe ferry leaves the quay at dawn.",
            "getting there / the ferry leaves the quay at dawn",
        ),
        ("# Fares\nthey rose.", "fares / they rose"),
        ("Bring:\n- a coat\n- a hat that\n  fits\n1. Go", "bring / a coat / a hat that fits / go"),
        ("He was only\n12. Then he left.", "he was only twelve / then he left"),
        ("THE FERRY LEFT\nTHE QUAY", "the ferry left / the quay"),
        ("the ferry left\nthe quay", "the ferry left / the quay"),
        ("An exam-\nple, well-\nknown, Anglo-\nSaxon.", "an example well known anglo saxon"),
        ("A sea-\ngoing, sea-going ship.", "a sea going sea going ship"),
        ("> It left\n> at dawn.", "it left at dawn"),
        ("It left.\n* * *\nat dawn", "it left / at dawn"),
        ("Thanks [Laughter] to you | all", "thanks / laughter / to you / all"),
    ],
)
def test_sentences_and_lines(written, expected):
    assert lines(written) == expected


def test_lines_can_be_kept():
    assert lines("See you\nlater. Bye", keep_lines=True) == "see you / later / bye"


@pytest.mark.parametrize(
    "word",
    ["λόγος", "Москва", "中", "🙂", "©", "m²", "https://a.example/1", "a@b.example", "1/2/2003"],
)
def test_words_are_never_joined_across_a_gap(word):
    normaliser = Normaliser(UPPER)
    assert normaliser.sentences(f"we saw {word} there, {word}") == ["WE SAW", "THERE"]
    assert normaliser.unspelt == {word: 2}


@pytest.mark.parametrize(
    ("tokens", "expected"),
    [
        (UPPER, "ZOE'S CAFE AU LAIT STRASSE"),
        ([*UPPER, "É", "ß", "-"], "ZOE'S CAFÉ-AU-LAIT STRAßE"),
        ([*UPPER, "▁x"], "ZOE'S CAFE AU LAIT STRASSE"),
        ([*LOWER, *string.ascii_uppercase, "ë"], "Zoë's cafe au lait Strasse"),
        ([*LOWER, "\u0301", "\u0308"], "zoe\u0308's cafe\u0301 au lait strasse"),
        (["<blk>", "|", *string.ascii_lowercase], "zoes cafe au lait strasse"),
        (["<blk>", "|", "’", *string.ascii_lowercase], "zoe’s cafe au lait strasse"),
    ],
)
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_folding_goes_only_as_far_as_the_tokens_require(tokens, expected, form):
    assert lines(unicodedata.normalize(form, "Zoë’s café-au-lait Straße"), tokens) == expected


def test_byte_tokens_spell_anything_in_the_case_of_the_other_tokens():
    pieces = [f"▁{first}{second}" for first in "ABC" for second in string.ascii_uppercase]
    tokens = ["<blk>", *(f"<0x{byte:02X}>" for byte in range(256)), *pieces]
    assert lines("Café λόγος 2", tokens) == "CAFÉ ΛΌΓΟΣ TWO"


@pytest.mark.parametrize(
    ("language", "written", "expected"),
    [
        ("de", "1.200 Gäste zahlten 2,5", "eintausendzweihundert gäste zahlten zwei komma fünf"),
        ("de", "Am 3. Mai 1984", "am / mai neunzehnhundertvierundachtzig"),
        ("de", "Es kostet 5 €", "es kostet fünf euro"),
        ("fr", "L’été, 21 % de 1 000", "l'été vingt et un / de mille"),
        ("pt-BR", "16 anos", "dezesseis anos"),
        ("tr", "IŞIK İyi", "ısık iyi"),
    ],
)
def test_other_languages(language, written, expected):
    assert lines(written, [*LOWER, *"äüéı"], language=language) == expected


def test_a_language_without_number_words_says_so():
    with pytest.warns(LmPluginWarning, match="no language 'zh'"):
        assert lines("你好。我3好！", ["<blk>", *"你好我"], language="zh") == "你 好 / 我 / 好"
    with pytest.raises(LmPluginError, match="a code such as"):
        Normaliser(LOWER, "English")


FRAGMENTS = [*"$£%.,:/-'\"[]\n  ½é٣", "0", "1", "12", "1999", "9" * 30, "th", "s", "May", "Mr", "I"]


@given(st.lists(st.lists(st.sampled_from(FRAGMENTS)).map("".join) | st.text(), min_size=20))
def test_any_text_gives_only_the_tokens_letters(texts):
    normaliser = Normaliser(UPPER)
    for text in texts:
        assert all(re.fullmatch(r"[A-Z']+( [A-Z']+)*", s) for s in normaliser.sentences(text))


def test_transcripts_pass_through_nearly_unchanged(data):
    text = (data / "transcripts" / "dev-clean.txt").read_text()
    sentences = [line.split(maxsplit=1)[1] for line in text.splitlines()]
    found = Normaliser(UPPER).sentences("\n".join(sentences))
    unquoted = [re.sub(r"\B'|'\B", "", sentence) for sentence in sentences]
    assert found == [sentence.replace("MESSRS", "MESSIEURS") for sentence in unquoted]


def test_the_table_of_the_manual_is_true():
    page = (Path(__file__).parents[3] / "docs/normalising.md").read_text("utf-8")
    rows = re.findall(r"^\| `([^`]+)` \| `([A-Z ]+)` \|$", page, re.MULTILINE)
    assert len(rows) > 5
    assert [(written, *Normaliser(UPPER).sentences(written)) for written, _ in rows] == rows
