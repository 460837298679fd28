"""Word times, and the files that hold them. The frames are simulated."""

import pickle

import numpy as np
import pytest

import lm_plugin
from lm_plugin import Decoder, Hypothesis, LmPluginError, LmPluginWarning, NbestList, Scorer, Word
from lm_plugin.rescore.nbest import Timing
from recipes.decoding.word_times import forced_alignment, frame_errors
from tests.support.acoustic import TOKENS, noisy_frames, noisy_set, tokens_of
from tests.support.texts import markov_sentences


def timed(name, *words):
    words = tuple(Word(*word, 0.9) for word in words)
    text = " ".join(word.text for word in words)
    return NbestList(name, [Hypothesis(text, 0.0).timed(Timing(words))])


def test_tokens_are_timed_in_the_frames_that_hold_them(acoustic):
    frames = noisy_frames("THE FERRY LEFT", clarity=30)
    [hyp] = Decoder(acoustic, seconds_per_frame=0.04).decode([frames])[0].hyps
    spoken = np.flatnonzero(frames.argmax(axis=1))
    assert hyp.token_frames == spoken.tolist()
    assert [word.start for word in hyp.words] == pytest.approx(0.04 * spoken[[0, 3, 8]])
    assert (np.diff([time for word in hyp.words for time in word[1:3]]) >= 0).all()
    assert hyp.words[-1].end <= 0.04 * len(frames) + 1e-9
    assert len(hyp) == 4
    assert pickle.loads(pickle.dumps(hyp)).words == hyp.words


def test_the_forced_alignment_finds_a_planted_path():
    frames = np.log(np.eye(3)[[0, 1, 1, 0, 1, 2, 2, 0]] + 1e-3)
    assert np.array(forced_alignment(frames, [1, 1, 2], 0)).tolist() == [[1, 4, 5], [2, 4, 6]]


def test_ctc_times_agree_with_a_forced_alignment(lm):
    decoder, errors = Decoder(TOKENS, Scorer(lm), seconds_per_frame=0.02), []
    for frames in noisy_set(markov_sentences(20, seed=4), clarity=7)[1].values():
        held = frames.repeat(np.random.default_rng(0).integers(1, 4, len(frames)), axis=0)
        errors += frame_errors(decoder.decode([held])[0].hyps[0], held, decoder.table, 0.02)
    assert np.mean(np.array(errors) == 0) > 0.95


def test_a_word_with_a_close_competitor_is_less_sure(acoustic):
    clear = noisy_frames("A QUAY B C D E F", clarity=20)
    close = clear.copy()
    frame = clear.argmax(axis=1).tolist().index(tokens_of("AY")[1])
    close[frame, TOKENS.index("D")] = close[frame].max()
    decoder = Decoder(acoustic, seconds_per_frame=0.04)
    # A transducer's decoder has its own preference, which is evened out here.
    scores = {hyp.text.split()[1]: hyp.score for hyp in decoder.decode([close], nbest=2)[0].hyps}
    close[frame, TOKENS.index("D")] += scores["QUAY"] - scores["QUAD"]
    sure, unsure = ([w.confidence for w in n.hyps[0].words] for n in decoder.decode([clear, close]))
    assert np.argmin(unsure) == 1
    assert unsure[1] < 0.8 < min(sure)


def test_a_guessed_frame_rate_is_announced():
    [hyp] = Decoder(TOKENS).decode([noisy_frames("A")])[0].hyps
    with pytest.warns(LmPluginWarning, match="times assume 0.02 seconds"):
        _ = hyp.words


def test_a_ctm_is_sorted_and_needs_times(tmp_path):
    lists = [timed("b", ("QUAY", 0.5, 1.25)), timed("a", ("THE", 0, 0.2)), timed("silent")]
    lm_plugin.write_ctm(tmp_path / "ctm", lists)
    assert (
        tmp_path / "ctm"
    ).read_text() == "a 1 0.000 0.200 THE 0.900\nb 1 0.500 0.750 QUAY 0.900\n"
    with pytest.raises(LmPluginError, match="no word times"):
        lm_plugin.write_ctm(tmp_path / "ctm", [NbestList("a", [Hypothesis("THE", 0.0)])])


def test_subtitles_in_both_formats(tmp_path):
    lists = [timed("talk", ("R&D", 0.5, 1), ("<unk>", 1, 1.2), ("QUAY", 3599.9996, 3601.25))]
    for suffix in ("srt", "vtt"):
        lm_plugin.write_subtitles(tmp_path / f"a.{suffix}", lists)
    assert (tmp_path / "a.srt").read_text() == (
        "1\n00:00:00,500 --> 00:00:01,200\nR&D <unk>\n\n2\n01:00:00,000 --> 01:00:01,250\nQUAY\n\n"
    )
    assert (tmp_path / "a.vtt").read_text() == (
        "WEBVTT\n\n00:00:00.500 --> 00:00:01.200\nR&amp;D &lt;unk&gt;\n\n"
        "01:00:00.000 --> 01:00:01.250\nQUAY\n\n"
    )


def test_speech_without_a_pause_is_cut_into_readable_cues(tmp_path):
    rng = np.random.default_rng(0)
    words = [("W" * rng.integers(1, 14), 0.3 * n, 0.3 * n + 0.25) for n in range(300)]
    lm_plugin.write_subtitles(tmp_path / "a.srt", [timed("talk", *words)])
    cues = [cue.splitlines()[2:] for cue in (tmp_path / "a.srt").read_text().split("\n\n")[:-1]]
    assert all(len(lines) <= 2 and max(map(len, lines)) <= 42 for lines in cues)
    assert " ".join(line for lines in cues for line in lines).split() == [w[0] for w in words]


def test_an_id_cannot_lead_out_of_the_folder(tmp_path):
    lm_plugin.write_subtitles(tmp_path / "in/{id}.srt", [timed("../a", ("THE", 0, 1))])
    assert [file.parent.name for file in tmp_path.rglob("*.srt")] == ["in"]
