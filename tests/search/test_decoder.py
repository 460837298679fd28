import itertools
import math
import sys
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pytest

import lm_plugin
from lm_plugin import Beam, Decoder, LmPluginError, LmPluginWarning, Scorer, Weights
from lm_plugin.evaluate.wer import measure
from lm_plugin.scoring.two_pass import surrounding_histories
from lm_plugin.text.corpus import Corpus
from tests.support.acoustic import TOKENS, TinyTransducer, noisy_frames, noisy_set
from tests.support.fusion import pieces_of
from tests.support.plain_search import PlainSearch, log_softmax
from tests.support.texts import markov_sentences

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

REFERENCES, FRAMES = noisy_set(markov_sentences(12, seed=1))


@pytest.fixture(scope="module")
def lodr():
    return Scorer(lm_plugin.train(Corpus.of(map(pieces_of, markov_sentences())), order=2))


def texts(lists):
    return {nbest.id: nbest.best for nbest in lists}


@pytest.mark.parametrize("recombine", [0, 2])
@pytest.mark.parametrize("fusion", ["none", "lm", "lodr"])
def test_the_search_equals_a_plain_one(acoustic, lm, lodr, fusion, recombine):
    transducer = getattr(acoustic, "transducer", None)
    scorer, lodr = Scorer(lm) if fusion != "none" else None, lodr if fusion == "lodr" else None
    weights = {
        "none": Weights(),
        "lm": Weights(0.6, 0.5, ilm_scale=0.3 if transducer else 0, blank_penalty=0.4),
        "lodr": Weights(0.6, 0.2, lodr_scale=0.3),
    }[fusion]
    beam = Beam(4, 7, math.inf, recombine)
    plain = PlainSearch(weights, beam, scorer, lodr, transducer)
    for nbest in Decoder(acoustic, scorer, lodr=lodr).decode(FRAMES, weights, beam):
        tokens, score = plain.search(FRAMES[nbest.id])[0]
        best = nbest.hyps[0]
        assert best.tokens.split() == [TOKENS[token] for token in tokens]
        assert best.score == pytest.approx(score, abs=1e-3)
        assert best.lm == pytest.approx(plain.fuse(tokens)[0] + plain.end(tokens), abs=1e-3)


def test_a_wide_ctc_beam_sums_every_alignment():
    frames = np.array(list(map(log_softmax, np.random.default_rng(0).standard_normal((5, 3)))))
    exact = defaultdict(float)
    for path in itertools.product(range(3), repeat=5):
        text = " ".join("_AB"[token] for token, _ in itertools.groupby(path) if token)
        exact[text] += np.exp(frames[range(5), path].sum())
    beam = Beam(threshold=math.inf)
    [nbest] = Decoder(["<blk>", "A", "B"]).decode({"u": frames}, beam=beam, nbest=99)
    assert {hyp.text: np.exp(hyp.score) for hyp in nbest.hyps} == pytest.approx(exact, rel=1e-5)
    assert [hyp.text for hyp in nbest.hyps] == sorted(exact, key=exact.get, reverse=True)


def test_the_lm_corrects_errors_and_the_threshold_costs_none(acoustic, lm):
    references, frames = noisy_set(markov_sentences(60, seed=2))
    decoder = Decoder(acoustic, Scorer(lm))
    fused, alone = texts(decoder.decode(frames)), texts(Decoder(acoustic).decode(frames))
    assert measure(references, fused).rate < 0.8 * measure(references, alone).rate
    unpruned = texts(decoder.decode(frames, beam=Beam(threshold=math.inf)))
    assert measure(unpruned, fused).rate < 1


def test_each_document_carries_its_own_recognised_history(acoustic, lm):
    scorer = Scorer(lm, cache=True)
    decoder, agenda = Decoder(acoustic, scorer), scorer.read("AB C AB C")
    histories = defaultdict(lambda: agenda)
    for nbest in decoder.decode(FRAMES, history=agenda):
        document, alone = nbest.id[0], {nbest.id: FRAMES[nbest.id]}
        assert decoder.decode(alone, history=histories[document]) == [nbest]
        assert decoder.decode(alone) != [nbest]
        histories[document] = scorer.read([nbest.best], histories[document])


