import dataclasses
import math
import tracemalloc

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginError, LmPluginWarning, Scorer
from lm_plugin.rescore import lattice_states
from lm_plugin.rescore.lattice import FINAL, Arcs, Lattice
from lm_plugin.rescore.lattice_rescoring import LatticeRescorer
from lm_plugin.rescore.lattice_weights import LatticeSettings
from lm_plugin.rescore.nbest_scores import unknown_word_shift
from lm_plugin.text.corpus import Corpus
from tests.support.lattices import exhaustive, random_lattice
from tests.support.texts import markov_sentences

WORDS = ["A", "B", "H", "AB"]
TOKENS = [
    "<blk>",
    "▁A",
    "▁B",
    "▁H",
    "A",
    "B",
    *(f"▁{letter}" for letter in "CDEFGIJKLMNOPQRSTUVWXYZ"),
]
TOKENS += list("CDEFGHIJKLMNOPQRSTUVWXYZ")
EXACT = LatticeSettings(lm_scale=0.7, bonus=0.4, beam=math.inf, max_paths=10**6)


@pytest.fixture(scope="module")
def lm():
    return lm_plugin.train(Corpus.of(markov_sentences()))


@pytest.fixture(scope="module", params=["static", "adapted"])
def scorer(lm, request):
    return Scorer(lm, cache=request.param == "adapted")


def assert_same(found, expected):
    assert [hyp.tokens or hyp.text for hyp in found] == [text for text, _ in expected]
    assert [hyp.score for hyp in found] == pytest.approx([score for _, score in expected])


@pytest.mark.parametrize("synchronous", [False, True])
@pytest.mark.parametrize("nbest", [1, 7])
def test_it_equals_exhaustive_rescoring(scorer, synchronous, nbest):
    history, shift = scorer.read("H AB H B"), unknown_word_shift(scorer)

    def lm_score(said):
        return 0.7 * (scorer.score(said, history) + shift * said.count("QUAY")) + 0.4 * len(said)

    for seed in range(6):
        lattice = random_lattice(seed, [*WORDS, "QUAY"], synchronous=synchronous)
        found = LatticeRescorer(scorer).rescore(lattice, EXACT, nbest, history)
        assert_same(found, exhaustive(lattice, lm_score)[:nbest])
        assert found[0].lm == pytest.approx(lm_score(found[0].text.split()))


@pytest.mark.parametrize("memory", [1, 20_000])
def test_states_that_were_overwritten_are_computed_again(scorer, memory, monkeypatch):
    lattices, history = [random_lattice(seed, WORDS) for seed in range(3)], scorer.read("H AB")
    expected = [LatticeRescorer(scorer).rescore(each, EXACT, 5, history) for each in lattices]
    monkeypatch.setattr(lattice_states, "_MEMORY_BYTES", memory)
    monkeypatch.setattr(lattice_states, "_STATES_PER_STEP", 16)
    assert [
        LatticeRescorer(scorer).rescore(each, EXACT, 5, history) for each in lattices
    ] == expected


