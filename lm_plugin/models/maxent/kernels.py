"""q(w, h), the product of the factors that are on, from the packed features.

A state is a back-off model's, whose first slot is the last word v. Then comes the word before
it, u, and then the remembered trigger words, if the model has triggers.
"""

from __future__ import annotations

from typing import NamedTuple

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.models.backoff.kernels import context_length, write_start
from lm_plugin.models.maxent.recent_triggers import remember
from lm_plugin.store.floats import float_at
from lm_plugin.store.lists import NOT_FOUND, find_key
from lm_plugin.store.sequence import sequence_at
from lm_plugin.store.trie import FIRST_VALUE, KEYS, SPANS, children_of, find_child
from lm_plugin.text.vocabulary import BEGIN, END

VALUES = ("factors",)
FACTORS = FIRST_VALUE


class Tries(NamedTuple):
    """The address table of each kind of feature."""

    ngrams: Array
    skips: Array
    triggers: Array


@inlined
def pairs_after(trie: Array, word: int) -> tuple[int, int]:
    """The range of the pairs whose first word is ``word``, which may be ``NOT_FOUND``."""
    if 0 <= word < sequence_at(trie[0, SPANS]).length:
        return children_of(trie, 0, word)
    return 0, 0


@kernel
def pair_factor(trie: Array, earlier: int, word: int) -> float:
    begin, end = pairs_after(trie, earlier)
    pair = find_key(sequence_at(trie[1, KEYS]), begin, end, word)
    return 1.0 if pair == NOT_FOUND else float_at(trie[1, FACTORS], pair)


@kernel
def product(tries: Tries, state: Array, word: int) -> float:
    """q(w, h) / g₁(w) = g₄(v, w) · g(u, v, w) · g₃(u, w), times the factors of the triggers."""
    ngrams, u_slot = tries.ngrams, len(tries.ngrams) - 1
    q, key = 1.0, word
    for depth in range(context_length(ngrams, state)):
        child, key = find_child(ngrams, depth, state[depth], key)
        if child == NOT_FOUND:
            break
        q *= float_at(ngrams[depth + 1, FACTORS], child)
    for slot in range(u_slot, len(state)):
        q *= pair_factor(tries.skips if slot == u_slot else tries.triggers, state[slot], word)
    return q


@inlined
def _move_on(tries: Tries, state: Array, word: int, following: Array) -> None:
    """Write the state after ``word`` to ``following``. ``u_slot`` holds the word two back."""
    u_slot = len(tries.ngrams) - 1
    write_start(following, BEGIN if word == END else word)
    if word == END:
        return
    key = word + 0  # As int64, like the keys that follow it.
    for depth in range(min(context_length(tries.ngrams, state), u_slot - 1)):
        following[depth + 1], key = find_child(tries.ngrams, depth, state[depth], key)
        if key == NOT_FOUND:
            break
    following[u_slot] = state[0]
    for slot in range(u_slot + 1, len(state)):
        following[slot] = state[slot]
    begin, end = pairs_after(tries.triggers, state[u_slot])
    if begin < end:
        remember(following[u_slot + 1 :], state[u_slot])


@kernel
def trace_states(
    tries: Tries, states: Array, words: Array, offsets: Array, contexts: Array
) -> None:
    """Advance ``states`` in place, noting the context of each word."""
    for run in range(len(states)):
        for index in range(offsets[run], offsets[run + 1]):
            for slot in range(states.shape[1]):
                contexts[index, slot] = states[run, slot]
            _move_on(tries, contexts[index], words[index], states[run])


@kernel
def fill_products(tries: Tries, states: Array, parents: Array, words: Array, out: Array) -> None:
    for index in range(len(words)):
        out[index] = product(tries, states[parents[index]], words[index] + 0)
