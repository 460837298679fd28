"""Gathering what is wrong with a set of inputs, so that all of it is reported at once."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from lm_plugin.base.errors import LmPluginError, warn

# When nothing is usable the wrong file was probably given, and its first faults say enough.
_SHOWN_WHEN_ALL_ARE_BAD = 20


class BadInputs:
    """Errors that each concern one utterance. With ``skip``, the work goes on without those."""

    def __init__(self, skip: bool = False) -> None:
        self._skip = skip
        # An ordered set: many segments of one damaged file all give the same message.
        self._messages: dict[str, None] = {}

    def add(self, error: LmPluginError) -> None:
        self._messages[str(error)] = None

    @contextlib.contextmanager
    def noting(self) -> Iterator[None]:
        """Note an error of the block, and go on after it."""
        try:
            yield
        except LmPluginError as error:
            self.add(error)

    def report(self, usable: int) -> None:
        """Raise one error that names them all or, if they are to be skipped, warn of each."""
        messages = list(self._messages)
        if not messages:
            return
        if self._skip and usable:
            for message in messages:
                warn(f"skipped {message}")
            return
        if len(messages) == 1:
            raise LmPluginError(messages[0] + (", or add --skip-bad" if usable else ""))
        heading = f"{len(messages)} inputs are bad; correct them, or add --skip-bad:"
        if not usable:
            heading = f"all {len(messages)} inputs are bad:"
            if len(messages) > _SHOWN_WHEN_ALL_ARE_BAD:
                messages[_SHOWN_WHEN_ALL_ARE_BAD:] = ["..."]
        raise LmPluginError("\n  ".join([heading, *messages]))


def one_line(error: BaseException) -> str:
    """The start of another library's message, to quote in one of ours."""
    return " ".join(str(error).split())[:200]
