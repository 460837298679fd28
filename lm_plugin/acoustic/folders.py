"""Finding the files of a folder that are named for their utterances."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from lm_plugin.acoustic.bad_inputs import BadInputs
from lm_plugin.base.errors import file_error, warn

SAME_ID_CURE = "rename one of them, or list audio with ids of its own in a wav.scp"
# What Python puts in a file's name for a byte that it cannot decode.
_UNDECODED = re.compile("[\udc80-\udcff]")


def find_files(
    source: Path, suffixes: Collection[str], bad: BadInputs, unreadable: Collection[str] = ()
) -> dict[str, Path]:
    """One file, or a folder's files at any depth, by their names without the suffix.

    ``unreadable`` are the suffixes of audio that would be wanted if it could be read.
    """
    if not source.exists():
        raise file_error(source, "no such file or folder; check the path")
    candidates = list(_walk(source, set())) if source.is_dir() else [source]
    matches = [file for file in candidates if file.suffix.lower() in suffixes]
    converted = {file.stem for file in matches}
    unread = [f for f in candidates if f.suffix.lower() in unreadable and f.stem not in converted]
    if unread:
        problem = f"{unread[0].suffix} audio is not read; convert it to FLAC or WAV"
        if not matches:
            raise file_error(unread[0], problem)
        warn(f"{unread[0]}: {problem} (files left out: {len(unread)})")
    if not matches:
        raise file_error(source, f"holds no {', '.join(suffixes)} file; check the path")
    files: dict[str, Path] = {}
    for file in matches:
        name = as_id(file.stem)
        if _UNDECODED.search(name):
            bad.add(file_error(ascii(str(file)), "its name is not UTF-8; rename it"))
        elif files.setdefault(name, file) != file:
            bad.add(file_error(file, f"has the same id as {files[name]}; {SAME_ID_CURE}"))
    return files


def as_id(name: str) -> str:
    """An id ends at the first space in Kaldi's formats, so spaces become underscores."""
    return "_".join(name.split())


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Corpora are often put together from links, which ``rglob`` would not follow."""
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith("."):
            continue
        if not entry.is_dir():
            yield entry
        elif entry.resolve() not in seen:
            yield from _walk(entry, seen)
