"""What an adapted scorer remembers of a document between its utterances."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.store.container import Contents, read_container, write_container

_KIND, _VERSION = "history", 1


@dataclass(frozen=True)
class History:
    """The topic mixture and recent words of one document. Immutable, like a state.

    ``History()`` is that of a new document. Any other suits the scorers that have the topics of
    the one that made it and, if that one has a cache, a cache over the same vocabulary.
    """

    data: bytes = field(default=b"", repr=False)
    kind: str = ""

    def save(self, path: PathLike) -> None:
        arrays = {"history": np.frombuffer(self.data, dtype=np.uint8)}
        write_container(path, Contents(_KIND, _VERSION, {"scorer": self.kind}, arrays))

    @staticmethod
    def load(path: PathLike) -> History:
        contents = read_container(path)
        contents.expect(_KIND, _VERSION)
        if "history" not in contents.arrays or "scorer" not in contents.meta:
            raise file_error(path, "is not a whole history file; save it again")
        return History(contents.arrays["history"].tobytes(), contents.meta["scorer"])
