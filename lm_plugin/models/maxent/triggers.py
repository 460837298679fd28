"""Trigger pairs: a word earlier in the sentence changes the odds of another (section 7.5)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.progress import progress
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.models.family_parts import deviance
from lm_plugin.models.maxent.features import NO_WORD, SKIPS, TRIGGERS, Features, word_pairs
from lm_plugin.models.maxent.histories import Histories
from lm_plugin.models.maxent.memory import MEMORY, remember
from lm_plugin.ngram.tree import ABSENT, NgramTree
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS

# Pairs are sought among the first words of the vocabulary, which are the commonest.
_CANDIDATES = 4096
_WINDOW = 20
# Each pair of a remembered trigger costs a look-up in every normaliser.
_PAIRS_PER_TRIGGER = 6
_LEAST_COUNT = 3
_CHUNK = 1 << 17


def choose_triggers(corpus: Corpus, count: int) -> tuple[NgramTree, Array]:
    """The pairs that say most of each other, and how often each is on at its own word."""
    size = min(_CANDIDATES, len(corpus.vocabulary))
    together = np.zeros((size, size), dtype=np.int32)
    predicted, last_counted = np.zeros((2, size), dtype=np.int64)
    _count_pairs(corpus.ids, last_counted, predicted, together)
    earlier, words = np.nonzero(together >= _LEAST_COUNT)
    seen = together[earlier, words]
    expected = together.sum(axis=1)[earlier] * (predicted[words] / predicted.sum())
    gains = deviance(seen, expected) * (seen > expected)
    by_trigger = np.lexsort((-gains, earlier))
    best = by_trigger[np.arange(len(gains)) - earlier.searchsorted(earlier) < _PAIRS_PER_TRIGGER]
    best = best[np.argsort(-gains[best], kind="stable")[:count]]
    chosen = np.sort(best[gains[best] > 0])
    triggers = word_pairs(corpus.vocabulary, earlier[chosen], words[chosen])

    positions, memories = _memories(corpus, triggers)
    pairs = triggers.levels[1]
    found = np.concatenate([pairs.find(slot.copy(), corpus.ids[positions]) for slot in memories.T])
    return triggers, np.bincount(found[found != ABSENT], minlength=len(pairs))


class Triggered(NamedTuple):
    """The places in the text where triggers are on, each of which has a normaliser of its own.

    A place has a *case* for each pair that is on: the pair, and the longest n-gram and the skip
    bigram that its word would match there, as positions in a vector of features.
    """

    histories: Array
    offsets: Array
    pairs: Array
    ngrams: Array
    skips: Array
    pair_words: Array
    first_pair: int

    @staticmethod
    def of(corpus: Corpus, features: Features, histories: Histories) -> Triggered:
        pairs = features.levels[TRIGGERS]
        positions, memories = _memories(corpus, features.triggers)
        lengths = np.diff(pairs.offsets).astype(np.uint8)[memories]
        offsets = offsets_of(lengths.sum(axis=1))
        cases = [np.empty(offsets[-1], dtype=kind) for kind in (np.uint16, np.int32, np.int32)]
        numbers, first_pair = np.empty_like(positions), int(features.starts[TRIGGERS - 1])
        for begin in progress("Finding triggers", range(0, len(positions), _CHUNK)):
            chunk = slice(begin, begin + _CHUNK)
            u, v, nodes = _suffix_nodes(corpus, features.ngrams, positions[chunk])
            numbers[chunk] = histories.longest(u, v, nodes)
            sizes = lengths[chunk].ravel()
            shifts = pairs.offsets[memories[chunk].ravel()] - offsets_of(sizes)[:-1]
            active = shifts.repeat(sizes) + np.arange(sizes.sum(dtype=np.int64))
            places = np.arange(len(u)).repeat(lengths[chunk].sum(axis=1, dtype=np.int64))
            matches = _matches(features, u[places], [n[places] for n in nodes], pairs.words[active])
            for column, values in zip(cases, (active, *matches)):
                column[offsets[begin] : offsets[begin] + len(active)] = values
        return Triggered(numbers, offsets, cases[0], cases[1], cases[2], pairs.words, first_pair)

    def counts(self, history_count: int) -> Array:
        return np.bincount(self.histories, minlength=history_count)

    def add(
        self, factors: Array, products: Array, normalisers: Array, masses: Array, expected: Array
    ) -> float:
        """Add each place's 1 / Z to ``masses``, and the triggers' terms to ``expected``.

        Z = Z(h) + Σ_{w triggered} q(w, h) · (Π g − 1). Returns Σ log Z.
        """
        if not len(self.histories):
            return 0.0
        boosts = np.ones(self.pair_words.max() + 1)
        return _add_places(self, factors, products, normalisers, boosts, masses, expected)


def _memories(corpus: Corpus, triggers: NgramTree) -> tuple[Array, Array]:
    """The positions of the words that are predicted with a trigger in memory, and each memory."""
    is_trigger = np.diff(triggers.levels[1].offsets) > 0
    memories = np.full((len(corpus.ids) * int(is_trigger.any()), MEMORY), NO_WORD, dtype=np.int32)
    if len(memories):
        _fill_memories(corpus.ids, is_trigger, memories)
    positions = np.flatnonzero(memories[:, 0] != NO_WORD)
    return positions, memories[positions]


def _suffix_nodes(
    corpus: Corpus, ngrams: NgramTree, positions: Array
) -> tuple[Array, Array, list[Array]]:
    """The two words before each position, and the nodes of its history's suffixes."""
    before = corpus.ids.take(positions[:, None] + np.arange(-ngrams.order + 1, 0), mode="wrap")
    nodes = [ngrams.find(before[:, -length:]) for length in range(1, ngrams.order)]
    return before[:, -2].copy(), nodes[0], nodes


