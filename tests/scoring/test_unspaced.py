import itertools
import pickle
import random

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginWarning, Scorer
from lm_plugin.scoring.over_tokens import model_over_pieces
from lm_plugin.text.tokens.fitted import FittedTable
from lm_plugin.text.tokens.folding import Folding
from lm_plugin.text.tokens.markers import UNSPACED
from tests.support.over_tokens import BYTE_TOKENS, assert_calls_agree, bytes_of, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*own text is <unk>")

CHINESE, THAI = "我们坐船回", "กขคงจ"


def sentences_in(characters, extra=()):
    """Short words over few characters, so that nearly every cut gives known words."""
    rng = random.Random(0)
    words = sorted({"".join(rng.choices(characters[:-1], k=rng.randint(1, 3))) for _ in range(40)})
    words += extra
    weights = [rng.random() ** 2 + 0.05 for _ in words]
    return [" ".join(rng.choices(words, weights, k=rng.randint(2, 7))) for _ in range(400)]


def segmentations(units):
    """``units`` are unspaced characters, and runs of other letters."""
    gaps = [
        ("", " ") if UNSPACED.match(left) or UNSPACED.match(right) else (" ",)
        for left, right in zip(units, units[1:])
    ]
    for chosen in itertools.product(*gaps):
        yield "".join(unit + gap for unit, gap in zip(units, [*chosen, ""]))


def exhaustive(lm, units):
    """Each segmentation's score: the words' own, with an unknown word's spelling added."""
    texts = list(segmentations(units))
    pieces = sorted({f" {word}".encode() for text in texts for word in text.split()})
    table = FittedTable(lm_plugin.token_table(["<blk>", "▁"]), "word", Folding(), {})
    model = model_over_pieces(lm, lm, table, pieces, lm.word_frequencies())
    scores = {}
    for text in texts:
        ids = np.int32([*(pieces.index(f" {word}".encode()) for word in text.split()), model.end])
        scores[text] = model.advance(model.start_row, ids, np.array([0, len(ids)]))[0].sum()
    return scores


def with_marker(units):
    return [token for unit in units for token in (["▁", *unit] if unit.isascii() else [unit])]


TABLES = {
    "characters": (lambda letters: letters, lambda units: [*"".join(units)]),
    "bilingual": (lambda letters: [*letters, "▁", "▁X"], with_marker),
    "a space after each": (
        lambda letters: [*letters, "|"],
        lambda units: [*"|".join(units)],
    ),
    "bytes": (
        lambda letters: ["▁", "▁X", *"OKTG", *BYTE_TOKENS],
        lambda units: [
            t for each in with_marker(units) for t in (each == "▁" and [each]) or bytes_of(each)
        ],
    ),
}


@pytest.mark.parametrize(
    ("characters", "others", "table"),
    [
        (CHINESE, [], "characters"),
        (CHINESE, [], "bytes"),
        (THAI, [], "characters"),
        (THAI, ["OK"], "bytes"),
        *((CHINESE, ["OK", "GO", "T"], name) for name in list(TABLES)[1:]),
    ],
)
def test_a_text_scores_as_the_best_of_all_its_segmentations(characters, others, table):
    lm = model_of(sentences_in(characters, [*others, *(word + characters[0] for word in others)]))
    symbols, cut = TABLES[table]
    scorer = Scorer(lm).over_tokens(["<blk>", *symbols([*characters, *"OKTG"])])
    assert scorer.vocabulary.unit == "unspaced"
    rng = random.Random(1)
    for _ in range(12):
        units = rng.choices([*characters, *others], k=rng.randint(1, 8))
        scores = exhaustive(lm, units)
        best = max(scores.values())
        assert scorer.score(cut(units)) == pytest.approx(best, abs=1e-3)
        words = scorer.vocabulary.units(scorer.vocabulary.ids(cut(units)))
        assert scores[" ".join(words)] == pytest.approx(best, abs=1e-3)


def test_known_words_score_as_the_word_model_scores_them():
    words = Scorer(model_of(["我们 坐 船 OK", "他们 坐 船", "OK"] * 3))
    for tokens in (["我们坐", "船", "▁OK"], ["我", "们", "坐", "船", "O", "K"]):
        scorer = words.over_tokens(["<blk>", "他", *tokens])
        assert scorer.score(tokens) == pytest.approx(words.score("我们 坐 船 OK"), abs=1e-4)


def test_english_after_a_character_is_a_word_of_its_own_to_an_lm_of_characters():
    words = Scorer(model_of(["我 用 OK 船", "我 OK"] * 3))
    tokens = ["▁我", "用", "OK", "船"]
    score = words.over_tokens(["<blk>", *tokens]).score(tokens)
    assert score == pytest.approx(words.score("我 用 OK 船"), abs=1e-4)


@pytest.mark.parametrize("cache", [False, True])
def test_every_call_agrees_and_the_history_is_that_of_the_best_words(cache):
    words = Scorer(model_of(sentences_in(CHINESE, ["OK"])), cache=cache)
    scorer = words.over_tokens(["<blk>", "<unk>", "▁", "▁OK", "我们", *CHINESE])
    rng, history = random.Random(2), words.read("我 OK")
    for _ in range(5):
        assert_calls_agree(scorer, rng.choices(range(scorer.end + 1), k=10))
    state, tokens = scorer.start(history), rng.choices(range(3, scorer.end), k=8)
    for token in tokens:
        state = scorer.step(state, token)[1]
    assert scorer.history(state) == words.read([scorer.vocabulary.units(tokens)], history)
    assert pickle.loads(pickle.dumps(scorer)).finish(state) == scorer.finish(state)


def test_a_word_lm_corrects_a_character_and_lets_punctuation_through():
    symbols = ["<blk>", *"我们坐做船饭，"]
    frames = np.full((10, len(symbols)), 1e-3)
    frames[1::2, 0] = 1
    frames[[0, 2, 4, 6, 6, 8], [1, 2, 7, 3, 4, 5]] = [1, 1, 1, 0.45, 0.55, 1]
    scorer = Scorer(model_of(["我们 坐 船", "我们 做饭", "做饭"] * 5))
    with pytest.warns(lm_plugin.LmPluginWarning, match="punctuation"):
        decoder = lm_plugin.Decoder(symbols, scorer)
    assert decoder.decode({"u": np.log(frames)})[0].best == "我 们 ， 坐 船"


def test_an_lm_of_text_that_was_never_cut_into_words_is_doubted():
    text = ["我们今天去北京他去上海吃饭", "他很好我们今天去上海吃饭"] * 20
    with pytest.warns(LmPluginWarning, match="takes whole phrases for words"):
        Scorer(model_of(text)).over_tokens(["<blk>", *sorted(set("".join(text)))])
