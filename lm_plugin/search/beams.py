"""The hypotheses of many utterances in flat arrays, and the kernels that merge and prune them.

Each utterance has a lane, and each hypothesis a slot of that lane, which it keeps for as long as
it lives. So whatever else is known of a hypothesis, such as its LM state, is never moved.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned

NONE = -1

_RUN = 16


class Beams(NamedTuple):
    #: ``members[lane, :counts[lane]]`` are the lane's live slots, best first.
    members: Array
    counts: Array
    #: By slot, the acoustic log-probability of the paths that end in a blank and in a token.
    blank: Array
    label: Array
    #: By slot, all that the fusion weights have added.
    fused: Array
    last_tokens: Array
    #: By slot, hashes of the tokens of the last 1, 2, … words, and lastly of all the tokens.
    hashes: Array
    #: By slot, where its last token is in ``trail[lane]``, a list of (earlier place, token).
    places: Array
    trail: Array
    trail_sizes: Array

    @staticmethod
    def empty(lanes: int, size: int, recombine: int) -> Beams:
        # A frame's new hypotheses go beside their parents, not over them.
        slots = 2 * size * lanes
        return Beams(
            members=np.zeros((lanes, size), dtype=np.int64),
            counts=np.zeros(lanes, dtype=np.int64),
            blank=np.zeros(slots),
            label=np.zeros(slots),
            fused=np.zeros(slots),
            last_tokens=np.zeros(slots, dtype=np.int64),
            hashes=np.zeros((slots, recombine + 1), dtype=np.int64),
            places=np.zeros(slots, dtype=np.int64),
            trail=np.zeros((lanes, 0, 2), dtype=np.int32),
            trail_sizes=np.zeros(lanes, dtype=np.int64),
        )

    def begin(self, lanes: Array) -> Array:
        """Give each of these lanes just the empty hypothesis. Returns their slots."""
        slots = 2 * self.members.shape[1] * lanes
        self.members[lanes, 0], self.counts[lanes], self.trail_sizes[lanes] = slots, 1, 0
        self.blank[slots], self.label[slots], self.fused[slots] = 0, -np.inf, 0
        self.last_tokens[slots], self.hashes[slots], self.places[slots] = NONE, 0, NONE
        return slots

    def with_room_for(self, frames: int) -> Beams:
        lanes, capacity, _ = self.trail.shape
        needed = self.trail_sizes.max() + frames * self.members.shape[1]
        if needed <= capacity:
            return self
        trail = np.empty((lanes, 2 * needed, 2), dtype=np.int32)
        for lane, size in enumerate(self.trail_sizes):
            trail[lane, :size] = self.trail[lane, :size]
        return self._replace(trail=trail)

    def tokens_of(self, lane: int, slot: int) -> list[int]:
        tokens, place = [], self.places.item(slot)
        while place != NONE:
            tokens.append(self.trail.item(lane, place, 1))
            place = self.trail.item(lane, place, 0)
        return tokens[::-1]


class Candidates(NamedTuple):
    """A frame's new token sequences. Lane n's are ``offsets[n]:offsets[n + 1]``."""

    parents: Array
    tokens: Array
    acoustic: Array
    offsets: Array
    #: Those that survive pruning, and the slots that they are given.
    chosen: Array
    slots: Array

    @staticmethod
    def room(lanes: int, per_lane: int) -> Candidates:
        parents, chosen, slots = np.empty((3, lanes * per_lane), dtype=np.int64)
        tokens = np.empty(len(parents), dtype=np.int32)
        offsets = np.zeros(lanes + 1, dtype=np.int64)
        return Candidates(parents, tokens, np.empty(len(parents)), offsets, chosen, slots)


class Ranking(NamedTuple):
    """The best few items so far, best first, with one for each key."""

    scores: Array
    items: Array
    keys: Array

    @staticmethod
    def room(size: int) -> Ranking:
        return Ranking(np.empty(size), *np.empty((2, size), dtype=np.int64))


@inlined
def rank(ranking: Ranking, count: int, score: float, item: int, key: int) -> int:
    """Enter an item among the ``count`` ranked, and return the new count. Ties go to the first."""
    size = len(ranking.scores)
    if count == size and score <= ranking.scores[size - 1]:
        return count
    place = 0
    while place < count and ranking.keys[place] != key:
        place += 1
    if place < count and score <= ranking.scores[place]:
        return count
    count = min(max(count, place + 1), size)
    place = min(place, size - 1)
    while place > 0 and ranking.scores[place - 1] < score:
        ranking.scores[place] = ranking.scores[place - 1]
        ranking.items[place] = ranking.items[place - 1]
        ranking.keys[place] = ranking.keys[place - 1]
        place -= 1
    ranking.scores[place], ranking.items[place], ranking.keys[place] = score, item, key
    return count


@inlined
def next_above(scores: Array, row: int, first: int, floor: float) -> int:
    """The row's first column from ``first`` on that is above ``floor``, or else its length.

    Nearly all are below, so runs are ruled out whole, by vector instructions.
    """
    width, bound = scores.shape[1], np.float32(floor)
    while first + _RUN <= width:
        above = 0
        for column in range(_RUN):
            above |= scores[row, np.uint64(first + column)] > bound
        if above:
            break
        first += _RUN
    while first < width and not scores[row, first] > bound:
        first += 1
    return first


@inlined
def log_add(first: float, second: float) -> float:
    high, low = max(first, second), min(first, second)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@inlined
def _hash(earlier: int, token: int) -> int:
    mixed = (earlier + token + 1) * 0x2545F4914F6CDD1D
    return mixed ^ ((mixed >> 32) & 0xFFFFFFFF)


@inlined
def offer(
    beams: Beams, candidates: Candidates, lane: int, parent: int, token: int, acoustic: float
) -> None:
    """Add a path to the hypothesis that has its tokens, or else make it the lane's candidate."""
    wanted = _hash(beams.hashes[parent, -1], token)
    for member in range(beams.counts[lane]):
        slot = beams.members[lane, member]
        if beams.hashes[slot, -1] == wanted:
            beams.label[slot] = log_add(beams.label[slot], acoustic)
            return
    index = candidates.offsets[lane + 1]
    candidates.parents[index], candidates.tokens[index] = parent, token
    candidates.acoustic[index] = acoustic
    candidates.offsets[lane + 1] += 1


