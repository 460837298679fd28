"""The decision tree against Jelinek's equations, written out event by event."""

import math
from collections import Counter

import numpy as np
import pytest

import lm_plugin
from lm_plugin.models.tree import hierarchy, smoothing
from lm_plugin.models.tree.growing import LEAST_MARGIN, grow
from lm_plugin.models.tree.hierarchy import Hierarchy, brown_hierarchy
from lm_plugin.models.tree.questions import PRIOR_COUNT
from lm_plugin.models.tree.training import LEAST_PRICE
from lm_plugin.ngram.counts import count_ngrams
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, UNKNOWN
from tests.support.commands import refusal, run
from tests.support.texts import markov_sentences

CORPUS = Corpus.of(markov_sentences(700, words=25))
HELD_OUT = Corpus.of(markov_sentences(300, words=25, seed=1)).with_vocabulary(CORPUS.vocabulary)
WORDS = range(len(CORPUS.vocabulary))


def events(corpus, order=3):
    """Each word, then the words before it, latest first."""
    found = []
    for sentence in np.split(corpus.ids, corpus.sentence_starts[1:-1]):
        padded = [BEGIN] * order + sentence.tolist()
        found += [padded[place : place - order : -1] for place in range(order + 1, len(padded))]
    return found


def divided(some, back, members):
    return [e for e in some if e[back] in members], [e for e in some if e[back] not in members]


def entropy(*classes):
    """Equation 21, times the number of events."""
    return -sum(
        count * math.log(count / len(some))
        for some in classes
        for count in Counter(event[0] for event in some).values()
    )


def held_out_gain(some, held, back, members):
    """The fall in equation 20, when each side's counts are smoothed by the node's."""
    whole, gain = Counter(event[0] for event in some), 0
    for side, held_side in zip(divided(some, back, members), divided(held, back, members)):
        own, share = Counter(event[0] for event in side), len(side) / len(some)
        for word, *_ in held_side:
            gain += math.log((own[word] / share + PRIOR_COUNT) / (whole[word] + PRIOR_COUNT))
    return gain


def sets_of(hierarchy):
    classes = hierarchy.classes
    unions = [{w for w in WORDS if a <= classes[w] < b} for a, b in hierarchy.ranges if a < b]
    return [{word} for word in WORDS] + unions


def walk(shape, *texts):
    """Each node's question, or None, with the events of each text that reach it."""
    nodes, asked = [texts], 0
    for back, reached in zip(shape.distances.tolist(), nodes):
        if not back:
            yield None, reached
            continue
        first, last = shape.ranges[asked]
        flips = shape.flips[shape.flip_offsets[asked] : shape.flip_offsets[asked + 1]].tolist()
        members = {w for w in WORDS if first <= shape.classes[w] < last} ^ set(flips)
        nodes += zip(*(divided(some, back, members) for some in reached))
        asked += 1
        yield (back, members), reached


def best_set(some, back, sets):
    useful = [members for members in sets if all(divided(some, back, members))]
    return min(useful, key=lambda members: entropy(*divided(some, back, members)), default=None)


def test_brown_questions_are_the_best_of_the_hierarchy_and_stop_on_held_out_text():
    hierarchy = brown_hierarchy(count_ngrams(CORPUS, 2), class_count=8)
    shape = grow(CORPUS, HELD_OUT, hierarchy, 3, use_chou=False, price=0).shape
    assert set(shape.distances) == {0, 1, 2}
    checked = Counter()
    for question, (some, held) in walk(shape, events(CORPUS), events(HELD_OUT)):
        # With few events, different sets tie.
        if len(some) > 60 and (checked[bool(question)] < 8):
            checked[bool(question)] += 1
            candidates = [(back, best_set(some, back, sets_of(hierarchy))) for back in (1, 2)]
            gains = [held_out_gain(some, held, *c) for c in candidates if c[1]]
            gain = held_out_gain(some, held, *question) if question else 0
            assert gain == pytest.approx(max([0, *gains]))
    assert min(checked[True], checked[False]) > 3


def test_chou_improves_a_set_as_the_plain_algorithm_does():
    some = events(CORPUS, 2)
    start = members = best_set(some, 1, [{word} for word in WORDS])
    for _ in range(4):
        sides = divided(some, 1, members)
        counts = [Counter(event[0] for event in side) for side in sides]
        evidence = Counter()
        for word, asked in some:
            for is_yes, side, count in zip((True, False), sides, counts):
                others = count[word] - (is_yes == (asked in members))
                smoothed = others * len(some) / len(side) + PRIOR_COUNT
                evidence[asked] += math.log(smoothed) * (1 if is_yes else -1)
        members = {word for word in WORDS if evidence[word] > LEAST_MARGIN}
    shape = grow(CORPUS, HELD_OUT, Hierarchy.flat(len(WORDS)), 2, use_chou=True, price=0).shape
    assert next(walk(shape, some))[0] == (1, members)
    assert entropy(*divided(some, 1, members)) < entropy(*divided(some, 1, start))


