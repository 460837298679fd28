"""Keeping a search's lanes full: each follows a document, an utterance after another."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm_plugin.acoustic.frames import Frames
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.tensors import as_array
from lm_plugin.search.beam_search import BeamSearch, Path

# Utterances begin and end between blocks of this many frames.
_BLOCK = 16


class Document(NamedTuple):
    """Utterances in reading order, and the history before the first."""

    utterances: Sequence[str]
    history: History | None


@dataclass
class _Lane:
    #: The utterance being searched is the first.
    utterances: deque[str]
    history: History | None


def search_documents(
    search: BeamSearch,
    frames: Mapping[str, Array],
    documents: Iterable[Document],
    scorer: Scorer | None,
    choose: Callable[[Iterable[Path]], list[Path]],
) -> Iterator[dict[str, list[Path]]]:
    """After each block of frames, the utterances that have ended, with ``choose`` of their paths.

    The history that an utterance starts from is that of the best hypothesis of the one before.
    """
    waiting = iter(documents)
    lanes: dict[int, _Lane] = {}
    unread: dict[int, Array] = {}
    while True:
        free = [number for number in range(search.lanes) if number not in lanes]
        for number, (utterances, history) in zip(free, waiting):
            lanes[number] = _Lane(deque(utterances), history)
        if not lanes:
            return
        if ready := [number for number in lanes if number not in unread]:
            unread.update({n: _checked(search, frames, lanes[n].utterances[0]) for n in ready})
            search.begin(np.array(ready, np.int64), [lanes[number].history for number in ready])

        search.advance(*_next_block(unread, search.lanes))
        ended = [number for number, rest in unread.items() if not len(rest)]
        found = {}
        for number, paths in zip(ended, search.finish(np.array(ended))):
            lane, best = lanes[number], next(paths)
            if math.isinf(best.score - best.fused):
                problem = "has a frame with no usable score, such as all -inf; compute it again"
                raise _refusal(frames, lane.utterances[0], problem)
            found[lane.utterances.popleft()] = choose(itertools.chain([best], paths))
            del unread[number]
            if not lane.utterances:
                del lanes[number]
            elif scorer:
                lane.history = scorer.history(best.state)
        yield found


def _next_block(unread: dict[int, Array], lanes: int) -> tuple[Array, Array]:
    """Take each lane's next frames off ``unread``."""
    block = np.empty((_BLOCK, lanes, next(iter(unread.values())).shape[1]), dtype=np.float32)
    lengths = np.zeros(lanes, dtype=np.int64)
    for number, rest in unread.items():
        frames, unread[number] = rest[:_BLOCK], rest[_BLOCK:]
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
        raise _refusal(frames, utterance, problem)
    return matrix


def _refusal(frames: Mapping[str, Array], utterance: str, problem: str) -> Exception:
    name = frames.files[utterance] if isinstance(frames, Frames) else f"utterance {utterance}"
    return file_error(name, problem)
