"""Writing files so that a failure never leaves half of one, and telling files apart."""

from __future__ import annotations

import contextlib
import errno
import glob
import hashlib
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Union

from lm_plugin.base.errors import file_error

PathLike = Union[str, "os.PathLike[str]"]

FULL_DISK_CURE = "free some space, or write to another disk"
# A live writer touches its file far more often than this.
_ABANDONED_AFTER_SECONDS = 600


def check_writable(
    path: PathLike, inputs: Iterable[PathLike | None] = (), cure: str | None = None
) -> None:
    """Refuse an output path now, rather than after an hour of work.

    It may not replace one of ``inputs``, or a file in a folder among them.
    """
    target = Path(path)
    if str(path) == "-":
        raise file_error(path, "stands for standard input only; give the name of a file to write")
    if target.is_dir():
        raise file_error(path, "is a folder; give the name of a file to write")
    if _is_stream(target):
        return
    if target.exists():
        places = (target, *target.resolve().parents)
        for source in map(Path, filter(None, inputs)):
            if source.exists() and any(map(source.samefile, places)):
                which = f"lies in the input folder {source}" if source.is_dir() else "is an input"
                raise file_error(path, f"{which}, and would be lost; choose another name")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise file_error(path, f"cannot write in {folder}; {cure or 'choose another place'}")


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def replacing(path: PathLike, cure: str | None = None) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that takes the place of ``path`` on success.

    ``cure`` is the advice for a failure, where the user did not choose ``path``: a cache, say.
    """
    check_writable(path, cure=cure)
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name}.partial-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target)
        yield temporary
        with contextlib.suppress(OSError):  # It may be new, or on a disk that has no modes.
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        cure = cure or (FULL_DISK_CURE if is_disk_full(error) else "choose another place")
        raise file_error(path, f"cannot write: {error.strerror or error}; {cure}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def writing(path: PathLike, cure: str | None = None) -> Iterator[BinaryIO]:
    """Open ``path`` for a binary write that happens whole or not at all."""
    if _is_stream(Path(path)):
        with Path(path).open("wb") as stream:
            yield stream
        return
    with replacing(path, cure) as temporary, temporary.open("wb") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as stream:
        stream.write(text.encode())


def file_digest(path: PathLike) -> str:
    """The SHA-256 of a file's bytes, in hexadecimal."""
    digest = hashlib.sha256()
    try:
        with Path(path).open("rb") as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
    except OSError as error:
        raise file_error(path, f"cannot read: {error.strerror}") from None
    return digest.hexdigest()


def _is_stream(path: Path) -> bool:
    """A device or a pipe is written in place: renaming onto it would destroy it."""
    return path.is_char_device() or path.is_fifo()


def _remove_abandoned(target: Path) -> None:
    """Clear what a killed writer left behind."""
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.partial-*"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                leftover.unlink()
