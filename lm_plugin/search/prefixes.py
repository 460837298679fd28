"""The beginning of an utterance that is still being searched: what is stable, and taking it out."""

from __future__ import annotations

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.beam_search import BeamSearch
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.posteriors import WORDS_OF_HINDSIGHT, WordBreaks

# The words that stay in the search at a cut: enough to judge the confidence of those before them.
_WORDS_KEPT = WORDS_OF_HINDSIGHT + 1


def best_so_far(search: BeamSearch, beam: int) -> FinishedHypothesis:
    """The best hypothesis, without the cost of ending the sentence here."""
    return next(next(search.finish(np.array([beam]), end_sentence=False)))


def stable_length(search: BeamSearch, beam: int) -> int:
    """How many tokens, in whole words, all the live hypotheses begin with.

    Every later hypothesis extends a live one, so no later frame can change those words.
    """
    sequences = [path["token"] for path in _live_paths(search, beam).values()]
    shortest = min(map(len, sequences))
    heads = np.stack([tokens[:shortest] for tokens in sequences])
    common = int(np.append((heads != heads[0]).any(axis=0), True).argmax())
    breaks = search.setup.breaks
    if all(_word_ends_before(tokens, common, breaks) for tokens in sequences):
        return common
    return int(breaks.word_starts(heads[0, :common]).max(initial=0))


def take_beginning(search: BeamSearch, beam: int) -> tuple[FinishedHypothesis, int] | None:
    """Take the stable words out of the search, and at least all but the last few.

    The search goes on as if nothing had happened, so no word is cut in two and the LM keeps its
    context. Only hypotheses that begin otherwise than the best are dropped. Returns what was taken
    and the frame that is now the utterance's first, or nothing if there are too few words.
    """
    best, breaks, beams = best_so_far(search, beam), search.setup.breaks, search.beams
    starts = breaks.word_starts(best.nodes["token"])
    if len(starts) <= _WORDS_KEPT:
        return None
    cut = max(int(starts[-_WORDS_KEPT]), stable_length(search, beam))
    endings = {
        slot: path[cut:]
        for slot, path in _live_paths(search, beam).items()
        if path["token"][:cut].tolist() == best.tokens[:cut]
        and _word_ends_before(path["token"], cut, breaks)
    }
    frames = [int(ending["first_frame"][0]) for ending in endings.values() if len(ending)]
    first_frame = min(frames, default=beams.frame_counts.item(beam))
    _keep_only(search, beam, endings, first_frame)
    # The scores so far go with the words that leave, so a recording's scores add up to its total.
    slots, acoustic = list(endings), best.score - best.fusion_score
    beams.log_prob_blank[slots] -= acoustic
    beams.log_prob_nonblank[slots] -= acoustic
    beams.fusion_scores[slots] -= best.fusion_score
    return best.between(0, cut), first_frame


def _keep_only(search: BeamSearch, beam: int, endings: dict[int, Array], first_frame: int) -> None:
    """Make these slots the members, each with only these nodes, and count frames from there."""
    needed = sum(map(len, endings.values()))
    backpointers = search.beams.backpointers.with_capacity(needed, 0)
    search.beams = beams = search.beams._replace(backpointers=backpointers)
    count = 0
    for slot, ending in endings.items():
        chain = [NONE, *range(count, count + len(ending))]
        ending["previous"] = chain[:-1]
        ending["first_frame"] -= first_frame
        ending["last_frame"] -= first_frame
        backpointers.nodes[beam, count : count + len(ending)] = ending
        beams.last_nodes[slot] = beams.next_nodes[slot] = chain[-1]
        count += len(ending)
    backpointers.node_counts[beam], backpointers.competitor_counts[beam] = count, 0
    beams.members[beam, : len(endings)], beams.counts[beam] = list(endings), len(endings)
    beams.frame_counts[beam] -= first_frame


def _live_paths(search: BeamSearch, beam: int) -> dict[int, Array]:
    """The nodes of each live slot, best first."""
    beams, slots = search.beams, search.beams.live_slots(beam).tolist()
    return {slot: beams.backpointers.path(beam, beams.last_nodes.item(slot)) for slot in slots}


def _word_ends_before(tokens: Array, place: int, breaks: WordBreaks) -> bool:
    """Whether the first ``place`` tokens are whole words, whatever tokens are still to come."""
    if place == 0 or breaks.after[tokens[place - 1]]:
        return True
    return place < len(tokens) and bool(breaks.before[tokens[place]])
