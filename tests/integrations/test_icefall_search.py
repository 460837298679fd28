"""``icefall.beam_search`` against the search of ``lm-plugin decode``, on simulated speech."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from lm_plugin import Beam, Decoder, LmPluginError, LmPluginWarning, Weights
from lm_plugin.integrations import icefall
from lm_plugin.integrations.icefall.onednn import OnednnJoiner
from tests.support.acoustic import TOKENS, TinyTransducer, noisy_frames, noisy_set, tokens_of
from tests.support.fusion import FRAMES, REFERENCES, token_scorer, word_scorer

torch = pytest.importorskip("torch")

from tests.support.torch_transducer import (  # noqa: E402
    EXTRA_COLUMNS,
    SimulatedGpu,
    padded,
    torch_transducer,
)

pytestmark = pytest.mark.filterwarnings("ignore:the (LM does not know|default spellings)")

KINDS = pytest.mark.parametrize("kind", ["transducer", "ctc"])
SIMULATES_A_GPU = pytest.mark.skipif(
    torch.__version__ < "2", reason="the simulated GPU cannot see all of torch 1's operations"
)
# With these a cache changes the results, so a wrong history shows.
STRONG = Weights(lm_scale=2.0, token_bonus=4.0)


def search_of(kind, scorer, **options):
    model = torch_transducer() if kind == "transducer" else None
    return icefall.beam_search(scorer, TOKENS, model, **options)


def batch_of(kind, names=FRAMES):
    return padded([FRAMES[name] for name in names], EXTRA_COLUMNS * (kind == "transducer"))


def decoded(kind, scorer, weights=None, beam=None, lodr=None, **options):
    """The token ids and the frames that ``Decoder`` gives, by utterance."""
    decoder = Decoder(TinyTransducer() if kind == "transducer" else TOKENS, scorer, lodr=lodr)
    best = {each.id: each.hyps[0] for each in decoder.decode(FRAMES, weights, beam, **options)}
    tokens = {name: list(map(TOKENS.index, hyp.tokens.split())) for name, hyp in best.items()}
    return tokens, {name: hyp.token_frames for name, hyp in best.items()}


class IcefallStream:
    """What the search uses of icefall's ``DecodeStream``."""

    def __init__(self, name):
        self.id, self.hyps, self.done = name, object(), False
        self.unread = torch.tensor(FRAMES[name])

    def chunk(self, size):
        frames, self.unread = self.unread[:size], self.unread[size:]
        self.done = not len(self.unread)
        return frames

    def best(self):
        return self.hyps.get_most_probable(length_norm=True)


def streamed(search, names, place=lambda chunks: chunks):
    """Streams side by side, in chunks of up to five frames."""
    streams = list(map(IcefallStream, names))
    while live := [stream for stream in streams if not stream.done]:
        size = min(5, *(len(stream.unread) for stream in live))
        search.advance(place(torch.stack([stream.chunk(size) for stream in live])), live)
    return {stream.id: stream.best() for stream in streams}


@KINDS
@pytest.mark.parametrize(
    ("scorer", "options"),
    [
        (None, {}),
        (word_scorer, {}),
        (token_scorer, {"beam": Beam(3, threshold=2.0)}),
        (word_scorer, {"beam": Beam.like_icefall(4)}),
        (word_scorer, {"beam": Beam(64, threshold=math.inf)}),
        (word_scorer, {"weights": Weights(0.6, -0.5, blank_penalty=1.5, word_bonus=2.0)}),
        (word_scorer, {"weights": Weights(0.6, blank_penalty=-3.0), "beam": Beam(2)}),
        (word_scorer, {"hotwords": {"Z Y": 20.0}}),
    ],
)
def test_it_gives_the_hypotheses_and_the_times_of_decode(kind, scorer, options):
    scorer = scorer and scorer()
    found = search_of(kind, scorer, **options)(*batch_of(kind), return_timestamps=True)
    tokens, frames = decoded(kind, scorer, **options)
    assert dict(zip(FRAMES, found.hyps)) == tokens
    assert dict(zip(FRAMES, found.timestamps)) == frames
    assert list(map(len, found.scores)) == list(map(len, found.hyps))


