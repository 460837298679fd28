"""Results kept under a digest of what they were made from, so that a sweep resumes.

A stage's record is written last and whole. If it is there, the stage is done.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from lm_plugin.base.cluster import Workers
from lm_plugin.base.files import file_digest, write_text
from lm_plugin.base.progress import status
from lm_plugin.text.folders import text_files

#: Raise this when a record's layout changes: old records are then passed over.
_RECORD_VERSION = 1
_SUFFIXES = {"model": ".lmp", "kenlm": ".binary", "topics": ".topics"}


@dataclass(frozen=True)
class Job:
    """A pure function of picklable arguments, whose result is JSON data.

    ``inputs`` is all that the result depends on: JSON data in which paths stand for contents.
    """

    kind: str
    label: str
    inputs: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()

    def run(self) -> Any:
        status(f"{self.kind.capitalize()}: {self.label}")
        return self.function(*self.arguments)


class Built(NamedTuple):
    """A model or topics file, and the seconds that it took to make, if we made it."""

    path: Path
    seconds: float | None = None


class Stages:
    def __init__(self, folder: Path, workers: Workers) -> None:
        self.folder = folder
        self._workers = workers
        self._checksums: dict[Path, str] = {}

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """Each job's result. Those not yet stored go to the workers, and are stored in turn."""
        records = [self._record(job.kind, job.inputs) for job in jobs]
        pending = {record: job for record, job in zip(records, jobs) if _read(record) is None}
        results = self._workers.map(Job.run, [(job,) for job in pending.values()])
        for record, result in zip(pending, results):
            write_text(record, json.dumps({"result": result}))
        return [_read(record)["result"] for record in records]

    def compute(self, kind: str, inputs: Any, function: Callable[[], Any]) -> Any:
        """Like :meth:`run` for one result that must be made in this process."""
        record = self._record(kind, inputs)
        if _read(record) is None:
            write_text(record, json.dumps({"result": function()}))
        return _read(record)["result"]

    def build(self, kind: str, label: str, inputs: Any, make: Callable[[Path], float]) -> Built:
        """The file that ``make`` writes whole; it returns its seconds. A damaged one is remade."""
        record = self._record(kind, inputs)
        path = record.with_suffix(_SUFFIXES[kind])
        stored = _read(record)
        if stored is None or not path.is_file() or stored.get("sha256") != self.checksum(path):
            status(f"Building {label}")
            self._checksums.pop(path, None)
            stored = {"result": make(path), "label": label, "sha256": self.checksum(path)}
            write_text(record, json.dumps(stored))
        return Built(path, stored["result"])

    def checksum(self, path: Path) -> str:
        """A file's SHA-256. A folder's is that of its files' names and checksums."""
        if path not in self._checksums:
            self._checksums[path] = self._of_folder(path) if path.is_dir() else file_digest(path)
        return self._checksums[path]

    def _of_folder(self, folder: Path) -> str:
        lines = (f"{self.checksum(f)}  {f.relative_to(folder)}\n" for f in text_files(folder))
        return hashlib.sha256("".join(lines).encode()).hexdigest()

    def _record(self, kind: str, inputs: Any) -> Path:
        key = json.dumps(
            [_RECORD_VERSION, version("lm-plugin"), inputs], sort_keys=True, default=self.checksum
        )
        return self.folder / f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"


def _read(record: Path) -> Any:
    try:
        stored = json.loads(record.read_bytes())
    except (OSError, ValueError):
        return None
    return stored if isinstance(stored, dict) and "result" in stored else None
