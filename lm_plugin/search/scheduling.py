"""Dividing documents between frame loops, so that all the loops end at about the same time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from lm_plugin.acoustic.frames import frame_count
from lm_plugin.base.arrays import Array
from lm_plugin.base.processes import first_come
from lm_plugin.search.documents import Document

# The Python of one step of the loop costs as much as searching a frame of this many utterances.
_STEP_OVERHEAD = 3
# Fewer frames than this are searched in less time than it takes to start a process.
_LEAST_FRAMES = 8000
# Only one thread at a time runs the loop's Python. More threads, or smaller batches, only wait.
_MOST_THREADS, _LEAST_DOCUMENTS_PER_THREAD = 4, 16


class Workload(NamedTuple):
    """The documents of one frame loop, and how many of them it searches side by side."""

    documents: Iterable[Document]
    batch_size: int


def divide_work(
    documents: Sequence[Document],
    frames: Mapping[str, Array],
    batch_size: int,
    cores: int,
    fork: bool,
) -> list[Workload]:
    """At most one workload for each core, with at most that batch size. Long documents go first."""

    def workload(own: list[Document]) -> Workload:
        return Workload(own, max(min(batch_size, len(own)), 1))

    if not fork:
        cores = min(cores, _MOST_THREADS, len(documents) // _LEAST_DOCUMENTS_PER_THREAD)
    if cores <= 1 or len(documents) <= 1:
        return [workload(sorted(documents, key=lambda document: -len(document.utterances)))]
    measured = [(sum(frame_count(frames, name) for name in d.utterances), d) for d in documents]
    lengths, ordered = zip(*sorted(measured, key=lambda pair: -pair[0]))
    loops = max(min(cores, sum(lengths) // _LEAST_FRAMES), 1)
    if len(documents) > batch_size * loops:
        return [Workload(queue, batch_size) for queue in first_come(ordered, loops)]
    return [workload([ordered[place] for place in group]) for group in _balance(lengths, loops)]


def _balance(lengths: Sequence[int], count: int) -> list[list[int]]:
    """Split documents among ``count`` loops so that the slowest ends as early as possible.

    ``lengths`` are in frames, longest first. This searches for the lowest cost at which first-fit
    packing succeeds. A loop steps until its longest document ends, so long ones belong together.
    """
    low, high = 0, (_STEP_OVERHEAD + 1) * sum(lengths)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _first_fit(lengths, count, middle) else (middle + 1, high)
    return _first_fit(lengths, count, high)


def _first_fit(lengths: Sequence[int], count: int, limit: int) -> list[list[int]]:
    """The documents of each loop, by index, or no loops if one would cost more than ``limit``."""
    groups: list[list[int]] = []
    costs: list[int] = []
    for place, length in enumerate(lengths):
        group = next((n for n, cost in enumerate(costs) if cost + length <= limit), len(costs))
        if group == len(costs):
            if group == count or (_STEP_OVERHEAD + 1) * length > limit:
                return []
            groups.append([])
            costs.append(_STEP_OVERHEAD * length)
        groups[group].append(place)
        costs[group] += length
    return groups
