"""The graphs' totals against the scorer's, on simulated text."""

import string

import numpy as np
import pytest

import lm_plugin
from lm_plugin import Scorer, Sentences, export_onnx
from lm_plugin.scoring.automaton import START, word_counter
from lm_plugin.scoring.hotwords import compile_hotwords
from tests.support.sherpa_graphs import GRAPHS, PLAIN, OnlineGraph
from tests.support.texts import markov_sentences

pytest.importorskip("onnx")
pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")

TEXT = markov_sentences(500, words=120)
LETTERS = list(string.ascii_uppercase)
PAIRS = ["AB", "AC", "BA", "CD", "DA"]
BPE = ["<blk>", "<sos/eos>", "<unk>", "▁", *LETTERS, *PAIRS, "▁A", "▁B", "▁AB", "▁CA"]


def trained(text=TEXT, **settings):
    return lm_plugin.train(Sentences(text), **settings)


def random_cut(sentence, table, random):
    """The ids of one of the ways in which the tokens spell a sentence."""
    rest, tokens = f" {sentence}".encode(), []
    while rest:
        fitting = [n for n, piece in enumerate(table.pieces) if piece and rest.startswith(piece)]
        tokens.append(random.choice(fitting))
        rest = rest[len(table.pieces[tokens[-1]]) :]
    return tokens


def sample_sentences(symbols, text=(), count=12):
    """Real sentences cut at random, tokens drawn at random, and the empty sentence."""
    table, random = lm_plugin.token_table(symbols), np.random.default_rng(0)
    # sherpa-onnx drops <unk> before it calls the LM.
    emitted = [token for token, symbol in enumerate(symbols) if symbol != "<unk>"]
    drawn = [list(random.choice(emitted, random.integers(1, 15))) for _ in range(count)]
    return [*(random_cut(sentence, table, random) for sentence in text), *drawn, []]


def scorer_totals(lm, symbols, sentences, spellings=None):
    scorer = Scorer(lm).over_tokens(symbols, spellings)
    return np.array([scorer.score([symbols[token] for token in each]) for each in sentences])


