"""Where normalised documents go: a file each in a folder, or one file with blank lines between."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import lzma
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import PathLike, check_writable, writing
from lm_plugin.text.folders import text_files

#: A document's index among the input files, and its normalised text a passage at a time.
Document = tuple[int, Iterator[str]]

_COMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_COMPRESSED = (*_COMPRESSORS, ".zst")


class Output:
    """Checks the place at once, so that a mistake costs no time and no input is overwritten."""

    def __init__(self, output: PathLike, sources: Sequence[Path], files: Sequence[Path]) -> None:
        self._path = Path(output)
        #: Each input file's own output, if they go into a folder.
        self._targets: list[Path] = []
        if str(output) == "-":
            return
        for source in sources:
            if source.is_dir() and self._path.resolve().is_relative_to(source.resolve()):
                cause = f"lies in the input folder {source}, so a second run would read it"
                raise file_error(output, f"{cause}; choose another place")
        has_several = len(files) > 1 or sources[0].is_dir()
        is_new_folder = has_several and not self._path.suffix and not self._path.exists()
        if os.fspath(output).endswith(("/", os.sep)) or self._path.is_dir() or is_new_folder:
            self._targets = [self._path / name for name in _output_names(sources, files)]
            self._check_folder(files)
        elif self._path.suffix == ".zst":
            raise file_error(output, "zstd is only read; end the name in .gz, .bz2 or .xz")
        else:
            check_writable(output, files)

    def write(self, documents: Iterable[Document]) -> None:
        """``documents`` has only those with words. A file is replaced when it is complete."""
        if self._targets:
            self._write_folder(documents)
            return
        with self._open() as stream:
            for count, (_, passages) in enumerate(documents):
                stream.writelines(map(str.encode, chain(["\n"] * bool(count), passages)))

    def _write_folder(self, documents: Iterable[Document]) -> None:
        written = set()
        for index, passages in documents:
            with writing(self._targets[index]) as stream:
                stream.writelines(map(str.encode, passages))
            written.add(self._targets[index])
        if others := [file for file in text_files(self._path) if file not in written]:
            found = f"{len(others):,} that this run did not write, such as {others[0].name}"
            warn(f"{self._path}: training on this folder reads all its files, and it has {found}")

    def _check_folder(self, files: Sequence[Path]) -> None:
        inputs = {file.resolve() for file in files}
        for target in self._targets:
            if target.resolve() in inputs:
                raise file_error(target, "is an input, and would be lost; choose another folder")
        check_writable(self._targets[0])

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        if str(self._path) == "-":
            yield sys.stdout.buffer
            return
        with writing(self._path) as stream:
            compressor = _COMPRESSORS.get(self._path.suffix)
            with compressor(stream, "wb") if compressor else contextlib.nullcontext(stream) as out:
                yield out


def _output_names(sources: Sequence[Path], files: Sequence[Path]) -> list[Path]:
    """Each file's path within its source, ending in .txt, and numbered if another has it too."""
    folders = [source for source in sources if source.is_dir()]
    names, taken = [], Counter[str]()
    for file in files:
        folder = next((each for each in folders if file.is_relative_to(each)), file.parent)
        name = Path("stdin") if str(file) == "-" else file.relative_to(folder)
        name = name.with_suffix("") if name.suffix in _COMPRESSED else name
        stem = unique = str(name.with_suffix("") if name.suffix[1:].isalpha() else name)
        # Some file systems do not tell letter cases apart.
        while taken[unique.casefold()]:
            taken[stem.casefold()] += 1
            unique = f"{stem}-{taken[stem.casefold()]}"
        taken[unique.casefold()] += 1
        names.append(Path(f"{unique}.txt"))
    return names
