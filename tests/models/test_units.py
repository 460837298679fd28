import json
import random

import numpy as np
import pytest

import lm_plugin
from lm_plugin.base.errors import LmPluginError, LmPluginWarning
from lm_plugin.models.units.learning import find_segmenter
from lm_plugin.models.units.segmenter import Segmenter
from lm_plugin.text.corpus import Corpus
from tests.support.acoustic import TOKENS, tokens_of
from tests.support.commands import refusal, run

sentencepiece = pytest.importorskip("sentencepiece")
morfessor = pytest.importorskip("morfessor")

STEMS = ["TALO", "KIRJA", "VENE", "KOULU", "PUU", "JUNA", "METSO", "RANTA", "KISSA", "LAIVA"]
ENDINGS = ["", "SSA", "STA", "LLA", "LLE", "KSI", "MME", "NNE"]
UNSEEN = "LAIVANNE"
WORDS = [stem + ending for stem in STEMS for ending in ENDINGS if stem + ending != UNSEEN]
TEXT = [" ".join(random.Random(seed).choices(WORDS, k=5)) for seed in range(400)]
CORPUS = Corpus.of(TEXT)
SENTENCE = f"TALOSSA {UNSEEN} PUU"


@pytest.fixture(scope="module")
def model():
    return lm_plugin.train(CORPUS, units="morphs", vocab_size=45, family="varigram")


@pytest.fixture
def text(tmp_path):
    (tmp_path / "text").write_text("\n".join(TEXT))
    return tmp_path / "text"


def test_morphs_are_stems_and_endings(model):
    assert model.segmenter.spell(UNSEEN) == ["▁", "LAIVA", "NNE"]


def test_learning_morphs_repeats_and_leaves_the_global_generator_alone(model):
    before = random.getstate()
    assert find_segmenter("morphs", CORPUS, 45).scores == model.segmenter.scores
    assert random.getstate() == before


def test_words_are_cut_as_morfessor_cuts_them():
    theirs = morfessor.BaselineModel()
    theirs.load_segmentations((1, w, [w[:2], w[2:]]) for w in WORDS)
    counts = dict(theirs.get_constructions())
    total = theirs.tokens + len(WORDS)
    ours = Segmenter({morph: np.log(count / total) for morph, count in counts.items()})
    for word in [*WORDS, "TAKIVELO", "PUUSSAKIRJA"]:
        assert ours.spell(word)[1:] == theirs.viterbi_segment(word, addcount=0)[0]


@pytest.mark.parametrize("kind", ["unigram", "bpe"])
def test_words_are_cut_as_a_sentencepiece_model_cuts_them(kind, text, tmp_path):
    sentencepiece.SentencePieceTrainer.train(
        input=text, model_prefix=tmp_path / "bpe", model_type=kind, vocab_size=40, minloglevel=2
    )
    theirs = sentencepiece.SentencePieceProcessor(model_file=str(tmp_path / "bpe.model"))
    run("train", text, "--units", tmp_path / "bpe.model", "-o", tmp_path / "lm")
    ours = lm_plugin.load(tmp_path / "lm").segmenter
    for word in [*WORDS, UNSEEN, "SSATALOVENE"]:
        assert ours.spell(word) == theirs.encode(word, out_type=str)


def test_a_word_scores_as_its_units_do_even_if_unseen(model):
    units = [unit for word in SENTENCE.split() for unit in model.segmenter.spell(word)]
    scorer = lm_plugin.Scorer(model)
    assert scorer.score(SENTENCE) == pytest.approx(lm_plugin.Scorer(model.inner).score(units))
    assert scorer.score(UNSEEN) > scorer.score("LAIVAENN") + 5
    assert UNSEEN in scorer.vocabulary and "TALO?" not in scorer.vocabulary
    with pytest.raises(LmPluginError, match="no row"):
        scorer.row(scorer.start())


@pytest.mark.parametrize("adaptation", [{}, {"cache": True}, {"unigram": {"TALOSSA": 1}}])
def test_tokens_add_up_to_words_however_they_are_cut(model, adaptation):
    words = lm_plugin.Scorer(model, **adaptation)
    tokens = words.over_tokens(TOKENS, spellings={"MR": "PUU"})
    letters = [TOKENS.index(letter) for letter in "▁" + SENTENCE.replace(" ", "▁")]
    for ids in (tokens_of(SENTENCE), letters, letters[1:], tokens_of(SENTENCE[:-3] + "MR")):
        state, total = tokens.start(), 0.0
        for token in [*ids, tokens.end]:
            expected = tokens.row(state)[token]
            log_prob, state = tokens.step(state, token)
            assert log_prob == pytest.approx(expected)
            total += log_prob
        assert total == pytest.approx(words.score(SENTENCE))


def test_an_unfinished_word_pays_for_leaving_the_units(model):
    tokens = lm_plugin.Scorer(model).over_tokens(TOKENS)
    on_track, astray, endless = (
        tokens.score_ids(tokens_of(start), [0, len(start)]).sum()
        for start in ("KIRJ", "KIRP", "KIRJA" * 40)
    )
    assert on_track - 5 > astray > endless > -np.inf


def test_commands_take_plain_words(model, tmp_path):
    model.save(lm := tmp_path / "lm")
    (tmp_path / "new").write_text(f"{SENTENCE}\n")
    report = json.loads(run("ppl", tmp_path / "new", "--lm", lm, "--json").stdout)
    assert (report["words"], report["oovs"]) == (3, 0)
    per_word = lm_plugin.Scorer(model).score(SENTENCE) / 4
    assert report["perplexity"] == pytest.approx(np.exp(-per_word))

    hyps = [{"text": "LAIVA NEN", "score": 0}, {"text": UNSEEN, "score": -1}]
    (tmp_path / "n.jsonl").write_text(json.dumps({"id": "a-1", "hyps": hyps}))
    run("rescore", tmp_path / "n.jsonl", "--lm", lm, "-o", tmp_path / "hyp")
    assert (tmp_path / "hyp").read_text() == f"a-1 {UNSEEN}\n"


def test_compressing_keeps_the_segmenter_and_exporting_says_that_it_cannot(model):
    small = lm_plugin.compress(model, size=model.nbytes - 800)
    assert small.nbytes <= model.nbytes - 800
    assert small.segmenter.scores == model.segmenter.scores
    with pytest.warns(LmPluginWarning, match="no segmenter"):
        assert list(model.unpack().vocabulary) == list(model.vocabulary)


def test_mistakes_are_refused(text, tmp_path):
    def refused(*flags, source=text):
        return refusal("train", source, "-o", tmp_path / "lm", "--units", *flags)

    (tmp_path / "cut").write_text("▁TALO SSA ▁ON\n")
    (tmp_path / "empty").touch()
    assert "morphs, pieces or" in refused("morfs")
    assert "not a sentencepiece model" in refused(text)
    assert "not a sentencepiece model" in refused(tmp_path / "empty")
    assert "drop --vocab-size" in refused(text, "--vocab-size", 50)
    assert "raise --vocab-size" in refused("pieces", "--vocab-size", 5)
    assert "drop --vocab" in refused("pieces", "--vocab", text)
    assert "already cut" in refused("pieces", source=tmp_path / "cut")
    assert not (tmp_path / "lm").exists()