@pytest.mark.slow
def test_a_hundred_thousand_arcs_with_the_cache_need_little_memory(lm):
    """Every path is in the beam and none recombine, so there are 3.2 million candidates."""
    rng, width, words = np.random.default_rng(0), 100, ["", *list(lm.vocabulary)[3:]]
    rows = [(0, 1 + node, 0, 0, 0) for node in range(width)]
    for source in range(100 * width):
        targets = 1 + (source // width + 1) * width + rng.integers(width, size=10)
        rows += [(1 + source, to, rng.integers(1, len(words)), -rng.random(), 0) for to in targets]
    rows += [(1 + node, 1 + node, FINAL, 0, 0) for node in range(100 * width, 101 * width)]
    lattice, rescorer = (
        Lattice("u-1", Arcs.of(rows), words),
        LatticeRescorer(Scorer(lm, cache=True)),
    )
    rescorer.rescore(random_lattice(0, WORDS), EXACT)
    tracemalloc.start()
    (best,) = rescorer.rescore(lattice, LatticeSettings(beam=math.inf))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(best.text.split()) == 100 and peak < 300e6


@pytest.mark.parametrize("filler", ["[NOISE]", "++BREATH++", "<spoken_noise>", "{cough}", "sp"])
def test_a_filler_is_passed_over_unless_the_lm_has_it(lm, filler):
    def best(model, word):
        rows = [(0, 1, 1, 0, 0), (1, 2, 2, -1, 0), (2, 2, FINAL, 0, 0)]
        lattice = Lattice("u-1", Arcs.of(rows), ["", "A", word])
        rescorer = LatticeRescorer(Scorer(model))
        (hyp,) = rescorer.rescore(lattice, EXACT)
        assert rescorer.score_paths([lattice], EXACT, [None]) == pytest.approx([hyp.score])
        return hyp

    assert best(lm, filler)[:2] == ("A", pytest.approx(0.7 * Scorer(lm).score("A") + 0.4 - 1))
    assert best(lm, "<UNK>").text == "A <UNK>"
    with_fillers = lm_plugin.train(Corpus.of([*markov_sentences(), f"A {filler}"]))
    assert best(with_fillers, filler).text == f"A {filler}"


def test_each_bonus_counts_its_own_unit(lm):
    scorer, lattice = Scorer(lm), random_lattice(0, TOKENS[1:6], synchronous=True)
    rescorer, over = LatticeRescorer(scorer, TOKENS), scorer.over_tokens(TOKENS)
    settings = dataclasses.replace(EXACT, bonus=None, token_bonus=0.4, word_bonus=3.0)

    def lm_score(said):
        words = "".join(said).replace("▁", " ").split()
        return 0.7 * over.score(said) + 0.4 * len(said) + 3 * len(words)

    assert_same(rescorer.rescore(lattice, settings), exhaustive(lattice, lm_score)[:1])
    rows = [(0, 1, 1, 0, 0), (1, 2, 2, 0, 0), (2, 2, FINAL, 0, 0)]
    path = Lattice("u-1", Arcs.of(rows), ["", "▁A", "B"])
    assert rescorer.score_paths([path], settings, [None]) == pytest.approx([lm_score(["▁A", "B"])])

    rescorer, lattice = LatticeRescorer(scorer), random_lattice(0, WORDS)
    by_name = dataclasses.replace(EXACT, bonus=None, word_bonus=EXACT.bonus)
    assert rescorer.rescore(lattice, by_name) == rescorer.rescore(lattice, EXACT)
    for cause, wrong in (("use word_bonus", "token_bonus"), ("only one", "word_bonus")):
        with pytest.raises(LmPluginError, match=cause):
            rescorer.rescore(lattice, dataclasses.replace(EXACT, **{wrong: 1}))


def test_over_tokens_it_equals_exhaustive_rescoring(scorer):
    rescorer, over = LatticeRescorer(scorer, TOKENS), scorer.over_tokens(TOKENS)
    for seed in range(4):
        lattice = random_lattice(seed, TOKENS[1:6], synchronous=True)
        expected = exhaustive(lattice, lambda said: 0.7 * over.score(said) + 0.4 * len(said))
        (best,) = rescorer.rescore(lattice, EXACT)
        assert_same([best], expected[:1])
        assert best.text == best.tokens.replace(" ", "").replace("▁", " ").strip()


def test_an_old_lm_is_taken_out_of_the_graph_scores(lm):
    new, old = Scorer(lm), Scorer(lm_plugin.train(Corpus.of(markov_sentences(seed=1)), order=2))
    lattice = random_lattice(1, WORDS)
    expected = exhaustive(
        lattice, lambda said: 0.7 * (new.score(said) - old.score(said)) + 0.4 * len(said), 0.7
    )
    assert_same(LatticeRescorer(new, old_lm=old).rescore(lattice, EXACT, 5), expected[:5])


@pytest.mark.parametrize("synchronous", [False, True])
def test_a_narrow_beam_still_gives_a_true_path(scorer, synchronous):
    narrow = LatticeSettings(lm_scale=3, bonus=9, beam=0.01, max_paths=1)
    missed = 0
    for seed in range(8):
        lattice = random_lattice(seed, WORDS, synchronous=synchronous)
        totals = dict(exhaustive(lattice, lambda said: 3 * scorer.score(said) + 9 * len(said)))
        (found,) = LatticeRescorer(scorer).rescore(lattice, narrow)
        assert found.score <= totals[found.text] + 1e-9
        words = found.text.split()
        assert found.lm == pytest.approx(3 * scorer.score(words) + 9 * len(words))
        missed += found.score < max(totals.values()) - 1e-6
    assert missed


def test_history_runs_through_a_document_and_no_further(lm):
    def choice(name, *words):
        rows = [(0, 1, label, 0, 0) for label in range(1, len(words) + 1)] + [(1, 1, FINAL, 0, 0)]
        return Lattice(name, Arcs.of(rows), ["", *words])

    scorer = Scorer(lm, cache=True)
    lattices = [choice("a-10", "AB"), choice("b-1", "AB"), choice("a-9", "AB")]
    lists = LatticeRescorer(scorer).rescore_documents(lattices, LatticeSettings())
    alone, after = scorer.score("AB"), scorer.score("AB", scorer.read("AB"))
    scores = {nbest.id: nbest.hyps[0].score for nbest in lists}
    assert after > alone
    assert scores == pytest.approx({"a-9": alone, "a-10": after, "b-1": alone})
    with pytest.warns(LmPluginWarning, match="no history carries over"):
        unrelated = [choice("a_1", "AB"), choice("a_2", "AB")]
        LatticeRescorer(scorer).rescore_documents(unrelated, LatticeSettings())


def test_odd_lattices_are_reported(lm):
    def rescore(*lattices):
        return LatticeRescorer(Scorer(lm)).rescore_documents(lattices, LatticeSettings())

    def lattice(*rows):
        return Lattice("u-1", Arcs.of([*rows, (2, 2, FINAL, 0, 0)]), ["", "A"])

    with pytest.raises(LmPluginError, match="cycle"):
        rescore(lattice((0, 1, 1, 0, 0), (1, 0, 1, 0, 0), (1, 2, 1, 0, 0)))
    with pytest.raises(LmPluginError, match="no number"):
        rescore(lattice((0, 2, 1, math.nan, 0)))
    with pytest.raises(LmPluginError, match="two lattices"):
        rescore(lattice(), lattice())
    with pytest.warns(LmPluginWarning, match="no complete path.*u-1"):
        assert rescore(lattice((0, 1, 1, 0, 0), (1, 2, 1, -math.inf, 0)))[0].best == ""
    with pytest.warns(LmPluginWarning, match="letter case"):
        rescore(random_lattice(0, ["a", "b"]))