@inlined
def _extended_hash(beams: Beams, parent: int, token: int, starts_word: bool, column: int) -> int:
    if not starts_word or column == beams.hashes.shape[1] - 1:
        return _hash(beams.hashes[parent, column], token)
    return _hash(beams.hashes[parent, column - 1] if column else 0, token)


@inlined
def _rank_lane(
    beams: Beams,
    candidates: Candidates,
    lane: int,
    added: Array,
    starts_word: Array,
    ranking: Ranking,
) -> int:
    """An item is a live slot, or the complement of a candidate's index."""
    column = max(beams.hashes.shape[1] - 2, 0)
    count = 0
    for member in range(beams.counts[lane]):
        slot = beams.members[lane, member]
        score = log_add(beams.blank[slot], beams.label[slot]) + beams.fused[slot]
        count = rank(ranking, count, score, slot, beams.hashes[slot, column])
    for index in range(candidates.offsets[lane], candidates.offsets[lane + 1]):
        parent, token = candidates.parents[index], candidates.tokens[index]
        score = candidates.acoustic[index] + beams.fused[parent] + added[index]
        key = _extended_hash(beams, parent, token, starts_word[token], column)
        count = rank(ranking, count, score, ~index, key)
    return count


@inlined
def _free_slot(beams: Beams, lane: int, slot: int) -> int:
    """The lane's first slot from ``slot`` on that was not live in this frame."""
    member = 0
    while member < beams.counts[lane]:
        taken = beams.members[lane, member] == slot
        slot, member = (slot + 1, 0) if taken else (slot, member + 1)
    return slot


@Pinned
@kernel
def prune(
    beams: Beams,
    candidates: Candidates,
    active: Array,
    added: Array,
    starts_word: Array,
    threshold: float,
    ranking: Ranking,
) -> int:
    """Keep each active lane's best, ``added`` being the candidates' own fused scores.

    Returns how many candidates were chosen.
    """
    chosen = 0
    for lane in range(len(active)):
        if not active[lane]:
            continue
        count = _rank_lane(beams, candidates, lane, added, starts_word, ranking)
        while count > 1 and not ranking.scores[0] - ranking.scores[count - 1] < threshold:
            count -= 1
        slot = 2 * beams.members.shape[1] * lane - 1
        for place in range(count):
            index = ~ranking.items[place]
            if index >= 0:
                slot = _free_slot(beams, lane, slot + 1)
                parent, token = candidates.parents[index], candidates.tokens[index]
                _extend(beams, lane, parent, token, starts_word[token], slot)
                beams.blank[slot], beams.label[slot] = -np.inf, candidates.acoustic[index]
                beams.fused[slot] = beams.fused[parent] + added[index]
                candidates.chosen[chosen], candidates.slots[chosen] = index, slot
                ranking.items[place] = slot
                chosen += 1
        for place in range(count):
            beams.members[lane, place] = ranking.items[place]
        beams.counts[lane] = count
    return chosen


@inlined
def _extend(beams: Beams, lane: int, parent: int, token: int, starts_word: bool, slot: int) -> None:
    for column in range(beams.hashes.shape[1]):
        beams.hashes[slot, column] = _extended_hash(beams, parent, token, starts_word, column)
    place = beams.trail_sizes[lane]
    beams.trail[lane, place, 0], beams.trail[lane, place, 1] = beams.places[parent], token
    beams.places[slot], beams.last_tokens[slot] = place, token
    beams.trail_sizes[lane] += 1
