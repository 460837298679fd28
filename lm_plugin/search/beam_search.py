"""The frame loop that the transducer and CTC searches have in common: fuse, prune, extend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.scoring.automaton import SpellingAutomaton
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.search.backpointers import COMPETITOR
from lm_plugin.search.beams import Beams, Candidates
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.fusion import AutomatonFusion, Fusion, LmFusion
from lm_plugin.search.posteriors import WordBreaks, word_posteriors
from lm_plugin.search.pruning import prune
from lm_plugin.search.ranking import Ranking
from lm_plugin.search.settings import Beam, Weights
from lm_plugin.text.tokens.table import TokenTable


class Setup(NamedTuple):
    """All that a search is made from. The scorers and the automata are over ``table``'s tokens."""

    table: TokenTable
    breaks: WordBreaks
    scorer: Scorer | None
    lodr: Scorer | None
    #: Those of the hotwords and of the word bonus, where there are any.
    automata: tuple[SpellingAutomaton, ...]
    weights: Weights
    beam: Beam


class BeamSearch(ABC):
    """Searches a batch of utterances, a frame at a time. Their beams never affect each other."""

    def __init__(self, setup: Setup, batch_size: int, candidates_per_beam: int) -> None:
        self.setup, self.batch_size = setup, batch_size
        self.table, self.weights = setup.table, setup.weights
        self.threshold = float(setup.beam.threshold)
        self._token_bonuses = float(self.weights.token_bonus) * self.table.earns_bonus
        self.beams = Beams.empty(batch_size, setup.beam.size, setup.beam.recombine)
        self.candidates = Candidates.empty(batch_size, candidates_per_beam)
        self.slot_count = slots = batch_size * self.beams.slots_per_beam
        self._pruning = self.table.breaks_word, self.threshold, Ranking.empty(setup.beam.size)
        self._lm = setup.scorer and LmFusion(setup.scorer, self.weights.lm_scale, slots)
        self._lodr = setup.lodr and LmFusion(setup.lodr, -self.weights.lodr_scale, slots)
        self._automata = [AutomatonFusion(automaton, slots) for automaton in setup.automata]
        self._fusions: list[Fusion] = [*filter(None, (self._lm, self._lodr)), *self._automata]

    @abstractmethod
    def check(self, frames: Array) -> str | None:
        """What is wrong with an utterance's frames, if anything, and the cure."""

    @abstractmethod
    def _propose(self, frames: Array, active: Array) -> None:
        """Add a frame's acoustic scores to the live hypotheses, and fill in the candidates."""

    def _fusion_gains(self, parents: Array, tokens: Array) -> Array:
        """What fusion adds for each token, after the hypothesis in its parent slot."""
        gains = self._token_bonuses.take(tokens)
        for fusion in self._fusions if len(tokens) else ():
            gains += fusion.peek(parents, tokens)
        return gains

    def _extend(self, parents: Array, tokens: Array, slots: Array) -> None:
        """Set up ``slots`` for the candidates that were chosen."""
        for fusion in self._fusions:
            fusion.step(parents, tokens, slots)

    def _slot_arrays(self) -> list[Array]:
        """Every array that has a row for each slot, and outlives a frame."""
        return [*self.beams.slot_arrays(), *(fusion.states for fusion in self._fusions)]

    def _length(self, tokens: Sequence[int]) -> int:
        """What ``length_norm`` divides a score by."""
        return max(len(tokens), 1)

    def begin(self, beams: Array, histories: Sequence[History | None]) -> Array:
        """Start an utterance in each of these beams. Returns the slots of the empty hypotheses."""
        slots = self.beams.begin(beams)
        if self._lm:
            self._lm.states[slots] = self._lm.scorer.start_batch(histories)
        if self._lodr:
            self._lodr.states[slots] = self._lodr.scorer.start_batch(1)
        for automaton in self._automata:
            automaton.begin(slots)
        return slots

    def reserve(self, frames: int) -> None:
        """Make space for what so many calls of :meth:`step` will record."""
        backpointers = self.beams.backpointers.with_capacity_for(frames, self.setup.beam.size)
        self.beams = self.beams._replace(backpointers=backpointers)

    def step(self, frames: Array, active: Array) -> None:
        """Search one frame, float32 ``[beams, width]``, in the beams where ``active`` is true."""
        self._propose(frames, active)
        candidates = self.candidates
        count = candidates.offsets[-1]
        parents, tokens = candidates.parents[:count], candidates.tokens[:count]
        gains = self._fusion_gains(parents, tokens)
        if count := prune(self.beams, candidates, active, gains, *self._pruning):
            chosen = candidates.chosen[:count]
            self._extend(parents[chosen], tokens[chosen], candidates.slots[:count])

    def advance(self, block: Array, lengths: Array) -> None:
        """Search the frames ``block[:lengths[beam], beam]`` in each beam."""
        self.reserve(len(block))
        for frames, active in zip(block, np.arange(lengths.max())[:, None] < lengths):
            self.step(frames, active)

    def copy_beam(self, beam: int, source: BeamSearch, source_beam: int) -> None:
        """Take over an utterance from another search of the same setup, which keeps it too."""
        own, theirs, width = self.beams, source.beams, self.beams.slots_per_beam
        first, source_first = width * beam, width * source_beam
        for target, array in zip(self._slot_arrays(), source._slot_arrays()):
            target[first : first + width] = array[source_first : source_first + width]
        own.members[beam] = theirs.members[source_beam] + (first - source_first)
        own.counts[beam] = theirs.counts[source_beam]
        own.frame_counts[beam] = theirs.frame_counts[source_beam]
        backpointers = own.backpointers.copy_beam(beam, theirs.backpointers, source_beam)
        self.beams = own._replace(backpointers=backpointers)

    def finish(
        self, beams: Array, end_sentence: bool = True
    ) -> Iterator[Iterator[FinishedHypothesis]]:
        """Each beam's hypotheses, best first. Read them before the beam is used again.

        Nothing is changed, so without ``end_sentence`` this gives the results so far.
        """
        state, counts = self.beams, self.beams.counts[beams]
        slots = state.members[beams][np.arange(self.setup.beam.size) < counts[:, None]]
        fusion_scores = state.fusion_scores[slots]
        ends = np.full(len(slots), self.table.end, dtype=np.int32)
        for fusion in self._fusions if end_sentence and len(slots) else ():
            if fusion is not self._lodr:
                fusion_scores += fusion.peek(slots, ends)
        scores = np.logaddexp(state.log_prob_blank[slots], state.log_prob_nonblank[slots])
        scores += fusion_scores
        for beam, count, last in zip(beams.tolist(), counts.tolist(), counts.cumsum().tolist()):
            own = slice(last - count, last)
            yield self._read(beam, slots[own], scores[own], fusion_scores[own], end_sentence)

    def _read(
        self, beam: int, slots: Array, scores: Array, fusion_scores: Array, with_history: bool
    ) -> Iterator[FinishedHypothesis]:
        backpointers, last_nodes = self.beams.backpointers, self.beams.last_nodes[slots]
        ranks = scores
        if self.setup.beam.length_norm:
            paths = (backpointers.path(beam, node)["token"] for node in last_nodes.tolist())
            ranks = scores / [self._length(tokens.tolist()) for tokens in paths]
        final_beam = np.zeros(len(slots), dtype=COMPETITOR)
        final_beam["node"] = last_nodes
        if (best := scores.max()) > -np.inf:
            final_beam["margin"] = best - scores
        snapshots = backpointers.competitors[beam, : backpointers.competitor_counts[beam]]
        evidence = backpointers.nodes[beam], snapshots, final_beam, self.setup.breaks
        for place, index in enumerate(np.argsort(-ranks, kind="stable").tolist()):
            path = backpointers.path(beam, last_nodes.item(index))
            history = self._history(slots[index]) if with_history and place == 0 else None
            totals = scores.item(index), fusion_scores.item(index)
            posteriors = word_posteriors(path, *evidence)
            tokens, frames = path["token"].tolist(), self.beams.frame_counts.item(beam)
            yield FinishedHypothesis(tokens, *totals, history, path, posteriors, frames)

    def _history(self, slot: int) -> History | None:
        if self._lm and self._lm.scorer.adapts:
            return self._lm.scorer.history(self._lm.states[slot].tobytes())
        return None
