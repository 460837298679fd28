"""Listing the files that some paths stand for."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike

NO_TEXT_GIVEN = "no text was given; name a file, a folder or - for standard input"
_AUDIO_SUFFIXES = (".flac", ".wav", ".opus", ".ogg", ".mp3", ".m4a", ".sph")
# A file named `text` beside one of these is that of a Kaldi data folder.
_KALDI_TABLES = ("wav.scp", "utt2spk", "feats.scp", "segments")


def listed_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path or several, as a list."""
    listed = [paths] if isinstance(paths, (str, os.PathLike)) else list(paths)
    # An empty name, as from an unset shell variable, would be the current folder.
    if not listed or "" in listed:
        raise LmPluginError(NO_TEXT_GIVEN)
    return list(map(Path, listed))


def text_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files named, with each folder replaced by :func:`files_under` it."""
    return [file for path in listed_paths(paths) for file in _files_of(path)]


def _files_of(path: Path) -> list[Path]:
    # Unlike Path's methods, these do not raise for a name that is too long, as a sentence may be.
    if os.path.isdir(path):  # noqa: PTH112
        if files := files_under(path):
            return files
        raise file_error(path, "is an empty folder; give one that holds text files")
    if os.path.exists(path) or str(path) == "-":  # noqa: PTH110
        return [path]
    cure = "check the path"
    if " " in path.name and not path.suffix[1:].isalnum():
        cure += ", or in Python wrap sentences in lm_plugin.Sentences([...])"
    raise file_error(path, f"no such file or folder; {cure}")


def files_under(folder: Path) -> list[Path]:
    """The files at any depth, in order of their paths, without the hidden ones.

    Links are followed, as icefall's data folders are made of them. A folder that can be reached
    in several ways is listed once, under its own name where it has one, so a loop does no harm.
    """
    root = folder.resolve()
    files, visited, waiting = [], set(), deque([folder])
    while waiting:
        current = waiting.popleft()
        if (real := current.resolve()) in visited:
            continue
        visited.add(real)
        for entry in _visible_entries(current):
            if os.path.isfile(entry):  # noqa: PTH113 - Path's raises where access is denied
                files.append(entry)
            elif not os.path.exists(entry):  # noqa: PTH110
                warn(f"{entry}: is a link that leads nowhere, so it is left out")
            elif entry.is_dir() and not entry.is_symlink():
                waiting.appendleft(entry)
            elif entry.is_dir() and entry.resolve() in root.parents:
                warn(f"{entry}: is a link to a folder above {folder}, so it is left out")
            elif entry.is_dir():
                waiting.append(entry)
    return sorted(files)


def _visible_entries(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise file_error(folder, f"cannot read: {error.strerror}") from None


def transcripts_among(files: list[Path], has_ids: bool) -> list[Path]:
    """Of a folder's files, those to read as text: speech corpora keep other things beside it.

    A Kaldi data folder gives only its ``text``, and LibriSpeech only its ``*.trans.txt``. Audio is
    passed over, unless there is nothing else.
    """
    present = set(files)
    kaldi_folders = {
        file.parent
        for file in files
        if file.name == "text" and present.intersection(map(file.with_name, _KALDI_TABLES))
    }

    def is_kaldi_extra(file: Path) -> bool:
        # Folders such as split4/1 repeat the text of the folder above them.
        owners = [parent for parent in file.parents if parent in kaldi_folders]
        return bool(owners) and file != owners[-1] / "text"

    files = [file for file in files if not (kaldi_folders and is_kaldi_extra(file))]
    texts = [file for file in files if file.suffix.lower() not in _AUDIO_SUFFIXES]
    if has_ids or texts != files:
        return [file for file in texts if file.name.endswith(".trans.txt")] or texts or files
    return files
