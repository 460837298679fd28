"""G in real k2, against kaldilm's, and through icefall's functions unmodified."""

import types

import numpy as np
import pytest

import lm_plugin
from lm_plugin.export.grammar import own_labels
from lm_plugin.integrations import k2 as graphs
from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.symbols import write_symbols
from tests.support.commands import run
from tests.support.texts import markov_sentences

TEXT = markov_sentences(300, 12)
SENTENCES = markov_sentences(20, 12, seed=4)
SEARCH = {"beam": 20.0, "max_states": 64, "max_contexts": 16}


@pytest.fixture(scope="module")
def lm():
    return lm_plugin.train(Corpus.of(TEXT), ngrams=350)


@pytest.fixture(scope="module")
def labels(lm):
    return own_labels(lm.vocabulary)


def graph_scores(k2, g, labels, sentences):
    import torch

    paths = k2.linear_fsa([[labels[word] for word in text.split()] for text in sentences])
    firsts = torch.zeros(len(sentences), dtype=torch.int32)
    both = k2.intersect_device(g, k2.add_epsilon_self_loops(paths), firsts, sorted_match_a=True)
    return k2.top_sort(k2.connect(both)).get_tot_scores(True, log_semiring=False).numpy()


def as_icefall_loads(k2, text, labels):
    g = k2.Fsa.from_openfst(text, acceptor=False)
    del g.aux_labels
    g.labels = g.labels.masked_fill(g.labels >= labels["#0"], 0)
    return k2.arc_sort(k2.Fsa.from_fsas([g]))


def test_g_in_every_form_scores_as_kaldilms(k2, lm, labels, tmp_path, monkeypatch):
    kaldilm, torch = pytest.importorskip("kaldilm"), pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    lm.save("lm.lmp")
    write_symbols("words.txt", labels)
    for arguments in ("lm.arpa", "G.fst.txt --symbols words.txt", "G.pt --symbols words.txt"):
        run("export", "lm.lmp", "-o", *arguments.split())
    theirs = kaldilm.arpa2fst("lm.arpa", disambig_symbol="#0", read_symbol_table="words.txt")
    expected = graph_scores(k2, as_icefall_loads(k2, theirs, labels), labels, SENTENCES)
    assert (expected >= lm_plugin.Scorer(lm).score_batch(SENTENCES) - 1e-3).all()
    for ours in (
        graphs.grammar("lm.arpa", k2.SymbolTable.from_file("words.txt")),
        as_icefall_loads(k2, (tmp_path / "G.fst.txt").read_text(), labels),
        k2.Fsa.from_dict(torch.load("G.pt")),
    ):
        assert graph_scores(k2, ours, labels, SENTENCES) == pytest.approx(expected, abs=1e-3)


def test_the_disambiguation_symbol_is_on_the_input_side_only(lm, labels):
    g = graphs.grammar(lm, labels, backoff="#0")
    backs_off = g.labels == labels["#0"]
    assert backs_off.any()
    assert (g.aux_labels == g.labels.masked_fill(backs_off, 0)).all()
    assert (g.labels != 0).all()


def ctc_lattice(k2, icefall, labels, seed):
    """Two utterances of random frames, through a CTC topology whose tokens are the words."""
    import torch

    torch.manual_seed(seed)
    frames = (2 * torch.randn(2, 7, labels["#0"])).log_softmax(-1)
    frames[:, :, labels["<unk>"]] = -50
    topology = k2.arc_sort(k2.ctc_topo(labels["#0"] - 1))
    topology.lm_scores = topology.scores.clone()
    segments = torch.tensor([[0, 0, 7], [1, 0, 5]], dtype=torch.int32)
    return icefall.decode.get_lattice(frames, topology, segments, 20, 2.5, 30, 1000)


@pytest.mark.parametrize("seed", range(3))
def test_icefalls_rescoring_with_g_chooses_as_exact_rescoring_does(k2, icefall, labels, seed):
    # Backing off never pays in an unpruned interpolated model, so the two must agree.
    lm = lm_plugin.train(Corpus.of(TEXT))
    lattice, decode = ctc_lattice(k2, icefall, labels, seed), icefall.decode
    rescorer = graphs.Rescorer(lm_plugin.Scorer(lm), words=labels, scale=2.0)
    exact = [[labels[word] for word in hyps[0].text.split()] for hyps in rescorer.lattice(lattice)]
    assert exact != icefall.utils.get_texts(decode.one_best_decoding(lattice))

    nbest = decode.Nbest.from_lattice(lattice, 3000, nbest_scale=0.1)
    with pytest.raises(lm_plugin.LmPluginError, match="intersect"):
        rescorer.nbest(nbest)
    nbest = nbest.intersect(lattice)
    g, looped = graphs.grammar(lm, labels), graphs.grammar(lm, labels, self_loops=True)
    for best in (
        k2.index_fsa(nbest.fsa, rescorer.nbest(nbest).argmax()),
        decode.rescore_with_n_best_list(lattice, g, 3000, [2.0], 0.1)["lm_scale_2.0"],
        decode.rescore_with_whole_lattice(lattice, looped, [2.0])["lm_scale_2.0"],
    ):
        assert icefall.utils.get_texts(best) == exact


