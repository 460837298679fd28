"""Going on when the reader of our output has gone, as ``head`` does after its few lines.

Stopping there would leave a model unwritten, or a regression unreported. So what can no longer be
delivered is dropped, the command runs to its end, and its exit status is the true one.
"""

from __future__ import annotations

import io
import sys
from typing import Any

#: What a shell reports for a process that a closed pipe has killed.
BROKEN_PIPE_STATUS = 141


class _Descriptor(io.FileIO):
    reader_has_gone = False

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            self.reader_has_gone = True
            return len(data)


def outlive_closed_pipes() -> None:
    """For the rest of the process, on stdout and stderr."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            buffer = io.BufferedWriter(_Descriptor(stream.fileno(), "w", closefd=False))
            unbuffered = stream.line_buffering or stream.write_through
            text = io.TextIOWrapper(buffer, stream.encoding, stream.errors, None, unbuffered)
            setattr(sys, name, text)


def stdout_is_closed() -> bool:
    """Whether a write has found no reader. A command with no end of its own should then stop."""
    descriptor = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    return isinstance(descriptor, _Descriptor) and descriptor.reader_has_gone
