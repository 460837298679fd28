"""The files of a text, read so that every bad one is named at once, or left out."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import TypeVar, Union

from lm_plugin.base.cores import core_count
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.threads import thread_map
from lm_plugin.text.folders import NO_TEXT_GIVEN, text_files, transcripts_among
from lm_plugin.text.manifests import RecordingsError
from lm_plugin.text.sentences import Sentences

#: A file, a folder, ``-`` for standard input or sentences in memory; or a list of those.
Text = Union[PathLike, Sentences, Iterable[Union[PathLike, Sentences]]]
#: One file, or sentences in memory.
Source = Union[Path, Sentences]
Item = TypeVar("Item")

# Files up to this size are read whole, several at a time; larger ones stream.
_SMALL_FILE_BYTES = 1 << 22


class BadInputsError(LmPluginError):
    """Several inputs are bad. After a line that counts them, the message has a line for each."""

    @staticmethod
    def raise_for(problems: list[str], cure: str = "") -> None:
        """Raise an error that names all the ``problems``, if there are any."""
        if len(problems) == 1:
            raise LmPluginError(problems[0] + (f" (or {cure})" if cure else ""))
        if problems:
            heading = f"{len(problems)} inputs are bad; correct them{cure and ', or '}{cure}:"
            raise BadInputsError("\n  ".join([heading, *problems]))

    @staticmethod
    def problems_in(error: LmPluginError) -> list[str]:
        return str(error).split("\n  ")[1:] if isinstance(error, BadInputsError) else [str(error)]


class Inputs:
    """The sources that a :data:`Text` stands for, and what has been found wrong with them.

    With ``ids``, lines start with utterance ids. With ``skip_bad``, a file that cannot be read is
    left out whole, with a warning. Nothing is refused until :meth:`read` or :meth:`settle`.
    """

    def __init__(self, text: Text, ids: bool = False, skip_bad: bool = False) -> None:
        self.ids, self._skip_bad = ids, skip_bad
        self.sources: list[Source] = []
        #: The files of each folder that was named.
        self.folders: dict[Path, list[Path]] = {}
        self._problems: list[str] = []
        self._is_fatal = False
        for named in _listed(text):
            if isinstance(named, Sentences):
                self.sources.append(named)
                continue
            with self.noting_problems():
                files = text_files(named)
                if files != [Path(named)]:
                    files = self.folders[Path(named)] = transcripts_among(files, ids)
                self.sources += files

    def __str__(self) -> str:
        """The sources in a few words, for messages."""
        first, *others = list(map(str, self.sources)) or ["the text"]
        return f"{first} and {len(others)} more" if others else first

    @contextlib.contextmanager
    def noting_problems(self, can_skip: bool = True) -> Iterator[None]:
        """Keep any error of the block for later. ``can_skip`` says if the work can do without."""
        try:
            yield
        except LmPluginError as error:
            self._problems += BadInputsError.problems_in(error)
            self._is_fatal |= not can_skip

    def read(self, reader: Callable[[Source], Iterable[Item]]) -> Iterator[Item]:
        """What ``reader`` gives for each source, in order, and then :meth:`settle`.

        Once the work is bound to be refused, the other files are only checked.
        """

        def opened(source: Source) -> Iterable[Item] | LmPluginError:
            try:
                return list(reader(source)) if _is_small(source) else reader(source)
            except LmPluginError as error:
                return error

        sources = [source for source in self.sources if self._passes_first_check(source, reader)]
        threads = max(min(len(sources), core_count()), 1)
        has_good_source = False
        for source, items in zip(sources, thread_map(opened, sources, threads)):
            if isinstance(items, LmPluginError):
                self._note(source, items)
                continue
            has_good_source = True
            if not self._is_refused:
                # What has been given cannot be taken back, so a failure from here on is final.
                with self.noting_problems(can_skip=False):
                    yield from items
        self.settle(has_good_source)

    def settle(self, has_good_source: bool) -> None:
        """Refuse the bad inputs, or with ``skip_bad`` say which were left out."""
        if self._is_refused or not has_good_source:
            could_skip = has_good_source and not self._is_fatal
            BadInputsError.raise_for(self._problems, "add --skip-bad" if could_skip else "")
        for problem in self._problems:
            warn(f"skipped {problem}")
        self._problems = []

    @property
    def _is_refused(self) -> bool:
        return self._is_fatal or (bool(self._problems) and not self._skip_bad)

    def _passes_first_check(
        self, source: Source, reader: Callable[[Source], Iterable[Item]]
    ) -> bool:
        """Try the start of a large file now, or all of it if it may have to be left out whole."""
        if isinstance(source, Sentences) or not _is_file(source) or _is_small(source):
            return True
        try:
            for _ in islice(reader(source), None if self._skip_bad else 1):
                pass
        except LmPluginError as error:
            self._note(source, error)
            return False
        return True

    def _note(self, source: Source, error: LmPluginError) -> None:
        is_in_folder = any(source in files for files in self.folders.values())
        if not (is_in_folder and isinstance(error, RecordingsError)):
            self._problems.append(str(error))


def _listed(text: Text) -> list[PathLike | Sentences]:
    is_one = isinstance(text, (str, os.PathLike, Sentences, Mapping))
    listed = [text] if is_one or not isinstance(text, Iterable) else list(text)
    cure = "wrap sentences in memory in lm_plugin.Sentences(...)"
    for named in listed:
        if not isinstance(named, (str, os.PathLike, Sentences)):
            raise LmPluginError(f"expected the path of a text, not {named!r:.60}; {cure}")
    names = [named for named in listed if isinstance(named, str)]
    # Sentences that were taken for paths get one message, and not one for each.
    spaced = [name for name in names if " " in name and not Path(name).suffix[1:].isalnum()]
    if len(spaced) > 1 and not any(map(os.path.exists, names)):
        raise LmPluginError(f"{names[0]!r:.60} and the rest are not files or folders; {cure}")
    if not listed or "" in names:
        raise LmPluginError(NO_TEXT_GIVEN)
    return listed  # type: ignore[return-value]


def _is_file(path: Path) -> bool:
    """Whether it can be read twice, as a pipe cannot."""
    return str(path) != "-" and path.is_file()


def _is_small(source: Source) -> bool:
    if isinstance(source, Sentences) or not _is_file(source):
        return False
    return source.stat().st_size <= _SMALL_FILE_BYTES
