"""Our objects inside icefall's unmodified search functions, on simulated speech."""

import importlib
from types import SimpleNamespace

import pytest

from lm_plugin import Beam, Decoder, Weights
from lm_plugin.integrations import icefall as hooks
from lm_plugin.integrations import kenlm as stand_in
from lm_plugin.ngram.arpa import write_arpa
from tests.support.acoustic import TOKENS, TinyTransducer, tokens_of
from tests.support.fusion import (
    FRAMES,
    error_rate,
    text_of,
    token_model,
    token_scorer,
    word_scorer,
)

BEAM = 4


@pytest.fixture(scope="module")
def model():
    from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer

    return TorchTransducer(TinyTransducer())


@pytest.fixture(scope="module")
def batch(model):
    return model.batch(list(FRAMES.values()))


@pytest.fixture(scope="module")
def ctc_search(icefall):
    return icefall.decode.ctc_prefix_beam_search_shallow_fussion


@pytest.fixture(scope="module")
def hotwords(icefall):
    graph = icefall.ContextGraph(3.0)
    graph.build([tokens_of("Z Y"), tokens_of("A B")])
    return graph


@pytest.fixture(scope="module")
def bigram_arpa(tmp_path_factory):
    write_arpa(token_model(2).unpack(), path := tmp_path_factory.mktemp("lm") / "2gram.arpa")
    return str(path)


def without_end(graph):
    """What the hooks that have no end call should equal."""
    graph.finalize = lambda state: (0.0, state)
    return graph


def our_search(scorer, weights, lodr=None):
    decoder = Decoder(TinyTransducer(), scorer, lodr=lodr)
    best = {each.id: each.best for each in decoder.decode(FRAMES, weights, Beam.like_icefall(BEAM))}
    return [best[name] for name in FRAMES]


def texts(hyps):
    return [" ".join(text_of(tokens).split()) for tokens in hyps]


def test_the_graph_lowers_the_error_rate(beam_search, model, batch):
    graph = hooks.context_graph(word_scorer(), tokens=TOKENS, scale=0.35, token_bonus=0.8)
    plain = beam_search.modified_beam_search(model, *batch, beam=8)
    fused = beam_search.modified_beam_search(model, *batch, context_graph=graph, beam=8)
    assert error_rate(texts(fused)) < 0.8 * error_rate(texts(plain))


@pytest.mark.parametrize("memory", [2_000, 64_000_000])
def test_the_graph_subtracts_the_internal_lm(beam_search, model, batch, monkeypatch, memory):
    monkeypatch.setattr("lm_plugin.integrations.icefall.internal_lm._MEMORY_BYTES", memory)
    graph = hooks.context_graph(word_scorer(), TOKENS, 0.5, -2, transducer=model, ilm_scale=0.7)
    theirs = texts(beam_search.modified_beam_search(model, *batch, graph, BEAM))
    assert theirs == our_search(word_scorer(), Weights(0.5, -2, ilm_scale=0.7))
    assert theirs != our_search(word_scorer(), Weights(0.5, -2))


def test_the_internal_lm_of_icefalls_own_modules(icefall_root, icefall, beam_search, monkeypatch):
    monkeypatch.syspath_prepend(icefall_root / "egs/librispeech/ASR/zipformer")
    torch, decoder, joiner = map(importlib.import_module, ("torch", "decoder", "joiner"))
    torch.manual_seed(0)
    model = torch.nn.Module()
    model.decoder = decoder.Decoder(len(TOKENS), decoder_dim=16, blank_id=0, context_size=2)
    model.joiner = joiner.Joiner(12, 16, 8, len(TOKENS))
    graph = hooks.context_graph(word_scorer(), TOKENS, 0, 0, transducer=model.eval(), ilm_scale=1)
    with torch.no_grad():
        output = model.decoder(torch.tensor([[0, 7]]), need_pad=False)
        logits = model.joiner.output_linear(model.joiner.decoder_proj(output).tanh()).flatten()
        hyps = beam_search.modified_beam_search(
            model, torch.randn(1, 5, 12), torch.tensor([5]), graph
        )
    score = graph.forward_one_step(graph.forward_one_step(graph.root, 7)[1], 9)[0]
    assert score == pytest.approx(float(logits[1:].logsumexp(0) - logits[9]), abs=1e-5)
    assert len(hyps[0]) == 5


def test_the_graph_subtracts_a_lodr_model(beam_search, model, batch):
    graph = hooks.context_graph(word_scorer(), TOKENS, 0.5, 0, lodr=token_scorer(2), lodr_scale=0.3)
    theirs = texts(beam_search.modified_beam_search(model, *batch, graph, BEAM))
    assert theirs == our_search(word_scorer(), Weights(0.5, lodr_scale=0.3), token_scorer(2))


def test_history_carries_across_utterances(beam_search, model):
    scorer = word_scorer(cache=True)
    graph, hyps = hooks.context_graph(scorer, TOKENS, 2.0, 4.0), []
    for name, frames in FRAMES.items():
        if name.endswith("-0"):
            graph.history = None
        hyps += beam_search.modified_beam_search(model, *model.batch([frames]), graph, BEAM)
        graph.read(hyps[-1])
    assert texts(hyps) == our_search(scorer, Weights(2.0, 4.0))
    graph.history = None
    assert hyps != beam_search.modified_beam_search(
        model, *model.batch(list(FRAMES.values())), graph, BEAM
    )


