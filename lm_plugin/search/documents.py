"""Keeping a search's batch full: each beam follows a document, one utterance after another."""

from __future__ import annotations

from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.scoring.history import History
from lm_plugin.search.beam_search import BeamSearch
from lm_plugin.search.cuts import Cursor
from lm_plugin.search.endpoints import NO_ENDPOINTS, Endpoints, advance_to_endpoints
from lm_plugin.search.finished import Chooser, FinishedHypothesis
from lm_plugin.search.reading import Check, naming, read_pieces, stack_block

#: The hypotheses that are kept of each utterance.
Found = dict[str, list[FinishedHypothesis]]


class Document(NamedTuple):
    """Utterances in reading order, and the history before the first."""

    utterances: Sequence[str]
    history: History | None


class Job(NamedTuple):
    """What all the frame loops of one call search, and what they keep."""

    frames: Mapping[str, Array]
    choose: Chooser
    #: The utterances that are whole recordings. Those are cut at endpoints, as a stream is.
    uncut: Container[str] = ()
    endpoints: Endpoints = NO_ENDPOINTS


class _Reading:
    """What is left of a document. The utterance being searched is the first."""

    def __init__(self, beam: int, document: Document) -> None:
        self.utterances = deque(document.utterances)
        self.cursor = Cursor(beam, document.history)

    def open(self, frames: Mapping[str, Array], check: Check) -> None:
        self._pieces = read_pieces(frames, self.utterances[0], check)
        self.unread = next(self._pieces)
        #: The best hypothesis of what came before each endpoint.
        self.parts: list[FinishedHypothesis] = []
        self.cursor.first_frame = 0

    def skip(self, count: int) -> bool:
        """Move past so many frames, and tell whether any are left."""
        self.unread = self.unread[count:]
        if not len(self.unread):
            self.unread = next(self._pieces, self.unread)
        return len(self.unread) > 0


def search_documents(
    search: BeamSearch, job: Job, documents: Iterable[Document]
) -> Iterator[Found]:
    """After each block of frames, the utterances that ended.

    The history that an utterance starts from is that of the best hypothesis of the one before.
    """
    waiting, beams = iter(documents), range(search.batch_size)
    readings: dict[int, _Reading] = {}
    ready: list[int] = []
    is_uncut = np.zeros(search.batch_size, dtype=bool)
    while True:
        for beam, document in zip([beam for beam in beams if beam not in readings], waiting):
            readings[beam] = _Reading(beam, document)
            ready.append(beam)
        if not readings:
            return
        for beam in ready:
            readings[beam].open(job.frames, search.check)
            is_uncut[beam] = readings[beam].utterances[0] in job.uncut
        if ready:
            histories = [readings[beam].cursor.history for beam in ready]
            search.begin(np.array(ready, dtype=np.int64), histories)

        block = stack_block([readings[beam].unread if beam in readings else None for beam in beams])
        searched, stopped = advance_to_endpoints(search, *block, job.endpoints, is_uncut)
        for beam, rule in stopped.items():
            with naming(job.frames, readings[beam].utterances[0]):
                best = readings[beam].cursor.cut(search, rule, job.choose)[0]
            readings[beam].parts.append(best)
        ended = [beam for beam, reading in readings.items() if not reading.skip(searched[beam])]
        yield _finish(search, job, [readings[beam] for beam in ended]) if ended else {}
        ready = [beam for beam in ended if readings[beam].utterances]
        for beam in set(ended).difference(ready):
            del readings[beam]


def _finish(search: BeamSearch, job: Job, ended: Sequence[_Reading]) -> Found:
    found = {}
    beams = np.array([reading.cursor.beam for reading in ended])
    for reading, hypotheses in zip(ended, search.finish(beams)):
        name = reading.utterances.popleft()
        with naming(job.frames, name):
            found[name] = reading.cursor.end_sentence(search, job.choose, hypotheses)
        if reading.parts:
            found[name] = [FinishedHypothesis.joined([*reading.parts, found[name][0]])]
    return found