def _matches(features: Features, u: Array, nodes: list[Array], words: Array) -> tuple[Array, Array]:
    """Where in a vector each word's longest n-gram and its skip bigram are."""
    starts, longest = features.starts, words
    for depth, contexts in enumerate(nodes, 1):
        found = features.ngrams.levels[depth].find(contexts, words)
        longest = np.where(found == ABSENT, longest, starts[depth] + found)
    skips = features.levels[SKIPS].find(u, words)
    return longest, np.where(skips == ABSENT, ABSENT, starts[SKIPS - 1] + skips)


@kernel
def _count_pairs(ids: Array, last_counted: Array, predicted: Array, together: Array) -> None:
    """Count the words that have any in their window, and each with the different ones there."""
    first_word, start = len(SPECIAL_WORDS), 0
    for position in range(len(ids)):
        word = ids[position]
        start = position if word == BEGIN else start
        if first_word <= word < len(together) and position - 3 > start:
            predicted[word] += 1
            for earlier in ids[max(start, position - _WINDOW) : position - 2]:
                if first_word <= earlier < len(together) and last_counted[earlier] != position:
                    last_counted[earlier] = position
                    together[earlier, word] += 1


@kernel
def _fill_memories(ids: Array, is_trigger: Array, memories: Array) -> None:
    start = 0
    for position in range(1, len(ids)):
        start = position if ids[position - 1] == END else start
        if position - 3 > start:
            for slot in range(MEMORY):
                memories[position, slot] = memories[position - 1, slot]
            if is_trigger[ids[position - 3]]:
                remember(memories[position], ids[position - 3])


@inlined
def _untriggered(places: Triggered, products: Array, case: int) -> float:
    """q(w, h) with no trigger's factor."""
    skip = places.skips[case]
    return products[places.ngrams[case]] * (1.0 if skip == ABSENT else products[skip])


@kernel
def _add_places(
    places: Triggered,
    factors: Array,
    products: Array,
    normalisers: Array,
    boosts: Array,
    masses: Array,
    expected: Array,
) -> float:
    """``boosts`` holds Π g for the words of one place, as two triggers may share a word."""
    log_z = 0.0
    for place in range(len(places.histories)):
        begin, end = places.offsets[place], places.offsets[place + 1]
        normaliser = normalisers[places.histories[place]]
        for case in range(begin, end):
            word = places.pair_words[places.pairs[case]]
            factor = factors[places.first_pair + places.pairs[case]]
            normaliser += _untriggered(places, products, case) * boosts[word] * (factor - 1)
            boosts[word] *= factor
        log_z += np.log(normaliser)
        masses[places.histories[place]] += 1 / normaliser
        for case in range(begin, end):
            boost = boosts[places.pair_words[places.pairs[case]]]
            share = _untriggered(places, products, case) / normaliser
            expected[places.first_pair + places.pairs[case]] += share * boost
        for case in range(begin, end):
            word = places.pair_words[places.pairs[case]]
            added = _untriggered(places, products, case) * (boosts[word] - 1) / normaliser
            boosts[word] = 1
            expected[places.ngrams[case]] += added
            if places.skips[case] != ABSENT:
                expected[places.skips[case]] += added
    return log_z