def test_hotwords_act_as_they_do_alone(beam_search, ctc_search, model, batch, hotwords):
    def results(graph):
        transducer = beam_search.modified_beam_search(model, *batch, graph, BEAM)
        return transducer, ctc_search(*batch, context_graph=graph)

    silent = hooks.context_graph(word_scorer(), TOKENS, 0, 0, hotwords=hotwords)
    assert results(silent) == results(hotwords) != results(None)


@pytest.mark.parametrize("sentence", ["C A B D", "C Z"])
def test_hotwords_and_the_lm_add_up(hotwords, sentence):
    def total(graph):
        state, total = graph.root, 0
        for token in tokens_of(sentence):
            score, state, _ = graph.forward_one_step(state, token, strict_mode=False)
            total += score
        return total + graph.finalize(state)[0]

    both = hooks.context_graph(word_scorer(), TOKENS, hotwords=hotwords)
    alone = hooks.context_graph(word_scorer(), TOKENS)
    assert total(both) == pytest.approx(total(alone) + total(hotwords))


@pytest.mark.parametrize("cache", [False, True])
def test_shallow_fusion(beam_search, model, batch, cache):
    lm = hooks.lm_scorer(token_scorer(cache=cache), TOKENS, 0.6, 0.9).to("cpu").eval()
    graph = without_end(hooks.context_graph(token_scorer(cache=cache), TOKENS, 0.6, 0.9))
    lm.read(tokens_of("Z Y X " * 30))
    graph.history = lm.history
    found = beam_search.modified_beam_search_lm_shallow_fusion(model, *batch, lm, BEAM)
    assert found == beam_search.modified_beam_search(model, *batch, graph, BEAM)
    assert found != beam_search.modified_beam_search(model, *batch, None, BEAM)


def test_lodr(beam_search, ctc_search, model, batch):
    lm, bigram = (
        hooks.lm_scorer(token_scorer(), TOKENS, 0.6),
        hooks.ngram_lm(token_scorer(2), TOKENS),
    )
    graph = without_end(hooks.context_graph(token_scorer(), TOKENS, 0.6, 0, lodr=token_scorer(2)))
    found = beam_search.modified_beam_search_LODR(model, *batch, bigram, -0.2, lm, BEAM)
    assert found == beam_search.modified_beam_search(model, *batch, graph, BEAM)
    found = ctc_search(*batch, LODR_lm=bigram, LODR_lm_scale=-0.2, NNLM=lm)
    assert found == ctc_search(*batch, context_graph=graph) != ctc_search(*batch)


def test_a_word_model_joins_the_lodr_search_as_its_graph(beam_search, model, batch):
    silent, bigram = (
        hooks.lm_scorer(token_scorer(), TOKENS, 0),
        hooks.ngram_lm(token_scorer(2), TOKENS),
    )
    graph = hooks.context_graph(word_scorer(), TOKENS, 0.5, 0.3)
    found = beam_search.modified_beam_search_LODR(model, *batch, bigram, -0.2, silent, BEAM, graph)
    assert texts(found) == our_search(word_scorer(), Weights(0.5, 0.3, 0, 0.2), token_scorer(2))


def test_ngram_rescoring_equals_that_with_icefalls_class(
    icefall, beam_search, model, batch, bigram_arpa, tmp_path
):
    """In an interpolated bigram the cheapest path is the exact one, so the two must agree."""
    symbols = "".join(f"{symbol} {index}\n" for index, symbol in enumerate([*TOKENS, "#0"]))
    (tmp_path / "tokens.txt").write_text(symbols, encoding="utf-8")
    fst = pytest.importorskip("kaldilm").arpa2fst(
        bigram_arpa, disambig_symbol="#0", read_symbol_table=str(tmp_path / "tokens.txt")
    )
    (tmp_path / "G.fst.txt").write_text(fst)
    theirs = icefall.NgramLm(str(tmp_path / "G.fst.txt"), backoff_id=len(TOKENS))
    ours = hooks.ngram_lm(token_scorer(2), tmp_path / "tokens.txt")
    search = beam_search.modified_beam_search_ngram_rescoring
    assert search(model, *batch, ours, 0.5) == search(model, *batch, theirs, 0.5)
    assert search(model, *batch, ours, 0.5) != search(model, *batch, ours, 0.0)


def test_rescoring_with_a_word_model(beam_search, model, batch):
    lm = hooks.rescoring_lm(word_scorer(), TOKENS)
    found = beam_search.modified_beam_search_lm_rescore(model, *batch, lm, [0, 0.5], beam=16)
    plain, rescored = (error_rate(texts(hyps)) for hyps in found.values())
    assert rescored < 0.9 * plain


def test_lodr_rescoring_equals_that_with_kenlm(beam_search, model, batch, bigram_arpa):
    def search(bigram):
        pieces = SimpleNamespace(id_to_piece=lambda ids: [TOKENS[token] for token in ids])
        lm = hooks.lm_scorer(token_scorer(), TOKENS, 1.0)
        return beam_search.modified_beam_search_lm_rescore_LODR(
            model, *batch, lm, bigram, pieces, [0.5]
        )

    expected = search(pytest.importorskip("kenlm").Model(bigram_arpa))
    assert search(stand_in.Model(bigram_arpa)) == expected
    assert search(hooks.ngram_lm(token_scorer(2), TOKENS)) == expected
    assert len({str(hyps) for hyps in expected.values()}) > 1
