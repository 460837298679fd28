"""The hooks' arithmetic and refusals. tests/k2 runs them inside icefall."""

import subprocess
import sys

import numpy as np
import pytest

from lm_plugin import LmPluginError
from lm_plugin.integrations import icefall
from tests.support.acoustic import LETTERS, TOKENS, tokens_of
from tests.support.fusion import pieces_of, token_scorer, word_model, word_scorer
from tests.support.texts import markov_sentences

KNOWN = [
    sentence
    for sentence in markov_sentences(20, seed=2)
    if all(word in word_model().vocabulary for word in sentence.split())
]


def graph_total(graph, tokens):
    state, total = graph.root, 0.0
    for token in tokens:
        score, state, _ = graph.forward_one_step(state, token)
        total += score
    return total + graph.finalize(state)[0]


@pytest.mark.parametrize("cache", [False, True])
def test_a_graphs_scores_add_up_to_the_weighted_sentence_score(cache):
    scorer, history = word_scorer(cache=cache), None
    graph = icefall.context_graph(scorer, tokens=TOKENS, scale=0.35, token_bonus=0.8)
    for sentence in [*KNOWN, "", *KNOWN]:
        tokens = tokens_of(sentence)
        expected = 0.35 * scorer.score(sentence, history) + 0.8 * len(tokens)
        assert graph_total(graph, tokens) == pytest.approx(expected, abs=1e-4)
        graph.read(tokens)
        history = scorer.read([sentence], history)


def test_the_weights_have_their_usual_names():
    graph = icefall.context_graph(word_scorer(), TOKENS, lm_scale=0.4, token_bonus=1, word_bonus=2)
    expected = 0.4 * word_scorer().score("A BC") + 3 + 2 * 2
    assert graph_total(graph, tokens_of("A BC")) == pytest.approx(expected, abs=1e-4)
    weighted = icefall.lm_scorer(token_scorer(), TOKENS, lm_scale=0.5, token_bonus=1, word_bonus=2)
    found, plain = (
        lm.score_token(np.array([tokens_of("C")]), None, lm.score_token([[1]], None)[1])[0][0]
        for lm in (weighted, icefall.lm_scorer(token_scorer(), TOKENS, 0.5))
    )
    assert 0.5 * (found - plain)[tokens_of("AB")] == pytest.approx([3, 1])


@pytest.mark.parametrize("spelt", ["A|B", "|A||B|"])
def test_the_word_bonus_is_paid_once_a_word_however_boundaries_fall(spelt):
    letters = ["<pad>", "|", *LETTERS]
    graph = icefall.context_graph(word_scorer(), letters, 0, 0, word_bonus=1.5)
    assert graph_total(graph, map(letters.index, spelt)) == pytest.approx(3)


def test_the_unknown_token_is_a_word_of_its_own():
    """icefall's zipformer emits it, since its model has no ``unk_id``."""
    graph, unknown = icefall.context_graph(word_scorer(), TOKENS, 1, 0), TOKENS.index("<unk>")
    joined = [*tokens_of("A"), unknown, TOKENS.index("B")]
    apart = [*tokens_of("A"), TOKENS.index("▁"), unknown, *tokens_of("B")]
    assert graph.words(joined) == graph.words(apart) == ["A", "<unk>", "B"]
    assert graph_total(graph, joined) == pytest.approx(graph_total(graph, apart))


def test_tokens_may_be_a_dict_in_any_order():
    shuffled = dict(sorted((symbol, index) for index, symbol in enumerate(TOKENS)))
    graphs = [icefall.context_graph(word_scorer(), tokens) for tokens in (shuffled, TOKENS)]
    assert len({graph_total(graph, tokens_of(KNOWN[0])) for graph in graphs}) == 1


def test_text_and_tokens_give_the_same_history_through_the_spellings():
    scorer = word_scorer(cache=True)
    graphs = [icefall.context_graph(scorer, TOKENS, spellings={"ZZ": "A"}) for _ in range(2)]
    graphs[0].read("ZZ B\n\nC")
    graphs[1].read(tokens_of("ZZ B"))
    graphs[1].read(np.array(tokens_of("C")))
    assert graphs[0].history == graphs[1].history == scorer.read("A B\nC")
    assert graphs[0].words(tokens_of("ZZ B")) == ["A", "B"]


