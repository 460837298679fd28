"""The adapter inside flashlight-text's decoders and torchaudio's, on simulated CTC output."""

import pickle

import numpy as np
import pytest

from lm_plugin import LmPluginError
from lm_plugin.integrations.flashlight import language_model
from lm_plugin.ngram.arpa import write_arpa
from tests.support.acoustic import TOKENS
from tests.support.fusion import FRAMES, error_rate, pieces_of, text_of, word_model, word_scorer

decoders = pytest.importorskip("flashlight.lib.text.decoder")

BLANK, SILENCE = 0, TOKENS.index("▁")


@pytest.fixture(scope="module")
def lexicon(tmp_path_factory):
    lines = [f"{word} {pieces_of(word)}\n" for word in [*list(word_model().vocabulary)[3:], "ZZ"]]
    (path := tmp_path_factory.mktemp("lang") / "lexicon.txt").write_text("".join(lines), "utf-8")
    return str(path)


def lexicon_free(lm, weight):
    options = decoders.LexiconFreeDecoderOptions(
        beam_size=8,
        beam_size_token=6,
        beam_threshold=20,
        lm_weight=weight,
        sil_score=0,
        log_add=False,
        criterion_type=decoders.CriterionType.CTC,
    )
    decoder = decoders.LexiconFreeDecoder(options, lm, SILENCE, BLANK, [])
    for frames in FRAMES.values():
        best = max(decoder.decode(frames.ctypes.data, *frames.shape), key=lambda hyp: hyp.score)
        # The decoder puts a silence at each end.
        path = best.tokens[1:-1]
        yield (
            [t for t, before in zip(path, [None, *path]) if t not in (before, BLANK)],
            best.lmScore,
        )


def test_a_word_model_serves_the_lexicon_free_decoder():
    lm = language_model(word_scorer(cache=True), tokens=TOKENS)
    lm.read("A B C")
    lm = pickle.loads(pickle.dumps(lm))
    fused, plain = list(lexicon_free(lm, 1.0)), list(lexicon_free(lm, 0.0))
    rates = [error_rate([text_of(tokens) for tokens, _ in hyps]) for hyps in (fused, plain)]
    assert rates[0] < 0.8 * rates[1]
    history = word_scorer(cache=True).read("A B C")
    for tokens, lm_score in fused:
        expected = lm.scorer.score([TOKENS[token] for token in tokens], history) / np.log(10)
        assert lm_score == pytest.approx(expected, abs=1e-3)


def test_torchaudios_decoder_gives_what_it_does_with_kenlm(lexicon, tmp_path):
    torch = pytest.importorskip("torch")
    ctc_decoder = pytest.importorskip("torchaudio.models.decoder").ctc_decoder
    write_arpa(word_model().unpack(), arpa := str(tmp_path / "words.arpa"))
    lm = language_model(word_scorer(), lexicon=lexicon)
    ours, theirs = (
        ctc_decoder(lexicon, TOKENS, each, beam_size=8, blank_token="<blk>", sil_token="▁")
        for each in (lm, arpa)
    )
    for frames in FRAMES.values():
        found, expected = (decode(torch.tensor(frames)[None])[0][0] for decode in (ours, theirs))
        assert found.words == expected.words
        assert found.score == pytest.approx(expected.score, abs=1e-3)


def test_states_keep_their_identity_until_the_next_utterance():
    lm = language_model(word_scorer(), lexicon=["A", "B"])
    root = lm.start(False)
    assert lm.score(root, 1)[0] is lm.score(root, 1)[0] is not lm.score(root, 0)[0]
    with pytest.raises(LmPluginError, match="same lexicon"):
        lm.score(root, 2)
    lm.start(False)
    with pytest.raises(LmPluginError, match="an LM for each decoder"):
        lm.finish(root)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({}, "either lexicon or tokens"),
        ({"lexicon": ["a", "b"]}, "letter case"),
        ({"lexicon": ["A"], "token_bonus": 1}, "use word_bonus"),
        ({"lexicon": "absent.txt"}, "no such file"),
    ],
)
def test_mistakes_are_refused(options, cure):
    with pytest.raises(LmPluginError, match=cure):
        language_model(word_scorer(), **options)


@pytest.mark.parametrize(
    ("indices", "bonuses", "index"),
    [
        ({"lexicon": ["A", "B"]}, {"word_bonus": 3}, 1),
        ({"tokens": TOKENS}, {"token_bonus": 1, "word_bonus": 2}, TOKENS.index("▁B")),
    ],
)
def test_the_weights_apply_to_the_log10_score(indices, bonuses, index):
    lm = language_model(word_scorer(), **indices, lm_scale=0.5, **bonuses)
    state, score = lm.score(lm.start(False), index)
    expected = 0.5 * word_scorer().score("B") / np.log(10) + 3
    assert score + lm.finish(state)[1] == pytest.approx(expected, abs=1e-4)
