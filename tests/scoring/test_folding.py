import random
import re
import unicodedata
import warnings

import pytest

from lm_plugin import LmPluginWarning, Scorer
from tests.support.acoustic import TOKENS
from tests.support.over_tokens import BYTE_TOKENS, assert_calls_agree, bytes_of, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*own text is <unk>")


def nfd(text):
    return unicodedata.normalize("NFD", text)


def letters_of(text):
    return [*text.replace(" ", "|")]


def over(words, symbols, spellings=None):
    """The scorer over tokens, and what was said about folding."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scorer = words.over_tokens(["<blk>", *dict.fromkeys(symbols)], spellings)
    return scorer, [str(each.message) for each in caught if "differ in" in str(each.message)]


@pytest.mark.parametrize(
    ("heard", "written", "difference"),
    [
        ("THE FERRY", "the ferry", "letter case"),
        ("the ferry", "THE FERRY", "letter case"),
        ("THE FERRY", "The Ferry", "letter case"),
        ("Yes, the ferry. It's off-peak!", "YES THE FERRY IT'S OFF PEAK", "case and punctuation"),
        ("“it’s” left", "it's left", "punctuation"),
        ("tôi về nhà", nfd("tôi về nhà"), "Unicode form"),
        (nfd("tôi về nhà"), "tôi về nhà", "Unicode form"),
        (nfd("한국 말"), "한국 말", "Unicode form"),
        ("ＯＫ ＧＯ", "OK GO", "Unicode form"),
        ("ΟΔΟΣ ΣΟΦΟΣ", "οδος σοφος", "letter case"),
        ("IŞIK İYİ", "ışık iyi", "letter case"),
        ("ışık iyi", "IŞIK İYİ", "letter case"),
        ("DIE STRASSE", "die straße", "letter case"),
        ("col·legi nou.", "col·legi nou", r"punctuation (.)"),
        ("'it's the 'ferry',' he said.", "it's the ferry he said", "punctuation"),
        ("‘it’s late,’ he said’", "it's late he said", "punctuation"),
        ("'tis the dogs' day", "'tis the dogs' day", None),
        ("l'eau d'ici", "l' eau d' ici", None),
        ("l'eau d'ici.", "l' eau d' ici", "punctuation"),
        ("yes, sir.", "yes , sir .", None),
        ("Yes, sir.", "Yes, sir.", None),
        ("off-peak it's", "off-peak it's", None),
    ],
)
def test_the_lm_scores_its_own_form_and_the_output_keeps_the_models(heard, written, difference):
    words = Scorer(model_of([written, written.split()[0]] * 2))
    scorer, notices = over(words, letters_of(heard))
    ids = scorer.vocabulary.ids(letters_of(heard))
    assert scorer.score(letters_of(heard)) == pytest.approx(words.score(written), abs=1e-4)
    assert scorer.vocabulary.words(ids) == heard.split()
    assert scorer.vocabulary.units(ids) == scorer.vocabulary.lm_words(heard) == written.split()
    assert [difference in notice for notice in notices] == [True] * bool(difference)


def test_the_commonest_of_the_words_that_fold_alike_is_scored():
    words = Scorer(model_of(["The ferry", "A the ferry the", "the Ferry"]))
    scorer, _ = over(words, letters_of("THE FERRY A"))
    assert scorer.score(letters_of("THE FERRY")) == pytest.approx(words.score("the ferry"))


def test_an_lm_of_raw_text_knows_its_words_without_their_marks():
    words = Scorer(
        model_of(["‘It’s dark,’ he said.", "It’s dark, he said; it's dark, yes.", "It’s"] * 2)
    )
    with pytest.warns(LmPluginWarning, match="punctuation that the tokens lack"):
        scorer = words.over_tokens(["<blk>", *dict.fromkeys(letters_of("It's dark he said yi"))])
    expected = words.score("It’s dark, yes.")
    assert scorer.score(letters_of("It's dark yes")) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("more", [[], BYTE_TOKENS], ids=["pieces", "bytes"])
def test_quotes_are_told_from_apostrophes_however_tokens_cut_them(more):
    words = Scorer(model_of(["a a's s", "s'a a s's", "as a"] * 2))
    symbols = ["▁", "▁a", "▁'", "'", "'s", "a'", "s", ",", ",'", "’", "▁'a'", "a"]
    scorer, _ = over(words, symbols + more)
    table, rng = scorer.vocabulary, random.Random(0)
    choices = [[symbol] for symbol in ["<blk>", *symbols]] + ([bytes_of("’")] if more else [])
    for _ in range(60):
        tokens = [token for each in rng.choices(choices, k=7) for token in each]
        spelt = table.text(table.ids(tokens)).replace("’", "'").replace(",", " ")
        plain = " ".join(re.sub("'+", "'", word.strip("'")) for word in spelt.split())
        expected = scorer.score(bytes_of(plain) if more else [*plain.replace(" ", "▁")])
        if all(word in words.vocabulary for word in plain.split()):
            expected = words.score(plain)
        assert scorer.score(tokens) == pytest.approx(expected, abs=1e-4)
    assert_calls_agree(scorer, [*table.ids(symbols).tolist(), 4, scorer.end])


def test_marks_that_the_lm_never_charges_earn_no_bonus_and_tags_are_not_marks():
    words = Scorer(model_of(["a [noise] b [cough]"]))
    symbols = ["▁a", "▁b", ",", "▁.", "b.", "▁", "[noise]", "▁[cough]"]
    scorer, _ = over(words, symbols)
    assert scorer.vocabulary.earns_bonus[1:].tolist() == [1, 1, 0, 0, 1, 1, 1, 1]
    expected = words.score("a [noise] b [cough]")
    assert scorer.score("▁a , ▁ [noise] ▁ b. ▁[cough]") == pytest.approx(expected)


def test_characters_are_folded_however_tokens_cut_their_bytes():
    words = Scorer(model_of(["école été a", "a été"] * 2))
    symbols = ["▁", "▁A", *"acelotC.", *BYTE_TOKENS]
    scorer, _ = over(words, symbols)
    tokens = [*bytes_of("“É"), *"Cole", *bytes_of("”—ÉTÉ"), "▁A", *bytes_of("…")]
    assert scorer.score(tokens) == pytest.approx(words.score("école été a"), abs=1e-4)
    ids, rng = [0, *scorer.vocabulary.ids(tokens).tolist(), scorer.end], random.Random(0)
    for sequence in (ids, rng.choices(ids, k=12)):
        assert_calls_agree(scorer, sequence)


def test_fallback_bytes_alone_cause_no_folding():
    assert not over(Scorer(model_of(["A B"])), ["▁A", "▁B", *BYTE_TOKENS])[0].vocabulary.folding


def test_an_lm_of_tokens_is_folded_too():
    tokens = Scorer(model_of(["▁the ▁fer ry ▁left", "▁the ry"]))
    scorer, notices = over(tokens, ["▁the", "▁The", "▁fer", "ry", "ry,", "▁left", "."])
    expected = tokens.score("▁the ▁fer ry ▁left")
    assert scorer.score("▁The ▁fer ry, ▁left .") == pytest.approx(expected)
    assert len(notices) == 1


@pytest.mark.parametrize(
    "sentence", ["the fer ##ry", "the fer@@ ry", "Ġthe Ġfer ry", "the</w> fer ry</w>"]
)
def test_an_lm_of_tokens_is_recognised_under_any_marker(sentence):
    tokens = Scorer(model_of([sentence] * 2))
    scorer, _ = over(tokens, sentence.split())
    assert scorer.vocabulary.unit == "token"
    assert scorer.score(sentence) == pytest.approx(tokens.score(sentence))
    assert scorer.vocabulary.words([1, 2, 3]) == ["the", "ferry"]


def test_a_token_that_ends_in_an_apostrophe_does_not_end_a_word():
    scorer, _ = over(Scorer(model_of(["▁don' t ▁go"] * 2)), ["▁don'", "t", "▁go"])
    assert b"".join(scorer.vocabulary.lm_pieces) == b" don't go"


def test_an_lm_of_subword_units_is_folded_too():
    pytest.importorskip("morfessor")
    text = [f"{stem}{ending} päivä" for stem in ("talo", "kylä") for ending in ("", "ssa", "lle")]
    words = Scorer(model_of(text * 5, units="morphs", vocab_size=25))
    heard = letters_of(nfd("Talossa, PÄIVÄLLE"))
    scorer, notices = over(words, ["<unk>", *heard, *"kypivel"])
    expected = words.score("talossa päivälle <unk>")
    assert scorer.score([*heard, "<unk>"]) == pytest.approx(expected, abs=1e-4)
    assert len(notices) == 1


def test_nemos_lm_has_a_character_for_each_token_id():
    symbols = ["<unk>", *(f"▁{a}{b}" for a in "defgh" for b in "abcdefghijklmnopq"), "d", "<blk>"]
    rng = random.Random(0)
    # Ids 33 and 60 are U+0085 and the no-break space, at which Python would split.
    sentences = [[33, 60, *rng.choices(range(1, 86), k=9)] for _ in range(30)]
    nemo = Scorer(model_of([" ".join(chr(100 + token) for token in each) for each in sentences]))
    plain = Scorer(model_of([" ".join(symbols[token] for token in each) for each in sentences]))
    for each in ([*sentences[0], 86], sentences[1]):
        tokens = [symbols[token] for token in each]
        assert nemo.over_tokens(symbols).score(tokens) == pytest.approx(
            plain.score(tokens), abs=1e-4
        )


def test_nemos_lm_tells_apart_two_ids_of_one_symbol():
    nemo = Scorer(model_of(["e f e f", "e f h", "i"]))
    scorer = nemo.over_tokens(["<unk>", "▁xy", "z", "<unk>", "▁xy", "z", "<blk>"])
    assert scorer.score([1, 2, 4]) == pytest.approx(nemo.score("e f h"))


def test_spellings_work_through_capitals_and_marks():
    words = Scorer(model_of(["mister a color"] * 2))
    heard = letters_of("Mr. a colour,")
    scorer, _ = over(words, [*heard, *"mist"], {"Mr": "Mister", "colour": "color"})
    assert scorer.score(heard) == pytest.approx(words.score("mister a color"))
    assert scorer.vocabulary.words(scorer.vocabulary.ids(heard)) == ["Mister.", "a", "color,"]


def test_spellings_that_can_never_match_are_named():
    with pytest.warns(LmPluginWarning, match="1 of the 2 spellings can never match.*'ok'.*'OK'"):
        Scorer(model_of(["A B"])).over_tokens(TOKENS, {"ok": "OKAY", "MR": "MISTER"})


def test_a_table_that_was_fitted_to_one_lm_serves_another():
    table = over(Scorer(model_of(["a b"])), letters_of("A B"))[0].vocabulary
    words = Scorer(model_of(["A B", "B"]))
    assert words.over_tokens(table).score("A | B") == pytest.approx(words.score("A B"))
