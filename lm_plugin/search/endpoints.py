"""Deciding where a stream's utterances end, by sherpa-onnx's rules."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.jit.compiled import kernel
from lm_plugin.jit.dispatch import Pinned
from lm_plugin.search.backpointers import NONE
from lm_plugin.search.beam_search import BeamSearch
from lm_plugin.search.beams import Beams


@dataclasses.dataclass(frozen=True)
class EndpointRule:
    """An utterance ends in the first frame in which all three conditions of any rule hold.

    Args:
        must_contain_nonsilence: Whether the best hypothesis must have a token.
        min_trailing_silence: The least seconds since its last token, or since the utterance began.
        min_utterance_length: The least seconds since the utterance began.

    >>> lm_plugin.EndpointRule(min_trailing_silence=0.5)
    EndpointRule(must_contain_nonsilence=True, min_trailing_silence=0.5, min_utterance_length=0.0)
    """

    must_contain_nonsilence: bool = True
    min_trailing_silence: float = 2.0
    min_utterance_length: float = 0.0

    def __post_init__(self) -> None:
        if self.must_contain_nonsilence not in (True, False):
            raise LmPluginError("must_contain_nonsilence comes first, and is True or False")
        for name in ("min_trailing_silence", "min_utterance_length"):
            seconds = getattr(self, name)
            if not isinstance(seconds, numbers.Real) or not 0 <= float(seconds) < math.inf:
                raise LmPluginError(f"{name} must be 0 or more seconds, not {seconds!r}")
        if not (self.min_trailing_silence or self.min_utterance_length):
            raise LmPluginError("that rule would end an utterance at once; give it some seconds")


def sherpa_rules(
    silence: float | None = None, length: float | None = None
) -> tuple[EndpointRule, ...]:
    """Silence alone, silence after speech, and an utterance that goes on. Times are in seconds."""
    silence = silence or 1.2
    return (
        EndpointRule(False, max(2.4, silence), 0.0),
        EndpointRule(True, silence, 0.0),
        EndpointRule(False, 0.0, length or 20.0),
    )


def endpoint_rules(endpoints: bool | Iterable[EndpointRule] | None) -> tuple[EndpointRule, ...]:
    """The rules that a user's argument stands for."""
    if endpoints is None or isinstance(endpoints, (bool, np.bool_)):
        return sherpa_rules() if endpoints else ()
    rules = tuple(endpoints) if isinstance(endpoints, Iterable) else (endpoints,)
    if not all(isinstance(rule, EndpointRule) for rule in rules):
        raise LmPluginError("endpoints must be True, False or a list of lm_plugin.EndpointRule")
    # Where two rules hold at once, the one that heard a silence decides how the utterance ends.
    return tuple(sorted(rules, key=lambda rule: not rule.min_trailing_silence))


class Endpoints(NamedTuple):
    """Some rules, at one model's frame rate."""

    rules: tuple[EndpointRule, ...]
    #: int64 ``[rules, 3]``: each rule's fields, with frames for seconds.
    in_frames: Array

    @staticmethod
    def of(rules: tuple[EndpointRule, ...], seconds_per_frame: float) -> Endpoints:
        fields = np.array([dataclasses.astuple(rule) for rule in rules], np.float64).reshape(-1, 3)
        # Rounding first, since 1.2 / 0.04 is not quite 30 in floats.
        fields[:, 1:] = np.ceil((fields[:, 1:] / seconds_per_frame).round(6)).clip(max=2**31)
        return Endpoints(rules, fields.astype(np.int64))


NO_ENDPOINTS = Endpoints.of((), 1.0)


def advance_to_endpoints(
    search: BeamSearch, block: Array, lengths: Array, endpoints: Endpoints, watched: Array
) -> tuple[list[int], dict[int, EndpointRule]]:
    """``search.advance``, but a beam stops at its endpoint if ``watched`` is true of it.

    Returns how many frames each beam searched, and the rule for each beam that was stopped.
    """
    if not (endpoints.rules and watched.any()):
        search.advance(block, lengths)
        return lengths.tolist(), {}
    before, fired = search.beams.frame_counts.copy(), np.full(len(lengths), NONE, dtype=np.int64)
    search.reserve(len(block))
    for index, frames in enumerate(block):
        active = (index < lengths) & (fired == NONE)
        if not active.any():
            break
        search.step(frames, active)
        _find_endpoints(search.beams, endpoints.in_frames, active & watched, fired)
    stopped = {
        beam: endpoints.rules[fired[beam]] for beam in np.flatnonzero(fired != NONE).tolist()
    }
    return (search.beams.frame_counts - before).tolist(), stopped


@Pinned
@kernel
def _find_endpoints(beams: Beams, rules: Array, active: Array, fired: Array) -> None:
    """For each active beam whose utterance has now ended, set ``fired`` to the rule's index."""
    for beam in range(len(active)):
        if not active[beam]:
            continue
        node = beams.last_nodes[beams.members[beam, 0]]
        length = silence = beams.frame_counts[beam]
        if node != NONE:
            silence -= beams.backpointers.nodes[beam, node]["last_frame"] + 1
        for rule in range(len(rules)):
            has_enough_speech = node != NONE or not rules[rule, 0]
            if has_enough_speech and silence >= rules[rule, 1] and length >= rules[rule, 2]:
                fired[beam] = rule
                break