def test_named_weights_change_the_defaults_one_by_one():
    lodr = token_scorer(2)
    search = search_of("transducer", word_scorer(), lodr=lodr, lodr_scale=0.9, beam=4)
    defaults = Decoder(TinyTransducer(), word_scorer(), lodr=lodr).default_weights
    assert search.weights == Weights(**{**vars(defaults), "lodr_scale": 0.9})
    expected = decoded("transducer", word_scorer(), search.weights, Beam(4), lodr)[0]
    assert search(*batch_of("transducer")) == list(expected.values())


@KINDS
def test_the_beam_and_the_weights_can_be_set_later(kind):
    search = search_of(kind, word_scorer())
    search.beam, search.weights = 2, STRONG
    expected = decoded(kind, word_scorer(), STRONG, Beam(2))[0]
    assert search(*batch_of(kind)) == list(expected.values())
    with pytest.raises(LmPluginError, match="must be an lm_plugin"):
        search.weights = 0.5


def test_a_small_cache_of_contexts_changes_nothing(monkeypatch):
    monkeypatch.setattr("lm_plugin.integrations.icefall.context_cache._CACHE_BYTES", 5000)
    found = search_of("transducer", word_scorer())(*batch_of("transducer"))
    assert found == list(decoded("transducer", word_scorer())[0].values())


@pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="this torch has no oneDNN")
@pytest.mark.parametrize(("activation", "uses_onednn"), [(torch.tanh, True), (torch.sin, False)])
def test_a_large_batch_goes_through_onednn_if_the_joiner_can(activation, uses_onednn):
    layer, layouts = torch.nn.Linear(8, 5), []

    def join(frames, predictions):
        layouts.append(frames.is_mkldnn)
        return layer(activation(frames + predictions))

    joiner, inputs = OnednnJoiner(join, torch), torch.randn(2, 70, 1, 1, 8)
    with torch.no_grad():
        expected, _, found = join(*inputs), joiner(*inputs), joiner(*inputs)
    assert torch.allclose(found, expected, atol=1e-5)
    assert layouts[-1] == uses_onednn


def test_the_cache_of_contexts_follows_the_model_and_the_weights():
    model, batch = torch_transducer(), batch_of("transducer")
    search = icefall.beam_search(word_scorer(), TOKENS, model, ilm_scale=0)
    before = search(*batch)
    model.decoder.biases.data.mul_(-3)
    assert search(*batch) != before
    assert search(*batch) == icefall.beam_search(word_scorer(), TOKENS, model, ilm_scale=0)(*batch)
    search.weights = weights = Weights(lm_scale=0.5, ilm_scale=1.0)
    fresh = icefall.beam_search(word_scorer(), TOKENS, model, weights=weights)
    assert search(*batch) == fresh(*batch)


@pytest.fixture
def _noisier_frames(monkeypatch):
    """Noisy enough that a history changes some of the hypotheses."""
    monkeypatch.setitem(globals(), "FRAMES", noisy_set(list(REFERENCES.values()), clarity=4)[1])


@pytest.mark.usefixtures("_noisier_frames")
@KINDS
@pytest.mark.parametrize("batch_size", [3, 16])
def test_each_document_keeps_its_history_from_batch_to_batch(kind, batch_size):
    scorer = word_scorer(cache=True)
    search, names = search_of(kind, scorer, weights=STRONG), icefall.reading_order(FRAMES)
    expected = decoded(kind, scorer, STRONG)[0]
    # The second round is a set that is decoded again, which must not know its own words.
    for _ in range(2):
        found = {}
        for first in range(0, len(names), batch_size):
            ids = names[first : first + batch_size][::-1]
            found.update(zip(ids, search(*batch_of(kind, ids), ids=ids)))
        assert found == expected
    assert search(*batch_of(kind)) != list(expected.values())


@pytest.mark.usefixtures("_noisier_frames")
def test_documents_start_from_the_given_history():
    scorer = word_scorer(cache=True)
    history = scorer.read(["Z Y X"] * 30)
    search = search_of("ctc", scorer, weights=STRONG, history=history)
    primed = search(*batch_of("ctc"), ids=list(FRAMES))
    assert primed == list(decoded("ctc", scorer, STRONG, history=history)[0].values())
    search.reset()
    assert search(*batch_of("ctc"), ids=list(FRAMES)) != primed


