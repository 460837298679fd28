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
from lm_plugin.models.maxent.recent_triggers import REMEMBERED_TRIGGERS, remember
from lm_plugin.ngram.ngram_set import ABSENT, NgramSet
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS

# Pairs are sought among the first words of the vocabulary, which are the commonest.
_CANDIDATES = 4096
_WINDOW = 20
# Each pair of a remembered trigger costs a look-up in every normaliser.
_PAIRS_PER_TRIGGER = 6
_LEAST_COUNT = 3
_CHUNK = 1 << 17


def choose_triggers(corpus: Corpus, count: int) -> tuple[NgramSet, Array]:
    """The ``count`` most strongly associated pairs, and how often each is on at its own word."""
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

    positions, recent_triggers = _recent_triggers(corpus, triggers)
    pairs = triggers.levels[1]
    found = np.concatenate(
        [pairs.find(slot.copy(), corpus.ids[positions]) for slot in recent_triggers.T]
    )
    return triggers, np.bincount(found[found != ABSENT], minlength=len(pairs))


class Triggered(NamedTuple):
    """The places in the text where triggers are on, each of which has a normaliser of its own.

    A place has a *case* for each pair that is on.
    """

    #: int64 [places]: the number of each place's history.
    histories: Array
    #: int64 [places + 1]: where each place's cases begin.
    offsets: Array
    #: uint16 [cases]: the trigger pair.
    pairs: Array
    #: int32 [cases]: the longest n-gram that the pair's word would match there, as a position in
    #: the vector of features.
    ngrams: Array
    #: int32 [cases]: likewise its skip bigram, or ``ABSENT``.
    skips: Array
    #: int32 [pairs]: each pair's predicted word.
    pair_words: Array
    #: The position of the first pair in the vector of features.
    first_pair: int

    @staticmethod
    def of(corpus: Corpus, features: Features, histories: Histories) -> Triggered:
        pairs = features.levels[TRIGGERS]
        positions, recent_triggers = _recent_triggers(corpus, features.triggers)
        lengths = np.diff(pairs.offsets).astype(np.uint8)[recent_triggers]
        offsets = offsets_of(lengths.sum(axis=1))
        cases = [np.empty(offsets[-1], dtype=kind) for kind in (np.uint16, np.int32, np.int32)]
        numbers, first_pair = np.empty_like(positions), int(features.starts[TRIGGERS - 1])
        for begin in progress("Finding triggers", range(0, len(positions), _CHUNK)):
            chunk = slice(begin, begin + _CHUNK)
            u, v, nodes = _suffix_nodes(corpus, features.ngrams, positions[chunk])
            numbers[chunk] = histories.longest(u, v, nodes)
            sizes = lengths[chunk].ravel()
            shifts = pairs.offsets[recent_triggers[chunk].ravel()] - offsets_of(sizes)[:-1]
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
        trigger_products = np.ones(self.pair_words.max() + 1)
        return _add_places(self, factors, products, normalisers, trigger_products, masses, expected)


def _recent_triggers(corpus: Corpus, triggers: NgramSet) -> tuple[Array, Array]:
    """The positions of the words that have a remembered trigger, and the triggers at each."""
    is_trigger = np.diff(triggers.levels[1].offsets) > 0
    if not is_trigger.any():
        return np.empty(0, dtype=np.int64), np.empty((0, REMEMBERED_TRIGGERS), dtype=np.int32)
    recent_triggers = np.full((len(corpus.ids), REMEMBERED_TRIGGERS), NO_WORD, dtype=np.int32)
    _fill_recent_triggers(corpus.ids, is_trigger, recent_triggers)
    positions = np.flatnonzero(recent_triggers[:, 0] != NO_WORD)
    return positions, recent_triggers[positions]


def _suffix_nodes(
    corpus: Corpus, ngrams: NgramSet, positions: Array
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
    """Count how often each word comes 3 to ``_WINDOW`` words after each other in a sentence.

    ``predicted`` counts the words that are far enough into their sentence to have such a window.
    ``last_counted`` keeps an earlier word from counting twice in one window.
    """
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
def _fill_recent_triggers(ids: Array, is_trigger: Array, recent_triggers: Array) -> None:
    start = 0
    for position in range(1, len(ids)):
        start = position if ids[position - 1] == END else start
        if position - 3 > start:
            for slot in range(REMEMBERED_TRIGGERS):
                recent_triggers[position, slot] = recent_triggers[position - 1, slot]
            if is_trigger[ids[position - 3]]:
                remember(recent_triggers[position], ids[position - 3])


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
    trigger_products: Array,
    masses: Array,
    expected: Array,
) -> float:
    """``trigger_products`` holds each word's Π g at one place, as two triggers may predict it."""
    log_z = 0.0
    for place in range(len(places.histories)):
        begin, end = places.offsets[place], places.offsets[place + 1]
        normaliser = normalisers[places.histories[place]]
        for case in range(begin, end):
            word = places.pair_words[places.pairs[case]]
            factor = factors[places.first_pair + places.pairs[case]]
            normaliser += (
                _untriggered(places, products, case) * trigger_products[word] * (factor - 1)
            )
            trigger_products[word] *= factor
        log_z += np.log(normaliser)
        masses[places.histories[place]] += 1 / normaliser
        for case in range(begin, end):
            trigger_product = trigger_products[places.pair_words[places.pairs[case]]]
            probability = _untriggered(places, products, case) / normaliser
            expected[places.first_pair + places.pairs[case]] += probability * trigger_product
        for case in range(begin, end):
            word = places.pair_words[places.pairs[case]]
            added = _untriggered(places, products, case) * (trigger_products[word] - 1) / normaliser
            trigger_products[word] = 1
            expected[places.ngrams[case]] += added
            if places.skips[case] != ABSENT:
                expected[places.skips[case]] += added
    return log_z
