"""Streams, on simulated frames."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lm_plugin
from lm_plugin import Decoder, EndpointRule, LmPluginError, LmPluginWarning, Scorer
from tests.support.acoustic import TOKENS, noisy_frames
from tests.support.texts import markov_sentences

STEP = 0.04
SENTENCES = [text for text in markov_sentences(60, seed=5) if len(text.split()) > 2]
SHORT_RULES = [EndpointRule(True, 0.4), EndpointRule(False, 0.8), EndpointRule(False, 0, 1.5)]


def silence(seconds):
    return np.tile(noisy_frames("", clarity=30), (round(seconds / STEP), 1))


def recording(sentences, pause, clarity=6.0):
    spoken = (noisy_frames(text, seed, clarity) for seed, text in enumerate(sentences))
    return np.concatenate([part for frames in spoken for part in (frames, silence(pause))])


def in_full(lists):
    return [[(hyp, hyp.words, hyp.token_frames) for hyp in nbest.hyps] for nbest in lists]


def chunks_of(frames, cuts):
    return np.split(frames, sorted(round(cut * len(frames)) for cut in cuts))


@pytest.fixture(scope="module")
def decoder(acoustic, lm):
    return Decoder(acoustic, Scorer(lm, cache=True), seconds_per_frame=STEP)


cuts = st.lists(st.floats(0, 1), max_size=12)


@given(seed=st.integers(0, 1000), cuts=cuts, nbest=st.sampled_from([1, 3]))
def test_any_chunking_gives_the_whole_utterance_s_result(decoder, seed, cuts, nbest):
    frames = noisy_frames(SENTENCES[seed % len(SENTENCES)], seed, clarity=5)
    options = {"nbest": nbest, "hotwords": ["AB C"] * (seed % 2)}
    stream, stable = decoder.stream(**options), [""]
    for chunk in chunks_of(frames, cuts):
        assert stream.accept(chunk) == []
        partial = stream.partial
        assert partial.text.split()[: len(partial.stable.split())] == partial.stable.split()
        stable.append(partial.stable)
    result = stream.finish()
    assert in_full([result]) == in_full(decoder.decode({"u": frames}, **options))
    for earlier, later in zip(stable, [*stable[1:], result.best]):
        assert later.split()[: len(earlier.split())] == earlier.split()


@settings(max_examples=8)
@given(first=st.integers(0, 20), cuts=cuts)
def test_endpoints_depend_on_no_chunking_and_match_decode_s(decoder, first, cuts):
    frames = recording([" ".join(SENTENCES[first : first + 4]), *SENTENCES[:2]], pause=1.4)
    results = []
    for chunks in ([frames], chunks_of(frames, cuts)):
        stream = decoder.stream(endpoints=SHORT_RULES)
        results.append([nbest for chunk in chunks for nbest in stream.accept(chunk)])
        results[-1] += stream.drain()
    assert in_full(results[0]) == in_full(results[1])
    [joined] = decoder.decode({"u": frames}, endpoints=SHORT_RULES)
    assert joined.hyps[0].words == [word for nbest in results[0] for word in nbest.hyps[0].words]
    assert joined.best == " ".join(nbest.best for nbest in results[0])


def test_stable_words_survive_a_cut_by_length(decoder):
    frames = noisy_frames(" ".join(SENTENCES[:8]), clarity=7)
    stream, stable, ended = decoder.stream(endpoints=SHORT_RULES), [], 0
    for frame in frames:
        for nbest in stream.accept(frame):
            assert nbest.best.split()[: len(stable)] == stable
            ended += 1
        stable = stream.partial.stable.split()
    assert ended > 2


def test_a_cut_by_length_changes_neither_words_nor_score(decoder):
    frames = {"u": noisy_frames(" ".join(SENTENCES[:12]), clarity=14)}
    [whole] = decoder.decode(frames)
    [cut] = decoder.decode(frames, endpoints=[EndpointRule(False, 0, 2.0)])
    assert (cut.best, cut.hyps[0].token_frames) == (whole.best, whole.hyps[0].token_frames)
    assert cut.hyps[0].score == pytest.approx(whole.hyps[0].score, abs=0.01)


def test_sherpa_s_rules_end_an_utterance_after_its_silence(decoder):
    stream = decoder.stream(endpoints=True, name="call")
    assert stream.accept(silence(6)) == []
    assert stream.accept(noisy_frames("A B", clarity=30)) == []
    last_token = stream.partial.hypothesis.token_frames[-1]
    heard = len(silence(6)) + len(noisy_frames("A B"))
    assert stream.accept(silence((last_token + 30 - heard) * STEP)) == []
    [ended] = stream.accept(silence(STEP))
    assert (ended.id, ended.best, stream.partial.text) == ("call-1", "A B", "")
    assert ended.hyps[0].words[0].start == pytest.approx(6 + STEP)


def test_history_carries_across_endpoints_and_finish(decoder, lm):
    frames = {f"talk-{n}": noisy_frames(text, n) for n, text in enumerate(SENTENCES[:3])}
    stream, finished = decoder.stream(), []
    for matrix in frames.values():
        stream.accept(matrix)
        finished.append(stream.finish())
    assert in_full(finished) == in_full(decoder.decode(frames))

    stream = decoder.stream(endpoints=True)
    ended = stream.accept(recording(SENTENCES[:3], pause=4, clarity=30))
    assert [nbest.best for nbest in ended] == SENTENCES[:3]
    assert stream.history == Scorer(lm, cache=True).read(SENTENCES[:3])


def test_streams_in_a_batch_give_what_they_give_alone(decoder):
    rng = np.random.default_rng(0)
    sources = [recording(SENTENCES[n : n + 3], pause=0.6) for n in range(5)]
    options = [{"endpoints": SHORT_RULES, "hotwords": ["C AB"] * (n == 4)} for n in range(5)]
    alone = []
    for frames, own in zip(sources, options):
        stream = decoder.stream(**own)
        alone.append([*stream.accept(frames), stream.finish()])
    unread = {decoder.stream(**own): frames for frames, own in zip(sources, options)}
    together = {stream: [] for stream in unread}
    while any(map(len, unread.values())):
        sizes = {stream: rng.integers(25) for stream in unread if rng.random() < 0.8}
        chunks = {stream: unread[stream][:size] for stream, size in sizes.items()}
        for stream, ended in decoder.advance(chunks).items():
            together[stream] += ended
            unread[stream] = unread[stream][sizes[stream] :]
    for (stream, ended), expected in zip(together.items(), alone):
        assert in_full([*ended, stream.finish()]) == in_full(expected)


def test_hotwords_change_between_utterances(decoder):
    frames, stream = noisy_frames("A B", clarity=12), decoder.stream()
    stream.accept(frames)
    stream.hotwords = {"B": 3.0}
    first = stream.finish().hyps[0]
    stream.history = None
    stream.accept(frames)
    assert stream.finish().hyps[0].lm == pytest.approx(first.lm + 3)


def test_a_bad_chunk_is_refused_and_changes_nothing(decoder):
    frames, stream, other = noisy_frames("A B"), decoder.stream(name="call"), decoder.stream()
    stream.accept(frames[:3])
    for bad, cause in ((frames[:, :9], "9 columns"), (frames * np.nan, "NaN"), ("A", "floats")):
        with pytest.raises(LmPluginError, match=f"call: .*{cause}"):
            decoder.advance({other: frames, stream: bad})
    for attempt, cause in (
        (lambda: stream.accept_audio(np.zeros(9)), "no model to hear"),
        (lambda: setattr(stream, "history", None), "between utterances"),
        (lambda: decoder.advance([stream]), "give a dict"),
        (lambda: decoder.stream(endpoints=1.2), "EndpointRule"),
        (lambda: EndpointRule(True, 0, 0), "at once"),
    ):
        with pytest.raises(LmPluginError, match=cause):
            attempt()
    stream.accept(frames[3:])
    assert stream.finish().hyps == decoder.decode({"u": frames})[0].hyps
    assert other.finish().best == ""


def test_a_stream_doubts_a_blank_that_never_wins():
    stream = Decoder(TOKENS, blank=1).stream()
    stream.accept(silence(2))
    with pytest.warns(LmPluginWarning, match="never wins"):
        stream.finish()


def test_a_stream_with_endpoints_holds_steady_memory(lm):
    stream = Decoder(TOKENS, Scorer(lm), seconds_per_frame=STEP).stream(endpoints=SHORT_RULES)
    frames, sizes = noisy_frames(" ".join(SENTENCES[:10]), clarity=8), []
    stream.accept(np.tile(frames, (3, 1)))
    tracemalloc.start()
    for _ in range(4):
        stream.accept(frames)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # Keeping even one node a frame would take more than this.
    assert sizes[-1] - sizes[0] < 3 * len(frames) * 20


def test_a_long_file_is_read_in_pieces_and_cut_at_its_pauses(lm, tmp_path, monkeypatch):
    monkeypatch.setattr("lm_plugin.acoustic.frame_files._PIECE_BYTES", 9000)
    monkeypatch.setattr("lm_plugin.search.passes.MOST_FRAMES_OF_AN_UTTERANCE", 200)
    frames = {"long": recording(SENTENCES[:6], 1.4), "short": recording(SENTENCES[:2], 1.4)}
    for name, matrix in frames.items():
        np.save(tmp_path / f"{name}.npy", matrix)
    decoder = Decoder(TOKENS, Scorer(lm), seconds_per_frame=STEP)
    long, short = in_full(decoder.decode(lm_plugin.load_log_probs(tmp_path)))
    cut, whole = (in_full(decoder.decode(frames, endpoints=each)) for each in (True, False))
    assert long == cut[0] != whole[0]
    assert short == whole[1] != cut[1]
