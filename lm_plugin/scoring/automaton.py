"""An Aho-Corasick automaton that rewards spellings, however tokens cut them up.

It reads the bytes that tokens spell, with a space at each word boundary. A token adds

    Σ completed(each state that it enters) + provisional(state after) − provisional(state before).

``completed`` is the boost of the patterns that end in a state. ``provisional`` is an advance on
the boost of a pattern that has begun, which keeps the hypothesis in the beam. It is refunded as
soon as the match fails, so a whole sentence gains only the boosts of the patterns that it holds.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.jit.compiled import kernel
from lm_plugin.jit.dispatch import Pinned

#: The state at the start of a sentence, and after a word boundary outside any match.
START = 0
# The state inside a word that matches nothing.
_UNMATCHED = 1
# Bytes that no pattern holds are all of one class.
_OTHER_CLASS, _SPACE_CLASS = 0, 1
_SPACE = ord(" ")
# How characters begin in UTF-8: Han and kana; rarer Han; Thai, Lao and Tibetan; Myanmar and Khmer.
_UNSPACED_LEADS = rb"[\xe3-\xe9]|\xf0[\xa0-\xb1]|\xe0[\xb8-\xbf]|\xe1[\x80-\x82\x9e\x9f]"
_BEFORE_UNSPACED = re.compile(rb"(?<! )(?=%b)" % _UNSPACED_LEADS)
_WHOLE_UNSPACED = re.compile(
    rb"(?=%b)(?:[\xe0-\xef][\x80-\xbf]{2}|\xf0[\x80-\xbf]{3})(?! )" % _UNSPACED_LEADS
)


class SpellingAutomaton(NamedTuple):
    """A dense table over classes of bytes. Token ids end with one for the end of sentence."""

    #: int32 ``[states, classes]``: the next state.
    transitions: Array
    #: float64 ``[states]``: paid on entering the state from another one.
    completed: Array
    #: float64 ``[states]``: held for as long as a hypothesis is in the state.
    provisional: Array
    #: uint8: the classes that the tokens spell, end to end.
    token_classes: Array
    #: int64 ``[tokens + 2]``: where each token's classes begin.
    token_offsets: Array

    def step(self, states: Array, tokens: Array) -> tuple[Array, Array]:
        """What each token adds after its state, as float64, and the state that follows."""
        gains, states = np.empty(len(tokens)), np.array(states, dtype=np.int32)
        _step(self, states, np.ascontiguousarray(tokens, dtype=np.int32), gains)
        return gains, states


def with_characters_apart(spelling: bytes) -> bytes:
    """In scripts that write no spaces, a word may begin and end at any character. This marks each.

    The end of a character that the bytes hold only in part is marked by the next such character.
    """
    if spelling.isascii():
        return spelling
    return _BEFORE_UNSPACED.sub(b" ", _WHOLE_UNSPACED.sub(rb"\g<0> ", spelling))


def word_counter(pieces: Sequence[bytes], bonus: float) -> SpellingAutomaton:
    """The automaton that adds ``bonus`` at the first letter of every word."""
    transitions = np.array([[_UNMATCHED, START]] * 2, dtype=np.int32)
    completed = np.array([0.0, bonus])
    return SpellingAutomaton(transitions, completed, np.zeros(2), *_spell(pieces, _classes_of(b"")))


def phrase_matcher(pieces: Sequence[bytes], boosts: Mapping[bytes, float]) -> SpellingAutomaton:
    """The automaton that adds a phrase's boost wherever it stands as whole words.

    ``pieces`` are what the tokens spell. A phrase has single spaces, and none at either end.
    """
    # Where tokens cut a character into bytes, no boundary shows between it and a Latin letter.
    boosts = {
        form.strip(b" ") + b" ": boost
        for phrase, boost in boosts.items()
        for form in (with_characters_apart(phrase), _BEFORE_UNSPACED.sub(b" ", phrase))
    }
    phrases = list(boosts)
    text = b"".join(phrases)
    classes = _classes_of(text)
    letters = classes[np.frombuffer(text, dtype=np.uint8)]
    offsets = offsets_of([len(phrase) for phrase in phrases])
    trie = _build_trie(letters, offsets, np.array(list(boosts.values()), dtype=np.float64))
    automaton = SpellingAutomaton(
        np.empty((len(trie.parents), int(classes.max()) + 1), dtype=np.int32),
        trie.completed,
        trie.provisional,
        *_spell(pieces, classes),
    )
    _add_failure_arcs(automaton, trie)
    return automaton


class _Trie(NamedTuple):
    """Its nodes are the automaton's states, level by level. The root is ``START``."""

    #: int64 ``[states]``: the node above, and the class of the byte that leads from there.
    parents: Array
    labels: Array
    #: Where each level below the root begins, and where the last one ends.
    level_offsets: list[int]
    #: float64 ``[states]``: as in the automaton, but for matches that begin at the root.
    completed: Array
    provisional: Array


