import warnings

import numpy as np
import pytest

import lm_plugin
from lm_plugin import Beam, Scorer
from lm_plugin.scoring import context_look_ahead
from tests.support.acoustic import LETTERS
from tests.support.over_tokens import assert_calls_agree, model_of
from tests.support.texts import markov_sentences

TOKENS = ["<blk>", "|", *LETTERS]
DOUBT = 0.1


def paid_for(scorer, context, prefix):
    """What the letters of a prefix score after the words of ``context``."""
    state = scorer.start()
    for letter in "".join(f"{word}|" for word in context):
        state = scorer.step(state, letter)[1]
    total = 0.0
    for letter in prefix:
        log_prob, state = scorer.step(state, letter)
        total += log_prob
    return np.exp(total)


def plain_sum(lm, context, prefix):
    scorer = Scorer(lm)
    state = scorer.start()
    for word in context:
        state = scorer.step(state, word)[1]
    mixed = (1 - DOUBT) * np.exp(scorer.row(state)) + DOUBT * lm.word_frequencies()
    return sum(p for word, p in zip(lm.vocabulary, mixed) if word.startswith(prefix))


def cases(sentences):
    for words in map(str.split, sentences):
        for place, word in enumerate(words):
            yield words[:place], word[: 1 + place % 2]


@pytest.mark.parametrize("order", [2, 3, 5])
def test_a_prefix_pays_the_sum_over_its_words(order):
    """With 60 words, every context's successors fit in its summary."""
    lm = model_of(markov_sentences(), order=order)
    scorer = Scorer(lm).over_tokens(TOKENS)
    for context, prefix in cases(markov_sentences(12, seed=1)):
        expected = plain_sum(lm, context, prefix)
        assert paid_for(scorer, context, prefix) == pytest.approx(expected, rel=1e-4)


def test_successors_that_are_not_listed_keep_their_probability():
    lm = model_of(markov_sentences(3000, words=600))
    scorer = Scorer(lm).over_tokens(TOKENS)
    for context in ([], ["A"], ["B", "A"]):
        paid = [paid_for(scorer, context, letter) for letter in LETTERS]
        exact = [plain_sum(lm, context, letter) for letter in LETTERS]
        assert sum(paid) == pytest.approx(sum(exact), abs=0.05)
        assert np.abs(np.log(paid) - np.log(exact)).mean() < 0.2


def test_every_spelling_of_a_word_is_expected():
    lm = model_of(["DEAR MISTER HALE", "A CAT", "THE QUAY"] * 5)
    scorer = Scorer(lm).over_tokens(TOKENS, {"MR": "MISTER"})
    expected = plain_sum(lm, ["DEAR"], "MI")
    assert expected > 0.5
    assert [paid_for(scorer, ["DEAR"], p) for p in ("MI", "MR")] == pytest.approx([expected] * 2)


def test_a_mixture_looks_ahead_with_its_back_off_model():
    sentences = markov_sentences()
    lm, tree = model_of(sentences), model_of(sentences[1::2], family="tree")
    words = Scorer(lm_plugin.mix([tree, lm], weights=[0.001, 0.999]))
    scorer = words.over_tokens(TOKENS)
    for context, prefix in cases(sentences[:6:2]):
        expected = plain_sum(lm, context, prefix)
        assert paid_for(scorer, context, prefix) == pytest.approx(expected, rel=0.05)
    assert scorer.score([*"AB|A"]) == pytest.approx(words.score("AB A"))


def test_a_member_that_lacks_words_gives_no_prefix_more_than_certainty():
    sentences = markov_sentences(2000, words=600)
    both = lm_plugin.mix([model_of(sentences, family="tree"), model_of(sentences, vocab_size=20)])
    scorer = Scorer(both).over_tokens(TOKENS)
    assert sum(paid_for(scorer, [], letter) for letter in LETTERS) < 1.01


def test_a_word_with_no_unigram_probability_gets_no_windfall(tmp_path):
    unigrams = "-99 <s> 0\n-.5 </s>\n-2 <unk>\n-.2 A 0\n-99 B\n"
    path = tmp_path / "odd.arpa"
    path.write_text(
        f"\\data\\\nngram 1=5\nngram 2=1\n\n\\1-grams:\n{unigrams}\n\\2-grams:\n-.3 A B\n\\end\\\n"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scorer = Scorer(lm_plugin.load(path)).over_tokens(TOKENS)
    assert paid_for(scorer, ["A"], "B") <= 1


def test_a_small_cache_changes_no_score(monkeypatch):
    lm = model_of(markov_sentences(1000, words=300))
    texts = [[*sentence.replace(" ", "|")] for sentence in markov_sentences(50, 300, seed=1)]
    ids = Scorer(lm).over_tokens(TOKENS).vocabulary.ids(sum(texts, []))  # noqa: RUF017
    roomy = Scorer(lm).over_tokens(TOKENS).score_ids(ids, [0, len(ids)])
    monkeypatch.setattr(context_look_ahead, "_CACHE_BYTES", 5000)
    cramped = Scorer(lm).over_tokens(TOKENS)
    assert np.array_equal(cramped.score_ids(ids, [0, len(ids)]), roomy)
    assert_calls_agree(cramped, ids[:20].tolist())


def test_a_state_of_random_numbers_crashes_nothing():
    scorer = Scorer(model_of(markov_sentences())).over_tokens(TOKENS)
    rng = np.random.default_rng(0)
    shape = scorer.start_batch(300).shape
    states = rng.integers(-5, 10 ** rng.integers(1, 12, shape))
    assert scorer.step_batch(states, rng.integers(0, len(TOKENS), 300))[1].shape == shape


def test_a_beam_of_one_keeps_the_word_that_the_context_expects():
    """FAIRY is the commoner word and sounds the likelier, but only FERRY follows LAST."""
    lm = model_of(["LAST FERRY"] * 20 + ["A FAIRY", "THE FAIRY", "NO FAIRY"] * 30)
    heard = np.eye(len(TOKENS))[[TOKENS.index(letter) for letter in "LAST|FA"]] + 1e-6
    heard[-1, TOKENS.index("E")] = 0.7
    rest = np.eye(len(TOKENS))[[TOKENS.index(token) for token in ("R", "<blk>", "R", "Y")]] + 1e-6
    frames = {"talk": np.log(np.vstack([heard, rest]))}
    decoder = lm_plugin.Decoder(TOKENS, Scorer(lm))
    assert decoder.decode(frames, beam=Beam(1, candidates=4))[0].best == "LAST FERRY"