def test_a_sampler_out_of_reading_order_is_reported():
    search = search_of("ctc", word_scorer(cache=True))
    search(*batch_of("ctc", ["0-2"]), ids=["0-2"])
    with pytest.warns(LmPluginWarning, match="0-1 comes after a later utterance"):
        search(*batch_of("ctc", ["0-1"]), ids=["0-1"])


def test_ids_that_name_no_documents_are_reported():
    search = search_of("ctc", word_scorer(cache=True))
    with pytest.warns(LmPluginWarning, match="give documents="):
        search(*batch_of("ctc", ["0-1", "0-2"]), ids=["BAC009S0764W0121", "BAC009S0764W0122"])


def test_streams_give_the_whole_utterances_results():
    best = streamed(search_of("transducer", word_scorer()), FRAMES)
    tokens, frames = decoded("transducer", word_scorer())
    assert {name: hyp.ys for name, hyp in best.items()} == {n: [-1, 0, *tokens[n]] for n in tokens}
    assert {name: hyp.timestamp for name, hyp in best.items()} == frames


def test_a_stream_has_a_result_after_each_chunk_and_none_after_its_end():
    search, stream = search_of("transducer", word_scorer()), IcefallStream("0-0")
    stream.unread = torch.tensor(noisy_frames("A B", clarity=20))
    search.advance(stream.chunk(2)[None], [stream])
    assert stream.best().ys[2:] == tokens_of("A")
    search.advance(chunk := stream.chunk(99)[None], [stream])
    assert stream.best().ys[2:] == tokens_of("A B")
    with pytest.raises(LmPluginError, match="is done"):
        search.advance(chunk, [stream])


def test_streams_in_turn_carry_the_history_and_streams_side_by_side_warn():
    scorer, names = word_scorer(cache=True), list(FRAMES)
    search = search_of("transducer", scorer, weights=STRONG)
    found = {name: streamed(search, [name])[name].ys[2:] for name in names}
    assert found == decoded("transducer", scorer, STRONG)[0]
    with pytest.warns(LmPluginWarning, match="--num-decode-streams 1"):
        streamed(search, names[:2])


@SIMULATES_A_GPU
@KINDS
@pytest.mark.parametrize("beam", [Beam(2, threshold=3.0), Beam.like_icefall(2)])
def test_only_candidates_leave_the_device_and_no_tensor_is_made_on_another(kind, beam):
    model, (batch, lengths) = torch_transducer(), batch_of(kind)
    with SimulatedGpu(batch, lengths, *model.parameters()) as gpu:
        given = model if kind == "transducer" else None
        found = icefall.beam_search(word_scorer(), TOKENS, given, beam=beam)(batch, lengths)
    assert found == list(decoded(kind, word_scorer(), beam=beam)[0].values())
    # The lengths come first. CTC output is also checked for being probabilities.
    assert len(gpu.transfers) == 1 + (lengths.max() if kind == "transducer" else 2)
    rows_per_frame = beam.size if kind == "transducer" else 1
    scores_on_the_device = rows_per_frame * lengths.sum() * len(TOKENS)
    assert sum(gpu.transfers) < scores_on_the_device / 2


@SIMULATES_A_GPU
def test_streams_and_the_hook_keep_to_the_device_too():
    model, names = torch_transducer(), list(FRAMES)[:2]
    expected = streamed(search_of("transducer", word_scorer()), names)
    with SimulatedGpu(*model.parameters()) as gpu:
        search = icefall.beam_search(word_scorer(), TOKENS, model)
        assert streamed(search, names, lambda chunks: chunks.to(gpu.DEVICE)) == expected
        graph = icefall.context_graph(word_scorer(), TOKENS, transducer=model)
        assert math.isfinite(graph.forward_one_step(graph.root, 4)[0])


@SIMULATES_A_GPU
def test_the_simulated_gpu_catches_a_tensor_that_was_not_moved(monkeypatch):
    send = "lm_plugin.integrations.icefall.device_joiner.DeviceJoiner._send"
    monkeypatch.setattr(send, lambda _, array: torch.from_numpy(array))
    model, batch = torch_transducer(), batch_of("transducer")
    with SimulatedGpu(*model.parameters()), pytest.raises(AssertionError, match="both devices"):
        icefall.beam_search(None, TOKENS, model)(*batch)


