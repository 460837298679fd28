"""Each document's history, kept from one batch to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.integrations.icefall.cuts import Place
from lm_plugin.scoring.history import History

# A sampler that takes documents in turn also starts with one utterance of each.
_UTTERANCES_TO_JUDGE_IDS = 500


@dataclass
class _Document:
    history: History | None
    heard: set[str] = field(default_factory=set)
    last_position: Any = None


class Histories:
    """Follows the utterances as they come, and warns if their order or ids waste the history."""

    def __init__(self, start: History | None) -> None:
        if start is not None and not isinstance(start, History):
            raise LmPluginError(f"expected a History, not {start!r:.40}; see Scorer.read")
        #: What every document starts from.
        self.start = start
        self._documents: dict[str, _Document] = {}
        self._carried_over = False
        self._warned: set[str] = set()

    def __getitem__(self, document: str) -> History | None:
        return self._documents[document].history

    def __setitem__(self, document: str, history: History | None) -> None:
        self._documents[document].history = history

    def announce(self, places: Sequence[Place]) -> None:
        """Note that these utterances of one document, in this order, are searched next."""
        first, names = places[0], {place.utterance for place in places}
        document = self._documents.get(first.document)
        # An utterance that comes again means that the set is being decoded again. The history
        # holds its own words by now, which would give a WER that is too good.
        if document is None or not document.heard.isdisjoint(names):
            document = self._documents[first.document] = _Document(self.start)
        elif first.position < document.last_position:
            self.warn_once(
                "order",
                f"{first.utterance} comes after a later utterance of its document, so histories "
                "follow the sampler's order; for reading order, sample from reading_order(cuts)",
            )
        document.heard |= names
        document.last_position = places[-1].position
        self._carried_over |= len(document.heard) > 1
        has_no_document = first.document == first.utterance and len(self._documents) > 1
        if not self._carried_over and (
            has_no_document or len(self._documents) >= _UTTERANCES_TO_JUDGE_IDS
        ):
            self.warn_once(
                "ids",
                "each utterance is its own document, so no history carries over; give documents=",
            )

    def warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warn(message)
