"""What an adapted scorer remembers of a document between its utterances."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class History:
    """The topic mixture and recent words of one document. Immutable, like a state."""

    data: bytes = b""