def assert_agrees(lm, symbols, sentences, tmp_path, spellings=None):
    expected = scorer_totals(lm, symbols, sentences, spellings)
    for name, graph in GRAPHS.items():
        path = tmp_path / "lm.onnx"
        export_onnx(lm, path, tokens=symbols, format=name, spellings=spellings, **PLAIN)
        np.testing.assert_allclose(graph(path).totals(sentences), expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("order", range(1, 6))
def test_totals_of_a_word_model_with_unknown_words(order, tmp_path):
    text = [*TEXT[:8], *markov_sentences(8, words=400, seed=1)]
    assert_agrees(trained(order=order), BPE, sample_sentences(BPE, text), tmp_path)


@pytest.mark.parametrize(
    "settings",
    [
        {"order": 4, "ngrams": 900, "bits": 4, "vocab_size": 60},
        pytest.param({"family": "varigram", "order": 6, "ngrams": 1500}, marks=pytest.mark.slow),
    ],
)
def test_totals_of_pruned_models(settings, tmp_path):
    assert_agrees(trained(**settings), BPE, sample_sentences(BPE, TEXT[:15]), tmp_path)


@pytest.mark.parametrize("order", [1, 3, 5])
def test_totals_of_a_token_model(order, tmp_path):
    cuts = sample_sentences(BPE, TEXT, count=0)
    lm = trained([[BPE[token] for token in cut] for cut in cuts], order=order)
    assert_agrees(lm, BPE, [*cuts[:10], *sample_sentences(BPE)], tmp_path)


def test_a_word_may_have_two_spellings(tmp_path):
    sentences = sample_sentences(BPE, ["A QQ B C", "QQ", "QQ QQQ ZZ"])
    assert_agrees(trained(), BPE, sentences, tmp_path, {"QQ": "B", "ZZ": "NONE"})


def in_script(letters):
    return [line.translate(dict(zip(map(ord, "ABCDEF"), letters))) for line in TEXT]


HAN = "你好世界天地"
TABLES = {
    "letters": (["<blk>", "|", *LETTERS], TEXT),
    "suffix": (["<blk>", *LETTERS, *PAIRS, *(f"{each}</w>" for each in LETTERS + PAIRS)], TEXT),
    "continuation": (["<blk>", *LETTERS, *PAIRS, *(f"{each}@@" for each in LETTERS)], TEXT),
    "word pieces": (["[PAD]", "[UNK]", *LETTERS, *PAIRS, *(f"##{each}" for each in LETTERS)], TEXT),
    "two words a token": ([*BPE, "▁A▁B", "C▁D▁A"], TEXT),
    "case and punctuation": ([*BPE, *"abcd,.?", "▁a", "▁Ab", "a,", "▁-"], TEXT),
    "bytes": (
        ["<blk>", "▁", "▁É", *LETTERS, *(f"<0x{byte:02X}>" for byte in "ÉÜ \0".encode())],
        in_script("ÉÜCDEF"),
    ),
    "characters": (
        ["<blk>", "<unk>", *HAN, "人"],
        [" ".join(HAN[ord(letter) % 6] for letter in line) for line in TEXT],
    ),
    "two scripts": (
        ["<blk>", "▁", "▁G", *LETTERS[6:], *HAN],
        [" ".join(line.replace(" ", "")) for line in in_script(HAN)],
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_totals_over_each_kind_of_token_table(name, tmp_path):
    symbols, text = TABLES[name]
    assert_agrees(trained(text), symbols, sample_sentences(symbols, count=30), tmp_path)


def test_a_word_model_over_a_script_without_spaces_is_refused(tmp_path):
    words = [" ".join(HAN[ord(w[0]) % 6] + HAN[ord(w[-1]) % 5] for w in s.split()) for s in TEXT]
    with pytest.raises(lm_plugin.LmPluginError, match="with a space after each"):
        export_onnx(trained(words), tmp_path / "lm.onnx", tokens=["<blk>", *HAN])
    assert not list(tmp_path.iterdir())


def test_a_folding_of_characters_that_tokens_cut_is_refused(tmp_path):
    symbols, text = TABLES["bytes"]
    with pytest.raises(lm_plugin.LmPluginError, match="cut characters into bytes"):
        export_onnx(trained([line.lower() for line in text]), tmp_path / "lm.onnx", tokens=symbols)


@pytest.mark.parametrize("name", GRAPHS)
def test_weights_and_hotwords_are_folded_in(name, tmp_path):
    lm, hotwords = trained(), {"AB C": 3.0, "C": 1.5, "QUAY": 4.0}
    sentences = sample_sentences(BPE, ["AB C QUAY", "A QUAYS AB", "C C"])
    weights = {"lm_scale": 0.4, "token_bonus": 0.7, "word_bonus": 1.1, "end_scale": 0}
    path = tmp_path / "lm.onnx"
    export_onnx(lm, path, tokens=BPE, format=name, hotwords=hotwords, **weights)

    table = Scorer(lm).over_tokens(BPE).vocabulary
    expected = 0.4 * scorer_totals(lm, BPE, sentences) + 0.7 * np.array([*map(len, sentences)])
    for automaton in (compile_hotwords(hotwords, table), word_counter(table.lm_pieces, 1.1)):
        for number, tokens in enumerate(sentences):
            states = [START]
            for token in [*tokens, table.end]:
                gains, states = automaton.step(states, [token])
                expected[number] += gains[0]
    np.testing.assert_allclose(GRAPHS[name](path).totals(sentences), expected, rtol=0, atol=1e-3)


def online_graph(text, tmp_path, **weights):
    graph = export_onnx(trained(text, order=2), tmp_path / "lm.onnx", tokens=BPE, **PLAIN | weights)
    return OnlineGraph(graph.path)


def ids(text):
    return [BPE.index(token) for token in text.split()]


def test_the_context_counts_from_a_words_first_token(tmp_path):
    graph = online_graph([*["X ABBA", "Y CAB"] * 30, *TEXT], tmp_path)
    abba, cab = ids("▁AB ▁CA")
    after_x, after_y = graph.rows(ids("▁ X"))[-1], graph.rows(ids("▁ Y"))[-1]
    assert after_x[abba] > after_x[cab] + 2
    assert after_y[cab] > after_y[abba] + 2


def test_a_poor_token_is_put_off_and_then_paid_for(tmp_path):
    graph = online_graph([*["X ABBA"] * 300, *TEXT], tmp_path)
    rows = graph.rows(ids("▁ X Q Q"))
    # Silent tokens aside, the row after the first Q is one guess, and the next is the model's.
    assert np.ptp(rows[3, 3:]) == 0 < np.ptp(rows[4, 3:])


def test_the_shaping_favours_what_ends_sentences_and_is_then_refunded(tmp_path):
    text = ["A B"] * 30 + ["A C B"]
    plain = online_graph(text, tmp_path)
    shaped = online_graph(text, tmp_path, end_scale=0.5)
    change = np.cumsum(shaped.scores(ids("▁A ▁B")) - plain.scores(ids("▁A ▁B")))
    assert change[0] < 0 < 1 < change[1]
    assert change[2] == pytest.approx(0, abs=1e-4)