def test_the_hierarchy_nests_words_that_are_used_alike():
    rng = np.random.default_rng(0)
    kinds = [[f"{kind}{number}" for number in range(6)] for kind in ("DET", "NOUN", "VERB")]
    corpus = Corpus.of(" ".join(map(rng.choice, kinds)) for _ in range(600))
    hierarchy = brown_hierarchy(count_ngrams(corpus, 2))
    words = np.array(list(corpus.vocabulary))
    unions = [
        set(words[(first <= hierarchy.classes) & (hierarchy.classes < last)]) - {"<unk>"}
        for first, last in hierarchy.ranges
    ]
    assert all(set(kind) in unions for kind in kinds)
    assert all(a <= b or b <= a or not a & b for a in unions for b in unions)


def test_scores_are_the_leaves_counts_smoothed_along_their_paths():
    model = lm_plugin.train(CORPUS, family="tree", order=3, held_out=HELD_OUT)
    shape = grow(
        CORPUS, HELD_OUT, brown_hierarchy(count_ngrams(CORPUS, 2)), 3, True, LEAST_PRICE
    ).shape
    new = [[*event, place] for place, event in enumerate(events(HELD_OUT)[:300])]
    nodes = list(walk(shape, events(CORPUS), new))
    asking = [number for number, (question, _) in enumerate(nodes) if question]
    children = {number: (2 * rank + 1, 2 * rank + 2) for rank, number in enumerate(asking)}

    def digits(number):
        return len(np.base_repr(len(nodes[number][1][0]), smoothing.SHRINK_FACTOR))

    def keeps_words(number, parent):
        return number not in children or digits(number) < digits(parent)

    def counts(number):
        if number not in children:
            return np.bincount([event[0] for event in nodes[number][1][0]], minlength=len(WORDS))
        return sum(
            counts(child) ** (smoothing.POWER if keeps_words(child, number) else 1)
            for child in children[number]
        )

    def fill(number, lower, is_kept):
        if is_kept:
            own = counts(number)
            discounts = smoothing.DISCOUNT * own**smoothing.POWER
            lower = (own - discounts + discounts.sum() * lower) / own.sum()
        expected[[event[-1] for event in nodes[number][1][1]]] = lower
        for child in children.get(number, ()):
            fill(child, lower, keeps_words(child, number))

    expected = np.zeros((len(new), len(WORDS)))
    fill(0, (np.array(WORDS) != BEGIN) / (len(WORDS) - 1), True)
    words = np.array([event[0] for event in new], dtype=np.int32)
    contexts = model.trace(model.start()[None], words, np.array([0, len(words)])).contexts
    np.testing.assert_allclose(np.exp(model.rows(contexts)), expected, rtol=1e-4, atol=1e-30)


def test_a_tree_mixed_with_the_trigram_beats_the_trigram_on_simulated_text():
    trigram, tree = (lm_plugin.train(CORPUS, family=family) for family in ("backoff", "tree"))
    mixed, new = lm_plugin.mix([trigram, tree], dev=HELD_OUT), markov_sentences(300, 25, seed=2)
    assert (
        lm_plugin.Scorer(mixed).score_batch(new).sum()
        > lm_plugin.Scorer(trigram).score_batch(new).sum()
    )


def test_info_prints_the_top_of_the_tree(tmp_path):
    text, model = tmp_path / "text", tmp_path / "tree.lmp"
    text.write_text("A X X B\nC X X D\n" * 200)
    run("train", text, "--family", "tree", "--questions", "chou", "-o", model)
    assert "is the word 1 back one of X?" in run("info", model).output
    assert "is the word 3 back one of" in run("info", model).output
    assert "unknown option" in refusal(
        "train", text, "--family", "tree", "--triggers", 5, "-o", model
    )


def test_a_word_that_was_never_seen_is_classed_with_the_rare_ones():
    names = [f"NAME{number}" for number in range(30)]
    corpus = Corpus.of([f"THE CAT SAW {name} THERE" for name in names] + ["THE THE THE"] * 40)
    classes = hierarchy._classes(count_ngrams(corpus, 2), 8)
    assert classes[UNKNOWN] == classes[corpus.vocabulary.id("NAME29")]
    assert classes[UNKNOWN] != classes[corpus.vocabulary.id("THE")]
