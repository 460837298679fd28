"""Compiled kernels on disk, each in one file that is named by all that it was compiled from.

There is no index that could disagree with the files. A file is written whole and then renamed, and
carries a checksum. So a full disk, a crash, or many first runs on one shared folder can cost a
compilation, but can never run the wrong code.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from lm_plugin.jit import numba_internals
from lm_plugin.jit.fingerprint import code_digest, describe_type, digest_of

_SUFFIX = ".kernel"
_CHECKSUM_BYTES = 32
# Two releases may share a folder, so another version of a kernel is kept for this long.
_STALE_AFTER_SECONDS = 30 * 24 * 3600

#: Each is told why, when a kernel could not be saved anywhere. The command line adds a warning.
on_unsaved: list[Callable[[OSError], None]] = []


class KernelFiles:
    """The cached machine code of one kernel."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        function = compiled.py_func
        self._name = f"{function.__module__}.{function.__name__}"
        self._source = Path(function.__code__.co_filename)

    def load(self, processor: object, types: Any) -> bytes | None:
        name = self._file_name(processor, types)
        for folder in self._folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, code):
                    return code
        return None

    def save(self, processor: object, types: Any, code: bytes) -> None:
        name = self._file_name(processor, types)
        for folder in self._folders():
            try:
                _write_whole(folder / name, _checksum(name, code) + code)
            except OSError as error:
                failure = error
            else:
                self._remove_stale(folder)
                return
        for tell in on_unsaved:
            tell(failure)

    def _file_name(self, processor: object, types: Any) -> str:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        target = digest_of(versions, numba_internals.settings(), processor, describe_type(types))
        return f"{self._name}-{code_digest(self._compiled)}-{target}{_SUFFIX}"

    def _folders(self) -> list[Path]:
        """In order of preference. All are read, so a read-only image can ship its kernels."""
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [Path(chosen) / "lm-plugin"]
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - Path's raises where there is no home
        return [self._source.parent / "__pycache__", Path(home) / "lm-plugin" / "kernels"]

    def _remove_stale(self, folder: Path) -> None:
        current = f"{self._name}-{code_digest(self._compiled)}-"
        with contextlib.suppress(OSError):
            for path in folder.glob(f"{self._name}-*"):
                is_current = path.name.startswith(current) and path.suffix == _SUFFIX
                if not is_current and time.time() - path.stat().st_mtime > _STALE_AFTER_SECONDS:
                    path.unlink()


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _write_whole(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        temporary.write_bytes(contents)
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
