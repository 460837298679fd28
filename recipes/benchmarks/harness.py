"""Timing us and a peer in turn, and reporting the ratio with its spread.

A benchmark is a module of this folder with ``run(bench)``, which yields :class:`Row` objects.
"""

from __future__ import annotations

import importlib
import multiprocessing
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lm_plugin.base.files import replacing, writing
from lm_plugin.text.folders import text_files
from lm_plugin.text.lines import read_blocks

LM_PLUGIN = (sys.executable, "-m", "lm_plugin")


class UnavailableError(Exception):
    """A peer or an input is absent, so the benchmark is skipped, and says why."""


@dataclass
class Row:
    """Seconds for the same work on each side, a value a round. ``limit`` bounds their ratio."""

    work: str
    peer: str
    ours: list[float]
    theirs: list[float]
    limit: float | None = None
    note: str = ""

    @property
    def ratios(self) -> list[float]:
        return [ours / theirs for ours, theirs in zip(self.ours, self.theirs)]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)


@dataclass
class Usage:
    seconds: float
    peak_bytes: int


@dataclass
class Bench:
    """``data`` is laid out as recipes/librispeech describes; ``work`` keeps what is built."""

    data: Path
    work: Path
    #: Rounds for work that takes many seconds; quick work should take more.
    rounds: int = 3
    tool_folders: Sequence[Path] = field(default_factory=list)

    def compare(
        self,
        work: str,
        peer: str,
        ours: Callable[[], Any],
        theirs: Callable[[], Any],
        limit: float | None = None,
        rounds: int | None = None,
        note: str = "",
    ) -> Row:
        """Run the two in turn. One that returns a :class:`Usage` has timed itself."""
        row = Row(work, peer, [], [], limit, note)
        for _ in range(rounds or self.rounds):
            row.ours.append(timed(ours))
            row.theirs.append(timed(theirs))
        return row

    def tool(self, name: str) -> str:
        search = os.pathsep.join([*map(str, self.tool_folders), os.environ.get("PATH", "")])
        if found := shutil.which(name, path=search):
            return found
        raise UnavailableError(f"{name} is not on PATH")

    def built(self, name: str, build: Callable[[Path], Any]) -> Path:
        """A file of the work folder, which ``build(path)`` makes the first time."""
        path = self.work / name
        if not path.exists():
            with replacing(path) as partial:
                build(partial)
        return path

    def text(self) -> Path:
        """The books as one plain file, which every tool can read."""

        def join(path: Path) -> None:
            with writing(path) as stream:
                for book in text_files(self.data / "books"):
                    stream.writelines(block.data for block in read_blocks(book))

        return self.built("books.txt", join)

    def model(self, order: int = 3, bits: int = 6) -> Path:
        """Our unpruned model of the books."""
        flags = ("--order", order, "--bits", bits)
        return self.built(
            f"books{order}-{bits}bit.lmp",
            lambda path: run(*LM_PLUGIN, "train", self.text(), *flags, "-o", path),
        )

    def topics(self) -> Path:
        command = (*LM_PLUGIN, "topics", self.data / "books")
        return self.built("books.topics", lambda path: run(*command, "-o", path))

    def lmplz(self, order: int, arpa: Path) -> Usage:
        return run(*self._lmplz(order), "--arpa", arpa)

    def arpa(self, order: int = 3) -> Path:
        return self.built(f"books{order}.arpa", lambda path: self.lmplz(order, path))

    def build_binary(self, arpa: Path, binary: Path, layout: str = "trie") -> Usage:
        return run(*self._build_binary(layout), arpa, binary)

    def lmplz_to_trie(self, order: int, binary: Path, prune: Sequence[int] = ()) -> Usage:
        """Through a pipe, so that the two overlap. The peak memory is the larger one's."""
        lmplz = (*self._lmplz(order), *(("--prune", *prune) if prune else ()))
        commands = lmplz, (*self._build_binary("trie"), "/dev/stdin", binary)
        pipeline = " | ".join(shlex.join(map(str, command)) for command in commands)
        return run("bash", "-o", "pipefail", "-c", pipeline)

    def _lmplz(self, order: int) -> tuple[object, ...]:
        return self.tool("lmplz"), "-o", order, "-S", "8G", "-T", self.work, "--text", self.text()

    def _build_binary(self, layout: str) -> tuple[object, ...]:
        """``trie`` is KenLM's compact layout, here at 8 bits; ``probing`` is its fastest."""
        flags = ("-S", "8G", "-T", self.work, "-q", 8, "-b", 8, "-a", 64)
        return self.tool("build_binary"), *(flags if layout == "trie" else ()), layout

    def kenlm_binary(self, order: int = 3, layout: str = "trie") -> Path:
        return self.built(
            f"books{order}.{layout}", lambda path: self.build_binary(self.arpa(order), path, layout)
        )


def timed(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    result = function()
    return result.seconds if isinstance(result, Usage) else time.perf_counter() - start


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Call in a new process, as a command's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(name: str, bench: Bench) -> list[Row]:
    return list(importlib.import_module(f"recipes.benchmarks.{name}").run(bench))


def run(*command: object) -> Usage:
    """Run a command to its end, showing its output only if it fails."""
    start = time.perf_counter()
    arguments = list(map(str, command))
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, resources = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(arguments)} failed:\n{output.decode(errors='replace')}")
    return Usage(time.perf_counter() - start, resources.ru_maxrss * 1024)
