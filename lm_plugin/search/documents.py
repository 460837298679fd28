"""Keeping a search's batch full: each beam follows a document, one utterance after another."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm_plugin.acoustic.frames import Frames
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.scoring.history import History
from lm_plugin.scoring.tensors import as_array
from lm_plugin.search.beam_search import BeamSearch, FinishedHypothesis

#: Utterances begin and end between blocks of this many frames.
BLOCK_FRAMES = 16
NO_USABLE_SCORE = "has a frame with no usable score, such as all -inf; compute it again"

#: From an utterance's hypotheses, best first, to those that are kept.
Chooser = Callable[[Iterator[FinishedHypothesis]], list[FinishedHypothesis]]


class Document(NamedTuple):
    """Utterances in reading order, and the history before the first."""

    utterances: Sequence[str]
    history: History | None


@dataclass
class _Reading:
    """What is left of a document. The utterance being searched is the first."""

    utterances: deque[str]
    history: History | None


def search_documents(
    search: BeamSearch,
    frames: Mapping[str, Array],
    documents: Iterable[Document],
    choose: Chooser,
) -> Iterator[dict[str, list[FinishedHypothesis]]]:
    """After each block of frames, the utterances that ended, each with ``choose`` of its results.

    The history that an utterance starts from is that of the best hypothesis of the one before.
    """
    waiting = iter(documents)
    readings: dict[int, _Reading] = {}
    unread: dict[int, Array] = {}
    while True:
        free = [beam for beam in range(search.batch_size) if beam not in readings]
        for beam, (utterances, history) in zip(free, waiting):
            readings[beam] = _Reading(deque(utterances), history)
        if not readings:
            return
        if ready := [beam for beam in readings if beam not in unread]:
            for beam in ready:
                unread[beam] = read_frames(frames, readings[beam].utterances[0], search.check)
            search.begin(np.array(ready, np.int64), [readings[beam].history for beam in ready])

        search.advance(*next_block(unread, search.batch_size))
        ended = [beam for beam, rest in unread.items() if not len(rest)]
        found = {}
        for beam, hypotheses in zip(ended, search.finish(np.array(ended))):
            reading, best = readings[beam], next(hypotheses)
            if not best.is_possible:
                raise _refusal(frames, reading.utterances[0], NO_USABLE_SCORE)
            found[reading.utterances.popleft()] = choose(itertools.chain([best], hypotheses))
            reading.history = best.history
            del unread[beam]
            if not reading.utterances:
                del readings[beam]
        yield found


def next_block(unread: dict[int, Array], batch_size: int) -> tuple[Array, Array]:
    """Take each beam's next frames off ``unread``: ``[frames, beams, width]``, and their counts."""
    width = max(rest.shape[1] for rest in unread.values())
    block = np.empty((BLOCK_FRAMES, batch_size, width), dtype=np.float32)
    lengths = np.zeros(batch_size, dtype=np.int64)
    for beam, rest in unread.items():
        frames, unread[beam] = rest[:BLOCK_FRAMES], rest[BLOCK_FRAMES:]
        block[: len(frames), beam], lengths[beam] = frames, len(frames)
    return block, lengths


def read_frames(
    frames: Mapping[str, Array],
    utterance: str,
    check: Callable[[Array], str | None] = lambda _: None,
) -> Array:
    """An utterance as ``[frames, width]``, or an error that names it and what ``check`` found."""
    given = frames[utterance]
    try:
        matrix = as_matrix(given)
    except LmPluginError as error:
        raise _refusal(frames, utterance, str(error)) from None
    if problem := check(matrix):
        raise _refusal(frames, utterance, problem)
    return matrix


def as_matrix(value: Array) -> Array:
    matrix = as_array(value)
    if matrix.ndim != 2 or matrix.dtype.kind != "f":
        found = f"{matrix.dtype}{list(matrix.shape)}"
        raise LmPluginError(f"holds {found}; give one utterance as floats, a frame a row")
    if not matrix.max(initial=0) < np.inf:
        raise LmPluginError("holds NaN or +inf; compute it again")
    return matrix


def _refusal(frames: Mapping[str, Array], utterance: str, problem: str) -> Exception:
    name = frames.files[utterance] if isinstance(frames, Frames) else f"utterance {utterance}"
    return file_error(name, problem)