def _build_trie(letters: Array, offsets: Array, boosts: Array) -> _Trie:
    """A level at a time, for all the phrases at once."""
    lengths = np.diff(offsets)
    nodes, unfinished = np.full(len(boosts), START), np.arange(len(boosts))
    edges, level_offsets = [np.zeros(2, dtype=np.int64)], [2]
    completed, provisional = np.zeros((2, 2 + len(letters)))
    for depth in range(1, lengths.max(initial=0) + 1):
        keys = 256 * nodes[unfinished] + letters[offsets[unfinished] + depth - 1]
        level, places = np.unique(keys, return_inverse=True)
        nodes[unfinished] = level_offsets[-1] + places
        edges.append(level)
        level_offsets.append(level_offsets[-1] + len(level))
        ends = lengths[unfinished] == depth
        completed[nodes[unfinished[ends]]] = boosts[unfinished[ends]]
        unfinished = unfinished[~ends]
        # The advance grows evenly to the whole boost at the last letter. A penalty gets none.
        advances = boosts[unfinished] * depth / (lengths[unfinished] - 1)
        np.maximum.at(provisional, nodes[unfinished], advances)
    parents, labels = np.divmod(np.concatenate(edges), 256)
    size = len(parents)
    return _Trie(parents, labels, level_offsets, completed[:size].copy(), provisional[:size].copy())


def _add_failure_arcs(automaton: SpellingAutomaton, trie: _Trie) -> None:
    """A state goes where its fallback goes, except along its own edges of the trie.

    Its fallback is the state of the longest match that begins at one of its later words.
    """
    transitions = automaton.transitions
    transitions[:2] = _UNMATCHED
    transitions[:2, _SPACE_CLASS] = START
    fallbacks = np.full(len(transitions), _UNMATCHED)
    levels = [np.arange(*ends) for ends in zip(trie.level_offsets, trie.level_offsets[1:])]
    for level in levels:
        parents, labels = trie.parents[level], trie.labels[level]
        transitions[parents, labels] = level
        fallback = fallbacks[level] = transitions[fallbacks[parents], labels]
        transitions[level] = transitions[fallback]
        # Several boundaries in a row count as one.
        after_space = level[labels == _SPACE_CLASS]
        transitions[after_space, _SPACE_CLASS] = after_space
        automaton.completed[level] += automaton.completed[fallback]
        advances = automaton.provisional[level], automaton.provisional[fallback]
        automaton.provisional[level] = np.maximum(*advances)


def _classes_of(text: bytes) -> Array:
    """uint8 ``[256]``: a class for each byte value, of its own if ``text`` holds it."""
    letters = sorted(set(text) - {_SPACE})
    classes = np.full(256, _OTHER_CLASS, dtype=np.uint8)
    classes[[_SPACE, *letters]] = np.arange(_SPACE_CLASS, _SPACE_CLASS + 1 + len(letters))
    return classes


def _spell(pieces: Sequence[bytes], classes: Array) -> tuple[Array, Array]:
    """``token_classes`` and ``token_offsets``. The end of sentence spells a word boundary."""
    spelt = [*map(with_characters_apart, pieces), b" "]
    text = np.frombuffer(b"".join(spelt), dtype=np.uint8)
    return classes[text], offsets_of([len(piece) for piece in spelt])


@Pinned
@kernel
def _step(automaton: SpellingAutomaton, states: Array, tokens: Array, gains: Array) -> None:
    end_of_sentence = len(automaton.token_offsets) - 2
    for index, token in enumerate(tokens):
        state = states[index]
        gain = -automaton.provisional[state]
        for place in range(automaton.token_offsets[token], automaton.token_offsets[token + 1]):
            before, state = state, automaton.transitions[state, automaton.token_classes[place]]
            if state != before:
                gain += automaton.completed[state]
        states[index] = START if token == end_of_sentence else state
        gains[index] = gain + automaton.provisional[states[index]]
