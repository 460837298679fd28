"""Where large arrays live: in memory or, inside :func:`bounded_memory`, in temporary files.

Training code is the same either way. It makes its large arrays here, works on them a block at a
time (see :mod:`lm_plugin.base.blocks`), and so gives the same bytes with and without a bound.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.sizes import format_size, parse_size

#: Python, the compiler and a large vocabulary take most of this.
LEAST_MEMORY = 600_000_000
SPILLED_FROM_BYTES = 1 << 20
_TRIM_ABOVE = 0.75
_POLL_SECONDS = 0.002
STATM = Path("/proc/self/statm")


class _Spill:
    """The files have no names, so even a killed process leaves nothing behind."""

    def __init__(self, bound: int) -> None:
        self.bound, self.untrimmed = bound, 0
        self.finished = threading.Event()
        self._mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
        self._lock = threading.Lock()

    def map(self, file: IO[bytes], dtype: Any) -> Array:
        mapping = mmap.mmap(file.fileno(), 0)
        with self._lock:
            self._mappings.add(mapping)
        return np.frombuffer(mapping, dtype)

    def keep_trimmed(self) -> None:
        """Hand mapped pages back to the system whenever the process nears its bound."""
        while STATM.exists() and not self.finished.wait(_POLL_SECONDS):
            if resident_memory() > _TRIM_ABOVE * self.bound:
                self._trim()
                self.untrimmed = max(self.untrimmed, resident_memory())

    def _trim(self) -> None:
        with self._lock:
            mappings = list(self._mappings)
        for mapping in mappings:
            mapping.madvise(mmap.MADV_DONTNEED)


def resident_memory() -> int:
    """The bytes of this process that are in RAM. It needs ``STATM``, which Linux has."""
    return int(STATM.read_text().split()[1]) * mmap.PAGESIZE


_spill: _Spill | None = None


@contextlib.contextmanager
def bounded_memory(memory: int | str | None) -> Iterator[None]:
    """Keep large arrays in ``TMPDIR``, and the process's resident memory under ``memory``."""
    global _spill
    if memory is None or _spill is not None:
        yield
        return
    bound = parse_size(memory)
    if bound < LEAST_MEMORY:
        least = format_size(LEAST_MEMORY)
        raise LmPluginError(f"{format_size(bound)} of memory is too little; give at least {least}")
    # Python would quietly take another folder, which may be a small one or a RAM disk.
    if (folder := os.environ.get("TMPDIR")) and not Path(folder).is_dir():
        raise file_error(folder, "is not a folder; make it, or set TMPDIR to one")
    spill = _spill = _Spill(bound)
    trimmer = threading.Thread(target=spill.keep_trimmed, daemon=True)
    trimmer.start()
    try:
        yield
    finally:
        _spill = None
        spill.finished.set()
        trimmer.join()
    if spill.untrimmed > bound:
        used = f"the process took {format_size(spill.untrimmed)}, over its {format_size(bound)}"
        warn(f"{used}; the vocabulary cannot be spilled, so allow more memory for this text")


def memory_bound() -> int | None:
    spill = _spill
    return None if spill is None else spill.bound


def zeros(length: int, dtype: Any) -> Array:
    size = int(length) * np.dtype(dtype).itemsize
    spill = _spill  # Another thread may lift the bound meanwhile.
    if spill is None or size < SPILLED_FROM_BYTES:
        return np.zeros(length, dtype)
    with _reporting_full_disk(), tempfile.TemporaryFile() as file:
        # Space is claimed now, because a mapped write to a full disk kills the process.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        return spill.map(file, dtype)


class Collector:
    """An array that is made by appending, for when its length is not known beforehand."""

    def __init__(self, dtype: Any) -> None:
        self._pieces = [np.empty(0, dtype)]
        self._dtype = np.dtype(dtype)
        self._file: IO[bytes] | None = None
        self._spill = _spill
        self.length = 0

    def append(self, piece: Array) -> None:
        self._pieces.append(np.ascontiguousarray(piece, self._dtype))
        self.length += len(piece)
        if self._spill is not None and self.length * self._dtype.itemsize >= SPILLED_FROM_BYTES:
            with _reporting_full_disk():
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - see finish
                self._file.writelines(waiting.data for waiting in self._pieces)
                self._file.flush()
            self._pieces.clear()

    def finish(self) -> Array:
        pieces, self._pieces = self._pieces, []
        if self._file is None or self._spill is None:
            return np.concatenate(pieces)
        with self._file:
            return self._spill.map(self._file, self._dtype)


@contextlib.contextmanager
def _reporting_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot keep temporary arrays: {error.strerror}; set TMPDIR to a larger disk"
        raise file_error(tempfile.gettempdir(), message) from error
