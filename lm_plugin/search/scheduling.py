"""Dividing documents between frame loops, so that all the loops end at about the same time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from lm_plugin.acoustic.frames import frame_count
from lm_plugin.base.arrays import Array
from lm_plugin.base.processes import first_come
from lm_plugin.search.lanes import Document

# A turn of the loop costs as much as this many lanes' frames do.
_TURN_COST = 3
# Less than this is over before a process has paid for its start.
_LEAST_FRAMES = 8000
# Threads take turns at the loop's Python, so more of them, or emptier ones, only wait.
_MOST_THREADS, _LEAST_DOCUMENTS_PER_THREAD = 4, 16


class Share(NamedTuple):
    """One frame loop's work."""

    documents: Iterable[Document]
    lanes: int


def share_out(
    documents: Sequence[Document], frames: Mapping[str, Array], lanes: int, cores: int, fork: bool
) -> list[Share]:
    """Up to one share for each core, of up to ``lanes`` lanes. Long documents go first."""

    def share(own: list[Document]) -> Share:
        return Share(own, max(min(lanes, len(own)), 1))

    if not fork:
        cores = min(cores, _MOST_THREADS, len(documents) // _LEAST_DOCUMENTS_PER_THREAD)
    if cores <= 1 or len(documents) <= 1:
        return [share(sorted(documents, key=lambda document: -len(document.utterances)))]
    measured = [(sum(frame_count(frames, name) for name in d.utterances), d) for d in documents]
    lengths, ordered = zip(*sorted(measured, key=lambda pair: -pair[0]))
    loops = max(min(cores, sum(lengths) // _LEAST_FRAMES), 1)
    if len(documents) > lanes * loops:
        return [Share(queue, lanes) for queue in first_come(ordered, loops)]
    return [share([ordered[place] for place in group]) for group in _balance(lengths, loops)]


def _balance(lengths: Sequence[int], count: int) -> list[list[int]]:
    """Cut falling lengths into at most ``count`` groups, the dearest as cheap as first fit finds.

    A loop turns until its longest document ends, so long ones belong together.
    """
    low, high = 0, (_TURN_COST + 1) * sum(lengths)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _first_fit(lengths, count, middle) else (middle + 1, high)
    return _first_fit(lengths, count, high)


def _first_fit(lengths: Sequence[int], count: int, limit: int) -> list[list[int]]:
    """The places in each group, or no groups if some length fits in none."""
    groups: list[list[int]] = []
    costs: list[int] = []
    for place, length in enumerate(lengths):
        group = next((n for n, cost in enumerate(costs) if cost + length <= limit), len(costs))
        if group == len(costs):
            if group == count or (_TURN_COST + 1) * length > limit:
                return []
            groups.append([])
            costs.append(_TURN_COST * length)
        groups[group].append(place)
        costs[group] += length
    return groups
