"""The end of each frame: recombining hypotheses, and keeping the best of each beam."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.search.backpointers import (
    SNAPSHOT_INTERVAL,
    SNAPSHOT_SIZE,
    add_competitor,
    add_node,
)
from lm_plugin.search.beams import Beams, Candidates, acoustic_score, extended_hash
from lm_plugin.search.ranking import Ranking, rank


@Pinned
@kernel
def prune(
    beams: Beams,
    candidates: Candidates,
    active: Array,
    fusion_gains: Array,
    breaks_word: Array,
    threshold: float,
    ranking: Ranking,
) -> int:
    """Keep the best of each active beam's members and candidates.

    ``fusion_gains`` is what fusion adds for each candidate's token, and ``breaks_word`` tells for
    each token whether it holds a word boundary. Returns how many candidates were chosen.
    """
    chosen = 0
    for beam in range(len(active)):
        if not active[beam]:
            continue
        count = _rank_beam(beams, candidates, beam, fusion_gains, breaks_word, ranking)
        while count > 1 and not ranking.scores[0] - ranking.scores[count - 1] < threshold:
            count -= 1
        slot = 2 * beams.members.shape[1] * beam - 1
        for place in range(count):
            if ranking.items[place] < 0:
                index, slot = -1 - ranking.items[place], _free_slot(beams, beam, slot + 1)
                _admit(beams, candidates, beam, index, fusion_gains[index], breaks_word, slot)
                candidates.chosen[chosen], candidates.slots[chosen] = index, slot
                ranking.items[place] = slot
                chosen += 1
        _close_frame(beams, beam, ranking, count)
    return chosen


@inlined
def _rank_beam(
    beams: Beams,
    candidates: Candidates,
    beam: int,
    fusion_gains: Array,
    breaks_word: Array,
    ranking: Ranking,
) -> int:
    """A member is ranked as its slot, and a candidate as −1 − its index.

    The key is the hash of the last ``recombine`` words, so only the best with those words stays.
    """
    column = max(beams.hashes.shape[1] - 2, 0)
    count = 0
    for member in range(beams.counts[beam]):
        slot = beams.members[beam, member]
        score = acoustic_score(beams, slot) + beams.fusion_scores[slot]
        count = rank(ranking, count, score, slot, beams.hashes[slot, column])
    for index in range(candidates.offsets[beam], candidates.offsets[beam + 1]):
        parent, token = candidates.parents[index], candidates.tokens[index]
        score = (
            candidates.acoustic_scores[index] + beams.fusion_scores[parent] + fusion_gains[index]
        )
        key = _hash_after(beams, parent, token, breaks_word[token], column)
        count = rank(ranking, count, score, -1 - index, key)
    return count


@inlined
def _hash_after(beams: Beams, parent: int, token: int, breaks_word: bool, column: int) -> int:
    """A column of ``hashes`` after the token. At a boundary, the last n words become n + 1."""
    if not breaks_word or column == beams.hashes.shape[1] - 1:
        return extended_hash(beams.hashes[parent, column], token)
    return extended_hash(beams.hashes[parent, column - 1] if column else 0, token)


@inlined
def _free_slot(beams: Beams, beam: int, slot: int) -> int:
    """The beam's first slot from ``slot`` on that was not live in this frame."""
    member = 0
    while member < beams.counts[beam]:
        taken = beams.members[beam, member] == slot
        slot, member = (slot + 1, 0) if taken else (slot, member + 1)
    return slot


@inlined
def _admit(
    beams: Beams,
    candidates: Candidates,
    beam: int,
    index: int,
    fusion_gain: float,
    breaks_word: Array,
    slot: int,
) -> None:
    """Write a candidate into a free slot."""
    parent, token = candidates.parents[index], candidates.tokens[index]
    for column in range(beams.hashes.shape[1]):
        beams.hashes[slot, column] = _hash_after(beams, parent, token, breaks_word[token], column)
    beams.log_prob_blank[slot] = -np.inf
    beams.log_prob_nonblank[slot] = candidates.acoustic_scores[index]
    beams.fusion_scores[slot] = beams.fusion_scores[parent] + fusion_gain
    beams.last_tokens[slot] = token
    previous, frame = beams.last_nodes[parent], beams.frame_counts[beam]
    beams.next_nodes[slot] = add_node(
        beams.backpointers, beam, previous, token, frame, candidates.token_log_probs[index]
    )


@inlined
def _close_frame(beams: Beams, beam: int, ranking: Ranking, count: int) -> None:
    """Make the ranked slots the beam's members, and now and then take a snapshot of them."""
    frame = beams.frame_counts[beam]
    for place in range(count):
        slot = beams.members[beam, place] = ranking.items[place]
        beams.last_nodes[slot] = beams.next_nodes[slot]
    if frame % SNAPSHOT_INTERVAL == 0:
        for place in range(min(count, SNAPSHOT_SIZE)):
            node = beams.last_nodes[ranking.items[place]]
            margin = ranking.scores[0] - ranking.scores[place]
            add_competitor(beams.backpointers, beam, frame, node, margin)
    beams.counts[beam], beams.frame_counts[beam] = count, frame + 1
