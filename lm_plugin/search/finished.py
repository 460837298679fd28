"""What a search finds for an utterance, in token ids."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.scoring.history import History


class FinishedHypothesis(NamedTuple):
    """A hypothesis as the search leaves it: token ids, not yet words."""

    tokens: list[int]
    score: float
    #: The part of ``score`` that is not acoustic.
    fusion_score: float
    #: The document's history after this hypothesis. Only the best one has it, if the LM adapts.
    history: History | None
    #: ``NODE [tokens]``: each token's frames and acoustic log-probability.
    nodes: Array
    #: float32 ``[tokens]``: the posterior of the word that each token is in.
    posteriors: Array
    #: The frame after the last one that the hypothesis accounts for.
    end_frame: int
    #: In a recording that was cut at endpoints, the position of the first token after each.
    cuts: tuple[int, ...] = ()

    @staticmethod
    def joined(parts: Sequence[FinishedHypothesis]) -> FinishedHypothesis:
        """One hypothesis for a recording, from those of its consecutive utterances."""
        return FinishedHypothesis(
            tokens=[token for part in parts for token in part.tokens],
            score=sum(part.score for part in parts),
            fusion_score=sum(part.fusion_score for part in parts),
            history=parts[-1].history,
            nodes=np.concatenate([part.nodes for part in parts]),
            posteriors=np.concatenate([part.posteriors for part in parts]),
            end_frame=parts[-1].end_frame,
            cuts=tuple(itertools.accumulate(len(part.tokens) for part in parts[:-1])),
        )

    def parts(self) -> list[FinishedHypothesis]:
        """What lies between the cuts. No word runs from one part into the next."""
        if not self.cuts:
            return [self]
        bounds = zip((0, *self.cuts), (*self.cuts, len(self.tokens)))
        return [self.between(first, end) for first, end in bounds]

    def between(self, first: int, end: int) -> FinishedHypothesis:
        """Just the tokens ``first:end``. The scores are still those of the whole."""
        own, following = slice(first, end), self.nodes["first_frame"][end : end + 1].tolist()
        return self._replace(
            tokens=self.tokens[own],
            nodes=self.nodes[own],
            posteriors=self.posteriors[own],
            end_frame=following[0] if following else self.end_frame,
            cuts=(),
        )

    def delayed(self, frames: int) -> FinishedHypothesis:
        """The same hypothesis, in a recording where its utterance began after so many frames."""
        nodes = self.nodes.copy()
        nodes["first_frame"] += frames
        nodes["last_frame"] += frames
        return self._replace(nodes=nodes, end_frame=self.end_frame + frames)

    @property
    def frames(self) -> list[int]:
        """The frame in which each token was emitted: icefall's timestamps."""
        return self.nodes["first_frame"].tolist()

    @property
    def is_possible(self) -> bool:
        """False after a frame in which no token had a usable score."""
        return bool(np.isfinite(self.score - self.fusion_score))


#: From an utterance's hypotheses, best first, to those that are kept.
Chooser = Callable[[Iterator[FinishedHypothesis]], list[FinishedHypothesis]]


def only_best(hypotheses: Iterator[FinishedHypothesis]) -> list[FinishedHypothesis]:
    return [next(hypotheses)]
