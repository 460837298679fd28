import itertools
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, Scorer
from lm_plugin.scoring.letter_model import WORD_END, train_letter_model
from lm_plugin.scoring.prefix_tree import ByteStrings
from tests.support.acoustic import LETTERS, TOKENS, tokens_of
from tests.support.fusion import pieces_of
from tests.support.over_tokens import assert_calls_agree, model_of
from tests.support.texts import markov_sentences

SENTENCES = markov_sentences()
# The last token spans a word boundary.
WIDE_TOKENS = [*TOKENS, "B▁A▁"]


@pytest.fixture(scope="module")
def lm():
    return model_of(SENTENCES)


@pytest.fixture(scope="module", params=["static", "adapted", "token"])
def scorer(request, lm):
    if request.param == "token":
        return Scorer(model_of(map(pieces_of, SENTENCES))).over_tokens(WIDE_TOKENS)
    return Scorer(lm, cache=request.param == "adapted").over_tokens(WIDE_TOKENS)


@pytest.mark.parametrize("cache", [False, True])
@pytest.mark.parametrize(
    "cut",
    ["▁A B ▁A ▁C", "▁AB ▁ A ▁ ▁ C ▁", "A <blk> B <sos/eos> ▁A ▁C", "▁A B▁A▁ C"],
)
def test_any_segmentation_adds_up_to_the_words(lm, cut, cache):
    words = Scorer(lm, cache=cache)
    assert words.over_tokens(WIDE_TOKENS).score(cut) == pytest.approx(words.score("AB A C"))


def test_the_unknown_token_is_the_lms_unknown_word(lm):
    words = Scorer(lm)
    scorer = words.over_tokens(TOKENS)
    assert scorer.score("▁A <unk> C") == pytest.approx(words.score("A <unk> C"))
    assert scorer.vocabulary.words(scorer.vocabulary.ids(["▁A", "<unk>", "C"])) == [
        "A",
        "<unk>",
        "C",
    ]


@given(st.lists(st.integers(0, len(WIDE_TOKENS)), max_size=12))
def test_step_batch_peek_and_row_agree(scorer, tokens):
    assert_calls_agree(scorer, tokens)


def test_with_no_context_a_prefix_pays_the_mass_of_the_words_that_it_begins():
    lm = model_of(SENTENCES, order=1)
    scorer = Scorer(lm).over_tokens(TOKENS)
    masses = dict(zip(lm.vocabulary, lm.word_frequencies()))
    first, state = scorer.step(scorer.start(), "▁A")
    assert np.exp(first) == pytest.approx(sum(p for word, p in masses.items() if word[0] == "A"))
    assert np.exp(first + scorer.step(state, "C")[0]) == pytest.approx(masses["AC"])


def test_the_letter_model_is_a_distribution_that_has_learnt_the_words():
    model = train_letter_model(ByteStrings.of([b"AB", b"ABA", b"BAB"]))
    assert np.exp(model.log_probs).sum(axis=1) == pytest.approx(1, abs=1e-5)
    a, b = model.letter_of_byte[[65, 66]]
    assert model.log_probs[0].argmax() == a
    assert model.log_probs[(b * 4 + a) * 4 + b].argmax() == WORD_END


def test_unknown_words_share_the_mass_of_the_unk_class():
    words = Scorer(model_of(SENTENCES, vocab_size=45, order=1))
    scorer = words.over_tokens(TOKENS)
    spellings = ["".join(each) for n in (1, 2) for each in itertools.product(LETTERS, repeat=n)]
    unknown = [pieces_of(word) for word in spellings if word not in words.vocabulary]
    share = np.exp(scorer.score_batch(unknown) - words.score("<unk>")).sum()
    assert 0.05 < share < 1


