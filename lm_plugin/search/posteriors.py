"""How much of the beam agreed with each word of a hypothesis, once the word had been heard.

The final beam alone cannot tell, since its hypotheses differ only in their last words. So each word
is looked up in the snapshot of the beam that was taken shortly after it:

    posterior(word) = Σ_{h holds the word at about that time} P(h) / Σ_h P(h).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.scoring.automaton import with_characters_apart
from lm_plugin.search.backpointers import NONE

#: A word's snapshot is the last one before this many more words have begun. By default that is
#: when recombination removes the hypotheses that differ in the word.
WORDS_OF_HINDSIGHT = 3
# Two hypotheses hold the same word if it ends within this many frames in both.
_TOLERANCE = 8
# P(h) is exp(this · score). Scores are overconfident, so it is below 1.
_SCORE_SCALE = 0.7
_NEVER = np.iinfo(np.int32).max


class WordBreaks(NamedTuple):
    """bool ``[tokens]``. A token that spells no letter has a break on both sides."""

    has_letters: Array
    before: Array
    after: Array

    @staticmethod
    def of(pieces: Sequence[bytes]) -> WordBreaks:
        marked = list(map(with_characters_apart, pieces))
        has_letters = np.array([bool(piece.strip(b" ")) for piece in marked])
        before = np.array([piece.startswith(b" ") for piece in marked]) | ~has_letters
        after = np.array([piece.endswith(b" ") for piece in marked]) | ~has_letters
        return WordBreaks(has_letters, before, after)

    def word_starts(self, tokens: Array) -> Array:
        """The positions of the tokens that begin a word."""
        follows_break = np.append(True, self.after[tokens[:-1]])
        return np.flatnonzero(self.has_letters[tokens] & (self.before[tokens] | follows_break))


def word_posteriors(
    path: Array, nodes: Array, snapshots: Array, final_beam: Array, breaks: WordBreaks
) -> Array:
    """float32 ``[tokens]``: for each node of ``path``, the posterior of the word that it is in.

    ``nodes`` and ``snapshots`` are one beam's backpointers, and ``final_beam`` its last snapshot.
    """
    posteriors = np.ones(len(path), dtype=np.float32)
    _fill_posteriors(path, nodes, snapshots, final_beam, breaks, posteriors)
    return posteriors


@Pinned
@kernel
def _fill_posteriors(
    path: Array,
    nodes: Array,
    snapshots: Array,
    final_beam: Array,
    breaks: WordBreaks,
    posteriors: Array,
) -> None:
    first, cursor = _next_word(path, 0, breaks), 0
    while first < len(path):
        end = _end_of_word(path, first, breaks)
        later = following = _next_word(path, end, breaks)
        for _ in range(WORDS_OF_HINDSIGHT - 1):
            later = _next_word(path, _end_of_word(path, later, breaks), breaks)
        deadline = path[later]["first_frame"] if later < len(path) else _NEVER
        while cursor < len(snapshots) and snapshots[cursor]["frame"] < deadline:
            cursor += 1
        # A snapshot from before the end of the word could not hold it, so the next one is taken.
        is_too_early = cursor == 0 or snapshots[cursor - 1]["frame"] < path[end - 1]["first_frame"]
        entry = cursor if is_too_early else cursor - 1
        if later < len(path) and entry < len(snapshots):
            low, high = _snapshot_around(snapshots, entry)
            posterior = _posterior(path[first:end], nodes, snapshots[low:high], breaks)
        else:
            posterior = _posterior(path[first:end], nodes, final_beam, breaks)
        for place in range(first, end):
            posteriors[place] = posterior
        first = following


@inlined
def _snapshot_around(snapshots: Array, entry: int) -> tuple[int, int]:
    """The bounds of the entries that have the same frame as this one."""
    first, end, frame = entry, entry, snapshots[entry]["frame"]
    while first > 0 and snapshots[first - 1]["frame"] == frame:
        first -= 1
    while end < len(snapshots) and snapshots[end]["frame"] == frame:
        end += 1
    return first, end


@inlined
def _next_word(path: Array, place: int, breaks: WordBreaks) -> int:
    while place < len(path) and not breaks.has_letters[path[place]["token"]]:
        place += 1
    return place


@inlined
def _end_of_word(path: Array, first: int, breaks: WordBreaks) -> int:
    end = min(first + 1, len(path))
    while end < len(path) and not _is_break(breaks, path[end - 1]["token"], path[end]["token"]):
        end += 1
    return end


@inlined
def _is_break(breaks: WordBreaks, left: int, right: int) -> bool:
    return left == NONE or right == NONE or breaks.after[left] or breaks.before[right]


@inlined
def _posterior(word: Array, nodes: Array, rivals: Array, breaks: WordBreaks) -> float:
    agreeing = total = 0.0
    for index in range(len(rivals)):
        probability = math.exp(-_SCORE_SCALE * rivals[index]["margin"])
        total += probability
        if _holds(word, nodes, rivals[index]["node"], breaks):
            agreeing += probability
    return agreeing / total


@inlined
def _holds(word: Array, nodes: Array, node: int, breaks: WordBreaks) -> bool:
    """Whether the hypothesis that ends in ``node`` has the word's tokens, as a whole word."""
    frame, following = word[-1]["first_frame"], NONE
    while node != NONE and nodes[node]["first_frame"] >= frame - _TOLERANCE:
        token = nodes[node]["token"]
        is_in_time = nodes[node]["first_frame"] <= frame + _TOLERANCE
        if is_in_time and _is_break(breaks, token, following):
            place, earlier = len(word), node
            while place and earlier != NONE and nodes[earlier]["token"] == word[place - 1]["token"]:
                place, earlier = place - 1, nodes[earlier]["previous"]
            before = NONE if earlier == NONE else nodes[earlier]["token"]
            if place == 0 and _is_break(breaks, before, word[0]["token"]):
                return True
        node, following = nodes[node]["previous"], token
    return False
