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
    """The topic weights and recent words of one document. Immutable, like a state.

    ``History()`` is that of a new document. Any other comes from :meth:`Scorer.history` or
    :meth:`Scorer.read`. It suits scorers with the same topics as the one that made it and, if
    that one has a cache, with a cache over the same vocabulary.

    Args:
        data: The scorer's own encoding of the history.
        kind: Identifies the scorers that it suits.

    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"), cache=True)
    >>> scorer.read("THE FERRY LEFT").save("talk.history")
    >>> history = lm_plugin.History.load("talk.history")
    >>> scorer.score("THE FERRY", history) > scorer.score("THE FERRY")
    True
    """

    data: bytes = field(default=b"", repr=False)
    kind: str = ""

    def save(self, path: PathLike) -> None:
        """Write the history to a file.

        Args:
            path: The file to write.
        """
        arrays = {"history": np.frombuffer(self.data, dtype=np.uint8)}
        write_container(path, Contents(_KIND, _VERSION, {"scorer": self.kind}, arrays))

    @staticmethod
    def load(path: PathLike) -> History:
        """Read a history that :meth:`save` wrote.

        Args:
            path: Its file.
        """
        contents = read_container(path)
        contents.expect(_KIND, _VERSION)
        if "history" not in contents.arrays or "scorer" not in contents.meta:
            raise file_error(path, "is not a whole history file; save it again")
        return History(contents.arrays["history"].tobytes(), contents.meta["scorer"])
