"""With the same settings, our searches return what icefall's unmodified ones do."""

import pytest

import lm_plugin
from lm_plugin import Beam, Decoder, Scorer, Weights
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.tokens.table import token_symbols
from lm_plugin.text.transcripts import read_transcripts
from tests.support.acoustic import TOKENS, TinyTransducer, noisy_set
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

_, FRAMES = noisy_set(markov_sentences(24, seed=1), clarity=5)
FUSED = Weights(lm_scale=0.4, token_bonus=0.7)


def graph_of(scorer, tokens):
    from lm_plugin.integrations.icefall import context_graph

    return scorer and context_graph(
        scorer, tokens, scale=FUSED.lm_scale, token_bonus=FUSED.token_bonus
    )


def torch_model(acoustic):
    from lm_plugin.integrations.icefall.torch_transducer import TorchTransducer

    return TorchTransducer(acoustic)


def our_tokens(decoder, symbols, frames, weights, beam):
    best = {nbest.id: nbest.hyps[0] for nbest in decoder.decode(frames, weights, beam)}
    return [[symbols.index(token) for token in best[name].tokens.split()] for name in frames]


@pytest.fixture(scope="module", params=["no LM", "LM"])
def scorer(request):
    return Scorer(lm_plugin.train(Corpus.of(markov_sentences()))) if request.param == "LM" else None


@pytest.mark.parametrize(("size", "penalty"), [(1, 0), (4, 0), (8, 0.5)])
def test_modified_beam_search(beam_search, scorer, size, penalty):
    acoustic = TinyTransducer()
    model, graph = torch_model(acoustic), graph_of(scorer, TOKENS)
    theirs = beam_search.modified_beam_search(
        model, *model.batch(list(FRAMES.values())), graph, size, blank_penalty=penalty
    )
    weights = Weights(**{**vars(FUSED if scorer else Weights()), "blank_penalty": penalty})
    beam = Beam.like_icefall(size)
    assert our_tokens(Decoder(acoustic, scorer), TOKENS, FRAMES, weights, beam) == theirs


@pytest.mark.parametrize("size", [1, 4])
def test_ctc_prefix_beam_search(icefall, scorer, size):
    batch = torch_model(TinyTransducer()).batch(list(FRAMES.values()))
    search = icefall.decode.ctc_prefix_beam_search_shallow_fussion
    theirs = search(*batch, beam=size, context_graph=graph_of(scorer, TOKENS))
    weights, beam = FUSED if scorer else Weights(), Beam.like_icefall(size, transducer=False)
    assert our_tokens(Decoder(TOKENS, scorer), TOKENS, FRAMES, weights, beam) == theirs


def test_modified_beam_search_on_real_speech(beam_search, data, tmp_path):
    pytest.importorskip("onnxruntime")
    acoustic = lm_plugin.AcousticModel(data / "zipformer")
    frames = lm_plugin.encode_audio(data / "speech/eval/5142/36586", acoustic, tmp_path)
    text = read_transcripts(data / "transcripts/dev-clean.txt").values()
    model, symbols = torch_model(acoustic), token_symbols(acoustic.tokens)
    for scorer, weights in ((None, Weights()), (Scorer(lm_plugin.train(Corpus.of(text))), FUSED)):
        batch = model.batch(list(frames.values()))
        theirs = beam_search.modified_beam_search(model, *batch, graph_of(scorer, symbols), beam=8)
        decoder = Decoder(acoustic, scorer)
        assert our_tokens(decoder, symbols, frames, weights, Beam.like_icefall(8)) == theirs


@pytest.mark.parametrize("size", [1, 4, 8])
def test_beam_search_gives_icefalls_hypotheses_and_timestamps(beam_search, scorer, size):
    from lm_plugin.integrations import icefall

    model = torch_model(TinyTransducer())
    batch, weights = model.batch(list(FRAMES.values())), FUSED if scorer else Weights()
    theirs = beam_search.modified_beam_search(
        model, *batch, graph_of(scorer, TOKENS), size, return_timestamps=True
    )
    search = icefall.beam_search(
        scorer, TOKENS, model, weights=weights, beam=Beam.like_icefall(size)
    )
    ours = search(*batch, return_timestamps=True)
    assert (ours.hyps, ours.timestamps) == (theirs.hyps, theirs.timestamps)


def test_timestamps_on_real_speech_with_icefalls_modules(beam_search, icefall_root, data, tmp_path):
    pytest.importorskip("onnx")
    from lm_plugin.integrations import icefall
    from recipes.icefall import torch_model as recipe

    acoustic = lm_plugin.AcousticModel(data / "zipformer")
    frames = lm_plugin.encode_audio(data / "speech/eval/5142/36586", acoustic, tmp_path)
    model = recipe.torch_model(icefall_root, data / "zipformer").requires_grad_(False)
    batch = torch_model(acoustic).batch(list(frames.values()))
    theirs = beam_search.modified_beam_search(model, *batch, beam=8, return_timestamps=True)
    search = icefall.beam_search(None, acoustic.tokens, model, beam=Beam.like_icefall(8))
    ours = search(*batch, return_timestamps=True)
    assert (ours.hyps, ours.timestamps) == (theirs.hyps, theirs.timestamps)