def test_a_model_with_no_unk_still_allows_unknown_words(tmp_path):
    path = tmp_path / "closed.arpa"
    path.write_text("\\data\\\nngram 1=4\n\n\\1-grams:\n-99 <s>\n-.5 </s>\n-.5 A\n-.5 B\n\\end\\\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scorer = Scorer(lm_plugin.load(path)).over_tokens(TOKENS)
    assert -40 < scorer.score("▁A B B A") < scorer.score("▁A B") < scorer.score("▁A")


def test_history_is_that_of_the_words(lm):
    words = Scorer(lm, cache=True)
    scorer = words.over_tokens(TOKENS)
    state = scorer.start()
    for token in tokens_of("AB C AB"):
        state = scorer.step(state, token)[1]
    assert scorer.history(state) == words.read("AB C AB")


def test_tokens_are_read_under_a_token_models_own_name_for_the_boundary():
    scorer = Scorer(model_of(["A B | B A"]), cache=True).over_tokens(["<blk>", "<space>", "A", "B"])
    state, tokens = scorer.start(), [2, 1, 0, 3]
    for token in tokens:
        state = scorer.step(state, token)[1]
    assert scorer.vocabulary.units(tokens) == ["A", "|", "B"]
    assert scorer.read([scorer.vocabulary.units(tokens)]) == scorer.history(state)


def test_default_spellings_apply_only_where_the_lm_prefers_them():
    words = Scorer(model_of(["MISTER A", "DR B", "DR A", "DOCTOR B"]))
    scorer = words.over_tokens(TOKENS)
    assert scorer.vocabulary.spellings == {"MR": "MISTER"}
    assert scorer.score(pieces_of("MR A")) == pytest.approx(words.score("MISTER A"))
    own = words.over_tokens(TOKENS, {"DOC": "DOCTOR"})
    assert own.score(pieces_of("DOC B")) == pytest.approx(words.score("DOCTOR B"))
    assert own.score(pieces_of("MR A")) < words.score("MISTER A")


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("AB BA", ["A", "B", "|", "B", "A"]),
        ("AB BA", ["A", "B", " ", "B", "A"]),
        ("A B | B A", ["A", "B", "<space>", "B", "A"]),
        ("▁A B ▁B A", ["▁A", "B", "▁B", "A"]),
        ("你 好 です", ["你", "好", "です"]),
        ("OK 你 好 GO", ["▁OK", "你", "好", "▁GO"]),
        ("今 日 は 晴", ["▁今日", "は", "<0xE6>", "<0x99>", "<0xB4>"]),
        ("今日は 晴れ", ["▁今日", "は", "▁晴れ"]),
        ("CAFÉ 中", ["▁CAF", "<0xC3>", "<0x89>", "▁", "<0xE4>", "<0xB8>", "<0xAD>"]),
    ],
)
def test_scripts_and_boundaries(text, tokens):
    words = Scorer(model_of([text, text.split()[0]]))
    scorer = words.over_tokens(["<blk>", *dict.fromkeys(tokens)])
    assert scorer.score(tokens) == pytest.approx(words.score(text))


@pytest.mark.parametrize(
    ("text", "tokens", "cause"),
    [
        ("▁THE ▁FER RY", TOKENS, "another tokeniser.*'▁THE'"),
        ("##RY THE FER", TOKENS, "another tokeniser.*'##RY'"),
        ("THE FERRY", ["<blk>", *LETTERS], "word model.*train a token model"),
        ("Į į ı Ĳ", TOKENS, "as NeMo does, and has id 202, but there are only"),
        ("ПАРОМ УШЁЛ", TOKENS, "cannot spell 100%"),
    ],
)
def test_a_model_that_cannot_fit_is_refused(text, tokens, cause):
    with pytest.raises(LmPluginError, match=cause):
        Scorer(model_of([text])).over_tokens(tokens)


@pytest.mark.parametrize(
    ("sentences", "options", "cause"),
    [
        (["A B C, D"], {}, "25% .* punctuation that the tokens lack .'C,'.*normalise"),
        (["A B C-D E"], {}, "cannot spell 25%"),
        (SENTENCES, {"vocab_size": 5}, "larger --vocab-size"),
        (["▁A B ▁B A"], {}, "knows only 4 of the 54 tokens"),
    ],
)
def test_a_poor_fit_is_announced(sentences, options, cause):
    with pytest.warns(LmPluginWarning, match=cause):
        Scorer(model_of(sentences, **options)).over_tokens(TOKENS)


def test_a_scorer_over_tokens_pickles_without_its_tables(lm, tmp_path):
    lm.save(tmp_path / "lm.lmp")
    scorer = Scorer(lm_plugin.load(tmp_path / "lm.lmp")).over_tokens(TOKENS, {"Q": "AB"})
    pickled = pickle.dumps(scorer)
    assert len(pickled) < 2000
    assert pickle.loads(pickled).score("▁Q ▁C") == scorer.score("▁AB ▁C")


def test_a_word_is_not_mistaken_for_a_token(scorer):
    with pytest.raises(LmPluginError, match="'AB' is not in the token table"):
        scorer.score("AB")