@pytest.fixture(params=["threads", "processes"])
def workers(request, monkeypatch):
    """Each way of using several cores, even for little work and beside pytest's own threads."""
    if request.param == "processes" and sys.platform != "linux":
        pytest.skip("only Linux forks")
    monkeypatch.setattr("lm_plugin.search.scheduling._LEAST_FRAMES", 1)
    monkeypatch.setattr("lm_plugin.search.batch.can_fork", lambda: request.param == "processes")
    monkeypatch.setattr("lm_plugin.search.batch.OnnxTransducer", TinyTransducer)


@pytest.mark.usefixtures("workers")
def test_normalisers_are_shared_between_workers(lm):
    _, frames = noisy_set(markov_sentences(80, seed=3), per_document=2)
    scorers = [Scorer(lm, cache=True) for _ in range(2)]
    for threads, scorer in enumerate(scorers, 1):
        Decoder(TOKENS, scorer).decode(frames, threads=threads)
    alone, together = (scorer.statistics() for scorer in scorers)
    assert together["entries"] == pytest.approx(alone["entries"], rel=0.02)
    assert together["hits"] == pytest.approx(alone["hits"], rel=0.02)


@pytest.mark.usefixtures("workers")
def test_results_depend_on_neither_threads_nor_company(acoustic, lm, monkeypatch):
    _, frames = noisy_set(markov_sentences(160, seed=3), per_document=2)
    decoder = Decoder(acoustic, Scorer(lm, cache=True))
    together = decoder.decode(frames, nbest=2, threads=1)
    assert decoder.decode(frames, nbest=2, threads=3) == together
    monkeypatch.setattr("lm_plugin.search.batch._CTC_HYPOTHESES", 500)
    assert decoder.decode(frames, nbest=2, threads=2) == together
    assert decoder.decode(dict(list(frames.items())[-4:]), nbest=2) == together[-4:]


def test_a_transducer_may_return_any_floats(lm):
    class Frozen(TinyTransducer):
        def join(self, frames, predictions):
            logits = np.asfortranarray(super().join(frames, predictions), np.float64)
            logits.flags.writeable = False
            return logits

    weights = Weights(0.3, ilm_scale=0.2, blank_penalty=0.5)
    usual, odd = (Decoder(model, Scorer(lm)) for model in (TinyTransducer(), Frozen()))
    assert odd.decode(FRAMES, weights) == usual.decode(FRAMES, weights)


def test_a_second_pass_adapts_to_the_other_utterances(lm):
    scorer = Scorer(lm, cache=True)
    assert surrounding_histories(scorer, ["A", "B", "C", "D"])[1] == scorer.read(["D", "C", "A"])
    decoder, frames = Decoder(TOKENS, scorer), dict(list(FRAMES.items())[:4])
    histories = surrounding_histories(scorer, list(texts(decoder.decode(frames)).values()))
    expected = [
        decoder.decode({name: frames[name]}, history=h)[0] for name, h in zip(frames, histories)
    ]
    assert decoder.decode(frames, two_pass=True) == expected


def test_a_map_sets_the_documents_and_their_order(lm):
    decoder = Decoder(TOKENS, Scorer(lm, cache=True))
    frames = {"a": FRAMES["0-1"], "b": FRAMES["0-0"]}
    mapped = decoder.decode(frames, documents={"b": "talk", "a": "talk"})
    assert [nbest.hyps for nbest in mapped] == [nbest.hyps for nbest in decoder.decode(FRAMES)[:2]]


def test_ids_that_put_no_utterances_together_are_announced(lm):
    cuts = {f"{name}-{index}": FRAMES[name] for index, name in enumerate(FRAMES)}
    decoder = Decoder(TOKENS, Scorer(lm, cache=True))
    with pytest.warns(LmPluginWarning, match="give a document map"):
        decoder.decode(cuts)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        decoder.decode(FRAMES)
        decoder.decode(cuts, documents={name: name for name in cuts})
        Decoder(TOKENS, Scorer(lm)).decode(cuts)


def test_an_utterance_may_be_empty_or_long(acoustic):
    long = " ".join(markov_sentences(60))
    frames = {"empty": np.empty((0, len(TOKENS))), "long": noisy_frames(long, clarity=20)}
    assert texts(Decoder(acoustic).decode(frames)) == {"empty": "", "long": long}


