"""Keeping a search's lanes full: each follows a document, an utterance after another."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.tensors import as_array
from lm_plugin.search.beam_search import BeamSearch, Path
from lm_plugin.search.frames import Frames

# Utterances begin and end between blocks of this many frames.
_BLOCK = 16


class Document(NamedTuple):
    """Utterances in reading order, and the history before the first."""

    utterances: Sequence[str]
    history: History | None


@dataclass
class _Lane:
    utterance: str
    unread: Array
    later: Iterator[str]


def search_documents(
    search: BeamSearch,
    frames: Mapping[str, Array],
    waiting: deque[Document],
    scorer: Scorer | None,
) -> Iterator[tuple[str, Iterator[Path]]]:
    """Each utterance with its hypotheses, as it ends. Several threads may share ``waiting``.

    The history that an utterance starts from is that of the best hypothesis of the one before.
    """
    lanes: dict[int, _Lane] = {}
    ready: dict[int, tuple[str, Iterator[str], History | None]] = {}
    while True:
        free = (number for number in range(search.lanes) if number not in lanes)
        for number, document in zip([n for n in free if n not in ready], _taken_from(waiting)):
            utterances = iter(document.utterances)
            ready[number] = next(utterances), utterances, document.history
        for number, (utterance, later, _) in ready.items():
            lanes[number] = _Lane(utterance, _checked(search, frames, utterance), later)
        if ready:
            search.begin(np.array(list(ready)), [history for *_, history in ready.values()])
            ready.clear()
        if not lanes:
            return

        search.advance(*_next_block(lanes, search.lanes))
        ended = [number for number, lane in lanes.items() if not len(lane.unread)]
        for number, paths in zip(ended, search.finish(np.array(ended))):
            lane, best = lanes.pop(number), next(paths)
            if (following := next(lane.later, None)) is not None:
                ready[number] = following, lane.later, scorer and scorer.history(best.state)
            yield lane.utterance, itertools.chain([best], paths)


def _taken_from(waiting: deque[Document]) -> Iterator[Document]:
    try:
        while True:
            yield waiting.popleft()
    except IndexError:
        return


def _next_block(lanes: Mapping[int, _Lane], count: int) -> tuple[Array, Array]:
    width = next(iter(lanes.values())).unread.shape[1]
    block = np.empty((_BLOCK, count, width), dtype=np.float32)
    lengths = np.zeros(count, dtype=np.int64)
    for number, lane in lanes.items():
        frames, lane.unread = lane.unread[:_BLOCK], lane.unread[_BLOCK:]
        block[: len(frames), number], lengths[number] = frames, len(frames)
    return block, lengths


def _checked(search: BeamSearch, frames: Mapping[str, Array], utterance: str) -> Array:
    matrix = as_array(frames[utterance])
    if matrix.ndim != 2 or matrix.dtype.kind != "f":
        found = f"{matrix.dtype}{list(matrix.shape)}"
        problem: str | None = f"holds {found}; give one utterance as floats, a frame a row"
    elif not matrix.max(initial=0) < np.inf:
        problem = "holds NaN or +inf; compute it again"
    else:
        problem = search.check(matrix)
    if problem:
        name = frames.files[utterance] if isinstance(frames, Frames) else f"utterance {utterance}"
        raise file_error(name, problem)
    return matrix
