"""Which document each of Lhotse's cuts belongs to, and where in it the cut stands."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Union

from lm_plugin.base.errors import LmPluginError
from lm_plugin.text.transcripts import natural_key

#: A map from utterance ids to documents, in reading order; or a function of a cut or its id.
Documents = Union[Mapping[str, str], Callable[[Any], str]]

# What Lhotse appends when it changes a cut's speed, tempo, volume or sampling rate.
_PERTURBED = re.compile(r"(.*?)((?:_(?:sp|tp|vp|rs)[0-9.]+)*)", re.DOTALL)
# Lhotse names a cut RECORDING-COUNTER, as in 1089-134686-0001-17. The counter is never padded.
_NUMBERED_RECORDING = re.compile(r"(.+-.+-0[0-9]{3,})-(?:0|[1-9][0-9]*)")
# GigaSpeech and WenetSpeech name a segment RECORDING_S0000012.
_SEGMENT = re.compile(r"(.+)_S[0-9]{5,}(?:-[0-9]+)?")
_ROUNDING_SECONDS = 0.01


class Place(NamedTuple):
    """Places sort in reading order."""

    document: str
    position: Any
    utterance: str


class Locator:
    """Gives the :class:`Place` of a cut or of its id."""

    def __init__(self, documents: Documents | None) -> None:
        if not (documents is None or isinstance(documents, Mapping) or callable(documents)):
            raise LmPluginError("documents must map utterance ids to documents, or be a function")
        self._documents = documents
        listed = documents if isinstance(documents, Mapping) else ()
        self._positions = {utterance: position for position, utterance in enumerate(listed)}

    def __call__(self, cut: Any) -> Place:
        name = getattr(cut, "id", cut)
        if not isinstance(name, str):
            raise LmPluginError(f"expected cuts or their ids, not {cut!r:.40}")
        if isinstance(self._documents, Mapping):
            # A map is usually of the ids in the transcripts, which lack Lhotse's counter.
            key = name if name in self._documents else name.rpartition("-")[0]
            if key not in self._documents:
                raise LmPluginError(f"documents lacks utterance {name}; add it")
            return Place(self._documents[key], self._positions[key], name)
        start = getattr(cut, "start", 0.0) if _is_segment(cut) else None
        if self._documents:
            document = self._documents(cut)
        elif start is not None:
            document = cut.recording_id
        else:
            document = _document_in(getattr(cut, "recording_id", None) or name)
        return Place(document, (start or 0.0, natural_key(name)), name)


def reading_order(cuts: Iterable[Any], documents: Documents | None = None) -> list[Any]:
    """Cuts in the order for an LM that adapts: every document's first, then second, and so on.

    A sampler that keeps this order gives every document in reading order, and many documents in a
    batch. That is the fastest too, since one document's utterances are searched one after another.

    Args:
        cuts: Lhotse's cuts, or their ids.
        documents: As for :func:`beam_search`.

    >>> from lm_plugin.integrations.icefall import reading_order
    >>> reading_order(["talk-2", "news-1", "talk-1", "news-2", "talk-3"])
    ['news-1', 'talk-1', 'news-2', 'talk-2', 'talk-3']
    """
    locate = Locator(documents)
    located = sorted(((locate(cut), cut) for cut in cuts), key=lambda pair: pair[0])
    by_document = itertools.groupby(located, key=lambda pair: pair[0].document)
    numbered = [(turn, cut) for _, own in by_document for turn, (_, cut) in enumerate(own)]
    return [cut for _, cut in sorted(numbered, key=lambda pair: pair[0])]


def _is_segment(cut: Any) -> bool:
    """Whether the cut is only a part of its recording."""
    if not getattr(cut, "recording_id", None):
        return False
    if recording := getattr(cut, "recording", None):
        return cut.start > 0 or recording.duration > cut.duration + _ROUNDING_SECONDS
    # A cut that has only features tells by its id, which for a whole recording is that one's.
    return cut.start > 0 or cut.recording_id not in (cut.id, cut.id.rpartition("-")[0])


def _document_in(name: str) -> str:
    """The id up to its last hyphen, after what Lhotse has added to it."""
    parts = _PERTURBED.fullmatch(name)
    assert parts
    name, perturbation = parts.groups()
    if segment := _SEGMENT.fullmatch(name):
        return segment[1] + perturbation
    if numbered := _NUMBERED_RECORDING.fullmatch(name):
        name = numbered[1]
    return (name.rpartition("-")[0] or name) + perturbation
