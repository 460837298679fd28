"""Normalising files: read as a stream, rewritten on all cores, and written in order."""

from __future__ import annotations

import contextlib
import multiprocessing
import signal
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from lm_plugin.base.cores import core_count, limited_threads
from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.processes import can_fork
from lm_plugin.base.progress import progress
from lm_plugin.text.folders import listed_paths, text_files
from lm_plugin.text.lines import read_blocks
from lm_plugin.text.normalising.normaliser import Normaliser
from lm_plugin.text.normalising.outputs import Document, Output
from lm_plugin.text.normalising.reading import passages
from lm_plugin.text.tokens.table import Tokens

# Less text than this is done sooner than workers start.
_BYTES_FOR_WORKERS = 1 << 18
_HIGH_UNSPELT_RATE = 0.1


@dataclass
class NormalisingReport:
    """What :func:`normalise` wrote, and what it could not.

    Attributes:
        documents: The files that had any words.
        sentences: The lines written.
        words: The words written.
        unspelt: How often each word or symbol occurred that the tokens cannot spell.
        skipped: The files that were not text, with ``skip_bad``.
    """

    documents: int = 0
    sentences: int = 0
    words: int = 0
    unspelt: Counter[str] = field(default_factory=Counter)
    skipped: list[str] = field(default_factory=list)


class _Passage(NamedTuple):
    document: int
    text: str
    unspelt: Counter[str]


def normalise(
    sources: PathLike | Iterable[PathLike],
    output: PathLike,
    tokens: Tokens,
    *,
    language: str = "en",
    keep_lines: bool = False,
    skip_bad: bool = False,
    threads: int | None = None,
) -> NormalisingReport:
    """Rewrite published documents in a recogniser's spelling, a sentence a line.

    :class:`Normaliser` does the same for text that is held in memory.

    Args:
        sources: Files of plain text, Markdown or HTML, folders of them, or ``-``.
        output: A folder, which gets a file for each document; or one file, or ``-``, in which a
            blank line parts the documents.
        tokens: The recogniser's token table, or an ``AcousticModel``.
        language: An ISO 639 code, such as ``en``, ``de`` or ``pt-BR``.
        keep_lines: Never join lines, because each is a paragraph or a sentence already.
        skip_bad: Warn of a file that is not text and go on, rather than stop.
        threads: The most cores to use. By default, all.

    >>> _ = open("news.txt", "w").write("The 2nd ferry left at 6:30. It was full.")
    >>> lm_plugin.normalise("news.txt", "text/", "tokens.txt").sentences
    2
    >>> print(open("text/news.txt").read(), end="")
    THE SECOND FERRY LEFT AT SIX THIRTY
    IT WAS FULL
    """
    listed = listed_paths(sources)
    files = text_files(listed)
    destination = Output(output, listed, files)
    normaliser, report = Normaliser(tokens, language, keep_lines), NormalisingReport()
    is_small = all(map(Path.is_file, files)) and (
        sum(file.stat().st_size for file in files) < _BYTES_FOR_WORKERS
    )
    with limited_threads(threads):
        workers = core_count() if can_fork() and not is_small else 1
    raw = _read(files, report.skipped if skip_bad else None)
    with contextlib.closing(_rewritten(normaliser, raw, workers)) as rewritten:
        destination.write(_documents(rewritten, report, listed[0]))
    if (lost := sum(report.unspelt.values())) > _HIGH_UNSPELT_RATE * (lost + report.words):
        cure = "check that the tokens and the language are those of this text"
        warn(f"{lost / (lost + report.words):.0%} of the words could not be spelt; {cure}")
    return report


def _read(files: Sequence[Path], skipped: list[str] | None) -> Iterator[tuple[int, str]]:
    """Each passage with its file's index. Bad files are listed in ``skipped``, if it is given."""
    with progress("Normalising", unit="B") as bar:
        for index, file in enumerate(files):
            try:
                if skipped is not None and file.is_file():
                    # A file that is damaged near its end must be left out whole.
                    deque(read_blocks(file), maxlen=0)
                opened = passages(file)
            except LmPluginError as error:
                if skipped is None:
                    cure = ", or pass over such files with --skip-bad" * (len(files) > 1)
                    raise LmPluginError(f"{error}{cure}") from None
                warn(f"skipped {error}")
                skipped.append(str(file))
                continue
            for text in opened:
                yield index, text
                bar.update(len(text))


def _documents(
    rewritten: Iterable[_Passage], report: NormalisingReport, source: Path
) -> Iterator[Document]:
    """The documents that have words, counted in ``report`` as they pass."""

    def counted() -> Iterator[_Passage]:
        for passage in rewritten:
            lines = passage.text.count("\n")
            report.sentences += lines
            report.words += lines + passage.text.count(" ")
            report.unspelt.update(passage.unspelt)
            if lines:
                yield passage

    for index, run in groupby(counted(), attrgetter("document")):
        report.documents += 1
        yield index, (passage.text for passage in run)
    if not report.documents:
        words = ", ".join(word for word, _ in report.unspelt.most_common(3))
        found = f"has only words that the tokens cannot spell, such as {words}"
        cure = "check that the tokens are for this language" if words else "give some text"
        raise file_error(source, f"{found if words else 'holds no words'}; {cure}")


def _rewritten(
    normaliser: Normaliser, raw: Iterator[tuple[int, str]], workers: int
) -> Generator[_Passage, None, None]:
    """In order, with only a few passages in flight so that memory stays bounded."""
    if workers == 1:
        yield from (_rewrite(normaliser, *passage) for passage in raw)
        return
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _start_worker, (normaliser,)
    )
    pending: deque[Future[_Passage]] = deque()
    try:
        for passage in raw:
            pending.append(pool.submit(_rewrite_in_worker, *passage))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
    except BrokenProcessPool:
        raise LmPluginError("a worker was killed; if memory ran out, use fewer threads") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _rewrite(normaliser: Normaliser, document: int, text: str) -> _Passage:
    normaliser.unspelt = Counter()
    lines = "".join(f"{sentence}\n" for sentence in normaliser.sentences(text))
    return _Passage(document, lines, normaliser.unspelt)


_worker_normaliser: Normaliser


def _start_worker(normaliser: Normaliser) -> None:
    global _worker_normaliser
    _worker_normaliser = normaliser
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is left to the parent.


def _rewrite_in_worker(document: int, text: str) -> _Passage:
    return _rewrite(_worker_normaliser, document, text)