@KINDS
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float64])
def test_the_model_keeps_its_dtype(kind, dtype):
    model = torch_transducer() if kind == "transducer" else None
    search = icefall.beam_search(word_scorer(), TOKENS, model)
    batch, lengths = padded([noisy_frames("A B C", clarity=20)], EXTRA_COLUMNS * bool(model))
    if model:
        model.to(dtype)
    assert search(batch.to(dtype).requires_grad_(), lengths) == [tokens_of("A B C")]


@KINDS
def test_empty_utterances_and_batches(kind):
    search, (batch, lengths) = search_of(kind, word_scorer()), batch_of(kind)
    assert search(batch[:2], [0, int(lengths[1])]) == [[], search(batch, lengths)[1]]
    assert search(batch[:1, :0], [0]) == [[]]
    assert search(batch[:0], lengths[:0], ids=[]) == []


@KINDS
def test_nan_is_refused_by_the_utterances_name(kind):
    batch, lengths = batch_of(kind)
    batch[5, 2] = math.nan
    with pytest.raises(LmPluginError, match="utterance 1-1"):
        search_of(kind, word_scorer())(batch, lengths, ids=list(FRAMES))


def test_a_wrapped_model_and_one_without_a_joiner():
    wrapped = SimpleNamespace(module=torch_transducer())
    found = icefall.beam_search(None, TOKENS, wrapped)(*batch_of("transducer"))
    assert found == list(decoded("transducer", None)[0].values())
    found = icefall.beam_search(None, TOKENS, SimpleNamespace(ctc_output=None))(*batch_of("ctc"))
    assert found == list(decoded("ctc", None)[0].values())


def test_a_blank_that_the_table_does_not_list():
    batch, lengths = batch_of("ctc")
    search = icefall.beam_search(word_scorer(), TOKENS[1:], blank=len(TOKENS) - 1)
    expected = decoded("ctc", word_scorer())[0].values()
    assert search(batch.roll(-1, 2), lengths) == [[token - 1 for token in hyp] for hyp in expected]


BATCH, LENGTHS = batch_of("transducer")
CTC_BATCH = batch_of("ctc")[0]


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda: search_of("transducer", None)(CTC_BATCH, LENGTHS), "before joiner.encoder_proj"),
        (lambda: search_of("transducer", None)(BATCH, 4 * LENGTHS), "not those of the features"),
        (lambda: search_of("transducer", None)(BATCH, LENGTHS[1:]), "as many whole lengths"),
        (lambda: search_of("transducer", None)(BATCH[0], LENGTHS), "utterances, frames, width"),
        (lambda: search_of("transducer", None)(BATCH, LENGTHS, ["a-1"]), "as many ids"),
        (lambda: search_of("ctc", None)(BATCH, LENGTHS), "columns"),
        (lambda: search_of("ctc", None)(CTC_BATCH.exp(), LENGTHS), "give their logarithms"),
        (lambda: search_of("ctc", None).advance(BATCH, []), "need a transducer"),
        (lambda: search_of("transducer", None).advance(BATCH[:1], [object()]), "another search"),
        (lambda: search_of("ctc", None, lm_scale=0.3), "lm_scale needs an LM"),
        (lambda: search_of("ctc", word_scorer(), ilm_scale=0.3), "needs a transducer"),
        (lambda: search_of("ctc", None, beam=0), "beam size"),
        (lambda: search_of("ctc", None, weights=0.3), "lm_plugin.Weights"),
        (lambda: icefall.beam_search(None, TOKENS, "exp/epoch-30.pt"), "must be the model"),
        (lambda: icefall.beam_search(None, TOKENS[:9], torch_transducer()), "9"),
        (
            lambda: search_of("ctc", word_scorer(cache=True))(CTC_BATCH[:2], [1, 1], ["a-1"] * 2),
            "in the batch twice",
        ),
    ],
)
def test_mistakes_are_refused(mistake, cure):
    with pytest.raises(LmPluginError, match=cure):
        mistake()


def test_arrays_do_as_well_as_tensors():
    search = search_of("transducer", None)
    assert search(np.asarray(BATCH), LENGTHS.tolist()) == search(BATCH, LENGTHS)
