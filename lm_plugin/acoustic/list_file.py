"""What every file that lists utterances needs: ids, times and paths, checked line by line."""

from __future__ import annotations

import contextlib
import math
import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from lm_plugin.acoustic.bad_inputs import BadInputs
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.text.lines import read_lines

NOT_A_FILE = (
    "commands are never run and URLs never fetched; write the audio to files and list their paths"
)
# What taking a line apart may raise, when it is not of the expected form.
_MALFORMED = (ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RecursionError)


class ListFile:
    """A file with an utterance on each line, and those that have been read from it."""

    def __init__(self, path: Path, bad: BadInputs) -> None:
        self.path, self._bad = path, bad
        self.lines = list(read_lines(path))
        if not self.lines:
            raise file_error(path, "lists no audio; give a folder, a wav.scp or a manifest")
        self.recordings: dict[str, Recording] = {}

    @contextlib.contextmanager
    def reading_line(self, number: int, expected: str) -> Iterator[None]:
        """Note an error of the block against that line, and go on."""
        try:
            yield
        except LmPluginError as error:
            self._bad.add(file_error(self.path, str(error), number))
        except _MALFORMED:
            self._bad.add(file_error(self.path, f"expected {expected}", number))

    def add(self, name: str, recording: Recording) -> None:
        if name in self.recordings:
            raise LmPluginError(f"id {name!r} comes twice; give each utterance its own")
        if recording.start < 0:
            raise LmPluginError(f"{name!r} starts before 0 s; correct its times")
        end = recording.start if recording.end is None else recording.end
        if not recording.start <= end < math.inf:
            raise LmPluginError(f"{name!r} does not end after it starts; correct its times")
        self.recordings[name] = recording

    def locate(self, location: str) -> Path:
        """Kaldi reads a relative path from the working folder; failing that, try beside this."""
        # macOS writes an accent as a character of its own, in a list or in a file's name.
        forms = [location, *(unicodedata.normalize(form, location) for form in ("NFC", "NFD"))]
        # The list is UTF-8, whatever the locale.
        for name in (os.fsdecode(form.encode(errors="surrogateescape")) for form in forms):
            for file in (Path(name), self.path.parent / name):
                if os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises on too long a name
                    return file
        raise LmPluginError(f"no such audio file: {location[:200]}; check the path")