def test_the_cache_of_steps_is_bounded_and_changes_nothing(monkeypatch):
    large = icefall.context_graph(word_scorer(), TOKENS)
    monkeypatch.setattr("lm_plugin.integrations._adapter._CACHED_STEPS", 4)
    tight = icefall.context_graph(word_scorer(), TOKENS)
    for tokens in map(tokens_of, KNOWN * 2):
        assert graph_total(tight, tokens) == graph_total(large, tokens)
    assert tight._steps.call.cache_info().currsize < 5 < large._steps.call.cache_info().currsize


def test_an_ngram_lm_starts_from_its_history():
    scorer = token_scorer(cache=True)
    lm, history = icefall.ngram_lm(scorer, TOKENS), None
    for sentence in KNOWN[:1] * 2:
        state, total = lm.lm.start, 0.0
        for token in tokens_of(sentence):
            (state,), (cost,) = lm.get_next_state_and_cost(state, token)
            total -= cost
        expected = scorer.score(pieces_of(sentence), history)
        assert total + lm.scorer.finish(state) == pytest.approx(expected)
        lm.read(tokens_of(sentence))
        history = scorer.read(pieces_of(sentence), history)


def test_rescoring_gives_each_sentences_cost_and_nothing_on_padding():
    torch, scorer = pytest.importorskip("torch"), word_scorer(cache=True)
    lm, sentences = icefall.rescoring_lm(scorer, TOKENS), [*KNOWN, ""]
    lm.read(KNOWN[0])
    rows = [torch.tensor([*tokens_of(sentence), 1]) for sentence in sentences]
    y = torch.nn.utils.rnn.pad_sequence(rows, batch_first=True)
    costs = lm.lm(x=y.roll(1, 1), y=y, lengths=torch.tensor([len(row) for row in rows]))
    expected = [-scorer.score(sentence, lm.history) for sentence in sentences]
    assert costs.sum(dim=1).tolist() == pytest.approx(expected, abs=1e-3)
    assert costs.dtype == torch.float32 and not costs[y == 0].any()
    assert y[-1, 0] == 1


def test_tensors_return_on_the_callers_device():
    torch = pytest.importorskip("torch")
    start = torch.ones(2, 1, dtype=torch.int64, device="meta")
    scores, state = icefall.lm_scorer(token_scorer(), TOKENS, 0.3).score_token(start, None)
    assert scores.shape == (2, len(TOKENS))
    assert {tensor.device.type for tensor in (scores, *state)} == {"meta"}


def graph(**options):
    return icefall.context_graph(word_scorer(), TOKENS, **options)


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda: icefall.lm_scorer(word_scorer(), TOKENS, 0.3), "use context_graph"),
        (lambda: icefall.ngram_lm(word_scorer(), TOKENS), "use context_graph"),
        (lambda: icefall.lm_scorer(token_scorer(), TOKENS, 0, 1), "use context_graph"),
        (lambda: icefall.rescoring_lm(word_scorer(), TOKENS).lm_scale, "use context_graph"),
        (lambda: icefall.context_graph(word_model(), TOKENS), r"lm_plugin\.Scorer\("),
        (lambda: graph(ilm_scale=0.2), "needs transducer="),
        (lambda: graph(lodr_scale=0.2), "needs lodr="),
        (lambda: graph(lodr=token_scorer(), lodr_scale=-0.2), "minus sign"),
        (lambda: graph(lodr=token_scorer(), transducer=object()), "not both"),
        (lambda: graph(transducer="zipformer"), "must be the model"),
        (lambda: graph(hotwords=["A B"]), "ContextGraph"),
        (lambda: graph().forward_one_step(graph().root, len(TOKENS)), "model's own tokens"),
        (
            lambda: icefall.ngram_lm(token_scorer(), TOKENS).get_next_state_and_cost(
                0, len(TOKENS)
            ),
            "model's own tokens",
        ),
        (lambda: graph(hotwords=graph()), "count twice"),
        (lambda: graph(scale=0.3, lm_scale=0.3), "same weight"),
        (lambda: icefall.lm_scorer(token_scorer(), TOKENS), "give lm_scale="),
        (lambda: graph(scale=float("nan")), "finite"),
        (lambda: graph().read([[4, 5]]), r"hyps\[0\]"),
        (lambda: graph().read([len(TOKENS)]), "token ids must be"),
        (lambda: setattr(graph(), "history", "A B"), r"read\(\)"),
    ],
)
def test_mistakes_are_refused_with_the_cure(mistake, cure):
    with pytest.raises(LmPluginError, match=cure):
        mistake()


def test_the_adapters_import_no_decoder():
    modules = "icefall, kenlm, flashlight, pyctcdecode, espnet"
    code = f"from lm_plugin.integrations import {modules}; import sys; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"k2", "torch", *modules.split(", ")} & set(imported)
