"""The file that holds every binary format: a JSON header and arrays, checksummed and mapped.

docs/formats.md gives the byte layout. Nothing in a file is ever executed or unpickled.
"""

from __future__ import annotations

import json
import math
import mmap
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike, writing

MAGIC = b"\x89LMPLUG\n"
CONTAINER_VERSION = 1
_PREAMBLE = struct.Struct("<8sIIQ")  # magic, container version, header bytes, file bytes
_CHECKSUM = struct.Struct("<I")
_ALIGNMENT = 8
_UPGRADE = "upgrade lm-plugin"


@dataclass
class Contents:
    """What one file holds. ``version`` is that of the ``kind``'s own layout."""

    kind: str
    version: int
    meta: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    path: Path | None = None
    #: The file's checksum, if these are the contents of a whole file.
    checksum: bytes | None = None

    @property
    def nbytes(self) -> int:
        """The exact size of the file."""
        return sum(map(len, _pieces(self))) + _CHECKSUM.size

    def add_part(self, name: str, part: Contents) -> None:
        """Nest another object's contents, such as a vocabulary or a component model."""
        self.meta[name] = {"kind": part.kind, "version": part.version, "meta": part.meta}
        self.arrays.update({f"{name}/{key}": array for key, array in part.arrays.items()})

    def part(self, name: str) -> Contents:
        prefix = f"{name}/"
        arrays = {k[len(prefix) :]: v for k, v in self.arrays.items() if k.startswith(prefix)}
        return Contents(**self.meta[name], arrays=arrays)

    def expect(self, kind: str, newest_version: int) -> None:
        """Refuse a file of another kind, or one from a later release."""
        place = self.path or "the file"
        if self.kind != kind:
            raise file_error(place, f"is a {self.kind} file, where a {kind} file is needed")
        if self.version > newest_version:
            raise file_error(place, f"has version {self.version} of the {kind} format; {_UPGRADE}")


def write_container(path: PathLike, contents: Contents) -> None:
    checksum = 0
    with writing(path) as stream:
        for piece in _pieces(contents):
            stream.write(piece)
            checksum = zlib.crc32(piece, checksum)
        stream.write(_CHECKSUM.pack(checksum))


def is_container(path: PathLike) -> bool:
    """Whether the file starts as ours do, allowing for a cut or for one damaged byte."""
    if not Path(path).is_file():
        return False
    with _open(path) as stream:
        head = stream.read(len(MAGIC))
    wrong = sum(found != wanted for found, wanted in zip(head, MAGIC))
    return bool(head) and wrong <= (1 if len(head) == len(MAGIC) else 0)


def stored_checksum(path: Path) -> bytes | None:
    """A file's checksum, which tells it from a later one of that name; ``None`` if it is gone."""
    try:
        with path.open("rb") as stream:
            stream.seek(-_CHECKSUM.size, os.SEEK_END)
            return stream.read()
    except OSError:
        return None


def read_container(path: PathLike) -> Contents:
    """Check the whole file, then map it. The arrays are read-only views of the mapping."""
    with _open(path) as stream:
        header_size, size = _check_preamble(path, stream)
        checksum = _checked_checksum(path, stream, size)
        mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    position = _PREAMBLE.size + header_size
    try:
        header = json.loads(mapping[_PREAMBLE.size : position])
        contents = Contents(header["kind"], header["version"], header["meta"], {}, Path(path))
        contents.checksum = checksum
        for name, dtype, shape in header["arrays"]:
            array = np.frombuffer(mapping, np.dtype(dtype), math.prod(shape), position)
            contents.arrays[name] = array.reshape(shape)
            position += _padded(array.nbytes)
    except (KeyError, TypeError, ValueError) as error:
        raise file_error(path, f"has a malformed header ({error}); build it again") from None
    return contents


def _pieces(contents: Contents) -> Iterator[bytes | memoryview]:
    """The file up to its checksum."""
    arrays = contents.arrays
    index = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    fields = {"kind": contents.kind, "version": contents.version, "meta": contents.meta}
    header = json.dumps({**fields, "arrays": index}, separators=(",", ":"), sort_keys=True).encode()
    header = header.ljust(_padded(len(header)))
    body = sum(_padded(array.nbytes) for array in arrays.values())
    size = _PREAMBLE.size + len(header) + body + _CHECKSUM.size
    yield _PREAMBLE.pack(MAGIC, CONTAINER_VERSION, len(header), size) + header
    for array in arrays.values():
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        yield bytes(_padded(array.nbytes) - array.nbytes)


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT


def _open(path: PathLike) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except FileNotFoundError:
        raise file_error(path, "no such file; check the path") from None
    except OSError as error:
        raise file_error(path, f"cannot read: {error.strerror}") from None


def _check_preamble(path: PathLike, stream: BinaryIO) -> tuple[int, int]:
    preamble = stream.read(_PREAMBLE.size)
    if not preamble:
        raise file_error(path, "is empty; build or copy it again")
    if not is_container(path):
        raise file_error(path, "is not an lm-plugin binary file; check the path")
    if len(preamble) < _PREAMBLE.size:
        raise file_error(path, "is cut short; copy it again")
    _, version, header_size, size = _PREAMBLE.unpack(preamble)
    if version > CONTAINER_VERSION:
        raise file_error(path, f"is damaged, or has container version {version}; {_UPGRADE}")
    actual = stream.seek(0, os.SEEK_END)
    if actual != size:
        fault = "cut short" if actual < size else "damaged"
        raise file_error(path, f"is {fault} ({actual:,} bytes, not {size:,}); copy it again")
    return header_size, size


def _checked_checksum(path: PathLike, stream: BinaryIO, size: int) -> bytes:
    """Reads the file instead of its mapping, so that unused pages never become resident."""
    stream.seek(0)
    checksum = 0
    remaining = size - _CHECKSUM.size
    while piece := stream.read(min(remaining, 1 << 20)):
        checksum = zlib.crc32(piece, checksum)
        remaining -= len(piece)
    if (stored := stream.read()) != _CHECKSUM.pack(checksum):
        raise file_error(path, "is damaged (its checksum is wrong); copy or build it again")
    return stored
