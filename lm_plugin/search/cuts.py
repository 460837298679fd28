"""Following a recording through one beam of a search, from each endpoint to the next."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.history import History
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.beam_search import BeamSearch
from lm_plugin.search.endpoints import EndpointRule
from lm_plugin.search.finished import Chooser, FinishedHypothesis
from lm_plugin.search.prefixes import take_beginning


@dataclass
class Cursor:
    """Where in its recording a beam's utterance began, and the history that it began with.

    The frames of the hypotheses that it returns are counted from the start of the recording.
    """

    beam: int
    history: History | None
    first_frame: int = 0

    def begin(self, search: BeamSearch) -> None:
        search.begin(np.array([self.beam], dtype=np.int64), [self.history])

    def cut(
        self, search: BeamSearch, rule: EndpointRule, choose: Chooser
    ) -> list[FinishedHypothesis]:
        """End the utterance as the rule demands, and make the beam ready for the next one.

        A silence ends the LM's sentence. A limit on length falls in the middle of speech, where
        that would split a word and lose the context, so there the search runs on.
        """
        if not rule.min_trailing_silence and (taken := take_beginning(search, self.beam)):
            beginning, frames = taken
            found = [beginning.delayed(self.first_frame)]
            self.first_frame += frames
            return found
        found = self.end_sentence(search, choose)
        self.begin(search)
        return found

    def end_sentence(
        self,
        search: BeamSearch,
        choose: Chooser,
        hypotheses: Iterator[FinishedHypothesis] | None = None,
    ) -> list[FinishedHypothesis]:
        """``hypotheses`` are the beam's, where ``search.finish`` was called for several at once."""
        hypotheses = hypotheses or next(search.finish(np.array([self.beam])))
        best, beams = next(hypotheses), search.beams
        if not best.is_possible:
            raise LmPluginError(
                "has a frame with no usable score, such as all -inf; compute it again"
            )
        # Silence is no sentence. But a beam whose words were taken out has still heard some.
        if best.tokens or NONE not in beams.last_tokens[beams.live_slots(self.beam)]:
            self.history = best.history
        found = choose(itertools.chain([best._replace(history=self.history)], hypotheses))
        if self.first_frame:
            found = [hypothesis.delayed(self.first_frame) for hypothesis in found]
        self.first_frame += beams.frame_counts.item(self.beam)
        return found