def test_lattice_and_nbest_rescoring_agree_under_adaptation(k2, icefall, lm, labels):
    scorer = lm_plugin.Scorer(lm, cache=True)
    rescorer = graphs.Rescorer(scorer, words=labels, scale=0.5, bonus=0.3, beam=50, max_paths=999)
    lattice, histories = ctc_lattice(k2, icefall, labels, 0), [scorer.read("K L K L"), None]
    nbest = icefall.decode.Nbest.from_lattice(lattice, 3000, nbest_scale=0.1).intersect(lattice)
    totals = rescorer.nbest(nbest, histories).tolist()
    for hyps, scores in zip(rescorer.lattice(lattice, 3, histories), totals):
        assert [hyp.score for hyp in hyps] == pytest.approx(sorted(scores)[::-1][:3], abs=1e-4)


def test_ragged_words_old_lm_scores_and_empty_lattices(k2, lm, labels):
    import torch

    fsa = k2.Fsa.from_str("0 1 5 -3\n1 2 6 -2\n2 3 -1 -1\n3")
    fsa.aux_labels = k2.RaggedTensor([[labels["A"], labels["B"]], [], [-1]])
    fsa.lm_scores = torch.tensor([-2.0, 0.0, -0.5])
    scorer = lm_plugin.Scorer(lm)
    rescorer = graphs.Rescorer(scorer, words=labels, scale=1.0, graph_scale=0.2)
    ((best,),) = rescorer.lattice(fsa)
    assert (best.text, best.score) == ("A B", pytest.approx(-3.5 - 0.5 + scorer.score("A B")))
    assert fsa.arcs.num_elements() == 3
    dead = k2.connect(k2.create_fsa_vec([k2.Fsa.from_str("0 1 2 0\n2 3 -1 0\n3")]))
    assert rescorer.lattice(dead) == [[]]
    with pytest.raises(lm_plugin.LmPluginError, match="label 99"):
        rescorer.lattice(k2.linear_fsa([99]))


@pytest.fixture
def unsure_transducer(labels, tmp_path):
    """A model whose logits are its frames, and frames that say A, then B or a little likelier L."""
    tokens = tmp_path / "tokens.txt"
    write_symbols(tokens, {word: label for word, label in labels.items() if label <= labels["#0"]})
    transducer = types.SimpleNamespace(
        context_size=2,
        predict=lambda contexts: np.zeros((len(contexts), 1), dtype=np.float32),
        join=lambda frames, _: frames,
    )
    model = TorchTransducer(types.SimpleNamespace(transducer=transducer, tokens=tokens))
    frames = np.full((12, labels["#0"]), -15, dtype=np.float32)
    frames[:, 0] = 0
    frames[3, labels["A"]] = frames[7, labels["B"]] = 12
    frames[7, labels["L"]] = 12.1
    return model, model.batch([frames]), tokens


@pytest.mark.parametrize("name", ["one_best", "nbest", "nbest_LG"])
def test_fast_beam_search_follows_the_graph(k2, beam_search, lm, labels, unsure_transducer, name):
    model, encoded, tokens = unsure_transducer
    paths = {} if name == "one_best" else {"num_paths": 50}

    def search(graph):
        function = getattr(beam_search, f"fast_beam_search_{name}")
        return function(model, graph, *encoded, **SEARCH, **paths)

    assert search(k2.trivial_graph(labels["#0"] - 1)) == [[labels["A"], labels["L"]]]
    graph = graphs.decoding_graph(lm, tokens, scale=0.5, token_bonus=0.2)
    assert search(graph) == [[labels["A"], labels["B"]]]


def test_fast_beam_search_with_nbest_rescoring(k2, beam_search, lm, labels, unsure_transducer):
    model, encoded, tokens = unsure_transducer
    words, trivial = list(labels), k2.trivial_graph(labels["#0"] - 1)
    speller = types.SimpleNamespace(decode=lambda ids: [" ".join(words[i] for i in x) for x in ids])
    best = beam_search.fast_beam_search_with_nbest_rescoring(
        *(model, trivial, *encoded),
        **SEARCH,
        ngram_lm_scale_list=[0, 0.5],
        num_paths=50,
        G=graphs.grammar(lm, labels),
        sp=speller,
        word_table=labels,
        oov_word="<unk>",
    )
    assert [speller.decode(ids) for ids in best.values()] == [["A L"], ["A B"]]
    lattice = beam_search.fast_beam_search(model, trivial, *encoded, **SEARCH)
    rescorer = graphs.Rescorer(lm_plugin.Scorer(lm), tokens=tokens, scale=0.5)
    assert [hyp.text for hyp in rescorer.lattice(lattice, nbest=2)[0]] == ["A B", "A L"]


def test_a_word_model_is_refused_as_a_graph_of_tokens(lm):
    with pytest.raises(lm_plugin.LmPluginError, match="not tokens"):
        graphs.decoding_graph(lm, {"<blk>": 0, "▁A": 1, "A": 2}, scale=0.1)