class Repeated(Mapping):
    """One long document, whose frames exist only while they are searched."""

    def __init__(self, count):
        self.count, self.frames = count, np.tile(noisy_frames("", clarity=20), (40, 1))

    def __len__(self):
        return self.count

    def __iter__(self):
        return (f"talk-{index}" for index in range(self.count))

    def __getitem__(self, name):
        return self.frames.copy()


def test_memory_grows_only_by_the_results(lm):
    decoder, peaks = Decoder(TOKENS, Scorer(lm, cache=True)), []
    for count in (1, 10, 60):
        tracemalloc.start()
        decoder.decode(Repeated(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 50 < Repeated(1).frames.nbytes / 4


def test_a_high_oov_rate_is_announced(lm):
    _, frames = noisy_set(["FERRY QUAY A"] * 40, clarity=40)
    with pytest.warns(LmPluginWarning, match="does not know 67%"):
        Decoder(TOKENS, Scorer(lm)).decode(frames)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (FRAMES["0-0"].T, "columns, but there are 57 tokens"),
        (np.exp(FRAMES["0-0"]), "give their logarithms"),
        (FRAMES["0-0"] * np.nan, "NaN"),
        (FRAMES["0-0"][0], "a frame a row"),
        (FRAMES["0-0"] - np.inf, "no usable score"),
    ],
)
@pytest.mark.usefixtures("workers")
def test_bad_frames_are_refused_by_name_from_any_worker(frames, cause):
    many = {f"good{index}": FRAMES["0-1"] for index in range(200)}
    with pytest.raises(LmPluginError, match=f"utterance odd: .*{cause}"):
        Decoder(TOKENS).decode({**many, "odd": frames}, threads=2)


def test_settings_that_cannot_apply_are_refused(lm, lodr):
    short = TinyTransducer()
    short.tokens = TOKENS[:-1]
    for attempt, cause in (
        (lambda: Decoder(short), "56 tokens, but the .* scores 57"),
        (lambda: Decoder(["A", "B"]).decode({"u": np.zeros((1, 2))}), "has no blank"),
        (lambda: Decoder(TOKENS, lodr=lodr), "needs that LM too"),
        (lambda: Decoder(TOKENS).decode({}, Weights(0.3)), "lm_scale needs an LM"),
        (lambda: Decoder(TOKENS).decode({}, Weights(ilm_scale=0.3)), "needs a transducer"),
        (lambda: Decoder(TOKENS, Scorer(lm)).decode({}, two_pass=True), "a model that adapts"),
        (lambda: Weights(math.nan), "finite"),
        (lambda: Weights(lodr_scale=-0.2), "drop the minus sign"),
        (lambda: Beam(0), "from 1 to"),
        (lambda: Beam(threshold=1e-9), "at least 0.01"),
        (lambda: Decoder(TOKENS, lm), "scorer must be an lm_plugin.Scorer"),
        (lambda: Decoder(TOKENS).decode({}, beam=8), "beam must be an lm_plugin.Beam"),
        (lambda: Decoder(TOKENS).decode({}, nbest=5000), "nbest must be"),
        (lambda: Decoder(TOKENS).decode({}, threads=-1), "threads must be"),
        (lambda: Decoder(TOKENS).decode(FRAMES["0-0"][0]), "map utterance ids"),
        (lambda: Decoder(TOKENS).decode({}, nbest=2, endpoints=True), "leave out the endpoints"),
        (lambda: Decoder(TOKENS).decode({1: FRAMES["0-0"]}), "map utterance ids"),
    ):
        with pytest.raises(LmPluginError, match=cause):
            attempt()


def test_real_speech_decodes_the_same_alone_and_in_a_batch(data, tmp_path):
    pytest.importorskip("onnxruntime")
    model = lm_plugin.AcousticModel(data / "zipformer")
    chapter = data / "speech/tune/1089/134686"
    listing = tmp_path / "wav.scp"
    listing.write_text("".join(f"{n} {chapter}/1089-134686-000{n}.opus\n" for n in (1, 3)))
    frames = lm_plugin.encode_audio(listing, model, tmp_path / "cache")
    decoder, weights = Decoder(model), Weights(ilm_scale=0.1)
    both = decoder.decode(frames, weights)
    assert both[1].best.endswith("GOOD IN YOUR MIND")
    assert decoder.decode({"3": frames["3"]}, weights) == both[1:]
