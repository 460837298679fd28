"""The search of one stream, in token ids, and advancing many of those together."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.scoring.history import History
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.batch import batch_size_for
from lm_plugin.search.cuts import Cursor
from lm_plugin.search.endpoints import EndpointRule, Endpoints, advance_to_endpoints
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.models import Request, SearchModels
from lm_plugin.search.reading import stack_block
from lm_plugin.search.results import different_texts

#: The hypotheses of each utterance that has ended.
Ended = list[list[FinishedHypothesis]]


class StreamSearch:
    """A search with a batch of one beam, and the rules that end its utterances."""

    def __init__(
        self,
        models: SearchModels,
        request: Request,
        width: int | None,
        endpoints: Endpoints,
        history: History | None,
    ) -> None:
        self.models, self.endpoints, self.cursor = models, endpoints, Cursor(0, history)
        self._width = width
        #: The settings of the next sentence, and those of the current one.
        self.next_request = self._request = request
        self.search = models.stream_search(models.setup(request, width), 1)
        self.cursor.begin(self.search)

    @property
    def has_speech(self) -> bool:
        """Whether the best hypothesis of the current sentence is more than silence."""
        beams = self.search.beams
        return beams.last_tokens.item(beams.members.item(0, 0)) != NONE

    @property
    def batch_key(self) -> Hashable:
        """Streams with equal keys can be searched in one batch."""
        return self.models, self._request, self.search.table.end, self.endpoints.rules

    def drop_silence(self) -> None:
        """Begin the sentence again from this frame, so that new settings count at once."""
        self.cursor.first_frame += self.search.beams.frame_counts.item(0)
        self._begin()

    def cut(self, rule: EndpointRule) -> list[FinishedHypothesis]:
        found = self.cursor.cut(self.search, rule, self._choose)
        if not self.search.beams.frame_counts.item(0) and not self.has_speech:
            self._renew()
        return found

    def finish(self) -> list[FinishedHypothesis]:
        """End the recording. The next one begins at frame 0, with this one's history."""
        try:
            return self.cursor.end_sentence(self.search, self._choose)
        finally:
            self.cursor.first_frame = 0
            self._begin()

    @property
    def _choose(self) -> functools.partial[list[FinishedHypothesis]]:
        return functools.partial(different_texts, self.search.table, count=self._request.nbest)

    def _begin(self) -> None:
        self.cursor.begin(self.search)
        self._renew()

    def _renew(self) -> None:
        """At the start of a sentence, change to the next settings if there are any."""
        if self._request != self.next_request:
            setup = self.models.setup(self.next_request, self._width)
            self._request, self.search = self.next_request, self.models.stream_search(setup, 1)
            self.cursor.begin(self.search)


def advance_together(chunks: Mapping[StreamSearch, Array], cut: bool) -> dict[StreamSearch, Ended]:
    """Search all of each stream's frames. Endpoints are looked for if ``cut`` is true."""
    ended: dict[StreamSearch, Ended] = {stream: [] for stream in chunks}
    unread = dict(chunks)
    while unread := {stream: rest for stream, rest in unread.items() if len(rest)}:
        for batch in _batches(list(unread)):
            searched, stopped = _advance_batch(batch, [unread[stream] for stream in batch], cut)
            for stream, count in zip(batch, searched):
                unread[stream] = unread[stream][count:]
            for beam, rule in stopped.items():
                ended[batch[beam]].append(batch[beam].cut(rule))
    return ended


def _batches(streams: Sequence[StreamSearch]) -> list[list[StreamSearch]]:
    groups: dict[Hashable, list[StreamSearch]] = defaultdict(list)
    for stream in streams:
        groups[stream.batch_key].append(stream)
    batches = []
    for group in groups.values():
        size = batch_size_for(group[0].models, group[0].search.setup)
        batches += [group[first : first + size] for first in range(0, len(group), size)]
    return batches


def _advance_batch(
    batch: Sequence[StreamSearch], unread: Sequence[Array], cut: bool
) -> tuple[list[int], dict[int, EndpointRule]]:
    """The beams are copied into one search and back, so that a stream belongs to no batch."""
    first, watched = batch[0], np.full(len(batch), cut)
    if len(batch) == 1:
        return advance_to_endpoints(first.search, *stack_block(unread), first.endpoints, watched)
    search = first.models.stream_search(first.search.setup, len(batch))
    for beam, stream in enumerate(batch):
        search.copy_beam(beam, stream.search, 0)
    progress = advance_to_endpoints(search, *stack_block(unread), first.endpoints, watched)
    for beam, stream in enumerate(batch):
        stream.search.copy_beam(0, search, beam)
    return progress
