"""The one reader of text files: every format's parser gets clean UTF-8 lines from here.

It undoes compression, byte-order marks, UTF-16 and UTF-32, and Windows and old Mac line ends.
What it cannot read without guessing, it refuses with the cause.
"""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.base.files import PathLike
from lm_plugin.text.signatures import why_not_text

MAX_LINE_BYTES = 1 << 28
_BLOCK_BYTES = 1 << 22

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# ASCII white space as `str.split` has it: tab to carriage return, the four separators, and space.
_WHITE_SPACE = b"\t\n\v\f\r\x1c\x1d\x1e\x1f "
_WORD = re.compile(f"[^{_WHITE_SPACE.decode()}]+")


class BinaryFileError(LmPluginError):
    """A file is binary, and of no kind that we recognise. Its reader may know a better cure."""


class Block(NamedTuple):
    """Whole lines of valid UTF-8, each ending in a newline, and the number of the first."""

    data: bytes
    first_line: int

    def lines(self, keep_blank: bool = False, keep_tabs: bool = False) -> Iterator[tuple[int, str]]:
        """Each line's number, and its text without surrounding ASCII white space.

        With ``keep_tabs``, the tabs that start a line stay, since in a table they are empty cells.
        """
        for number, raw in enumerate(self.data[:-1].split(b"\n"), self.first_line):
            line = raw.strip(_WHITE_SPACE)
            if line and keep_tabs:
                line = raw[: len(raw) - len(raw.lstrip(b"\t"))] + line
            if line or keep_blank:
                yield number, line.decode()


def split_words(line: str) -> list[str]:
    """Split on ASCII white space only, as KenLM does: a no-break space is part of a word."""
    return line.split() if line.isascii() else _WORD.findall(line)


def read_lines(
    path: PathLike, keep_blank: bool = False, keep_tabs: bool = False
) -> Iterator[tuple[int, str]]:
    """:meth:`Block.lines` of a whole file, numbered from 1."""
    for block in read_blocks(path):
        yield from block.lines(keep_blank, keep_tabs)


def read_text(path: PathLike) -> str:
    return b"".join(block.data for block in read_blocks(path)).decode()


def read_blocks(path: PathLike) -> Iterator[Block]:
    """The file, or standard input for ``-``, a few megabytes at a time."""
    line = 1
    unfinished = b""
    for chunk in _utf8_chunks(path):
        data = unfinished + chunk
        # A final CR may be half of a CRLF, so it waits for the next chunk.
        cut = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        unfinished = data[cut:]
        if cut:
            block = clean_block(path, data[:cut], line)
            line += block.data.count(b"\n")
            yield block
        if len(unfinished) > MAX_LINE_BYTES:
            raise file_error(path, "line is longer than 256 MiB; put a sentence on a line", line)
    # DOS programs end a file with Ctrl-Z.
    if unfinished := unfinished.rstrip(b"\x1a"):
        yield clean_block(path, unfinished + b"\n", line)


def clean_block(path: object, data: bytes, first_line: int) -> Block:
    """Some whole lines with LF for line ends and no byte-order marks, if they are UTF-8 text."""

    def refuse(position: int, message: str) -> Exception:
        return file_error(path, message, first_line + data.count(b"\n", 0, position))

    if b"\r" in data:
        data = re.sub(rb"\r{1,2}\n|\r", b"\n", data)
    if b"\0" in data:
        message = "holds a NUL byte, so it is not text; save it as UTF-8"
        raise BinaryFileError(str(refuse(data.index(b"\0"), message)))
    if not data.isascii():
        # Marks also stand in the middle of files that were joined with `cat`.
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError as error:
            cure = "convert the file, for example with `iconv -f cp1252 -t utf-8`"
            message = f"byte 0x{data[error.start]:02x} is not UTF-8; {cure}"
            raise refuse(error.start, message) from None
    return Block(data, first_line)


def _utf8_chunks(path: PathLike) -> Iterator[bytes]:
    chunks = _decompressed_chunks(path)
    chunk = next(chunks, b"")
    if message := why_not_text(chunk):
        raise file_error(path, message)
    encoding = _wide_encoding(chunk)
    if encoding is None:
        yield chunk
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while chunk:
            yield decoder.decode(chunk).encode()
            chunk = next(chunks, b"")
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise file_error(path, f"is damaged {encoding.upper()}; save it as UTF-8") from None


def _wide_encoding(head: bytes) -> str | None:
    """The codec of a file that starts with ``head``, if it is UTF-16 or UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each Latin letter.
    even, odd = head[:512:2], head[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _decompressed_chunks(path: PathLike) -> Iterator[bytes]:
    try:
        with _open(path) as raw:
            signature = raw.peek(10)
            if signature.startswith(b"\x28\xb5\x2f\xfd"):
                yield from _zstd_chunks(path, raw)
                return
            stream = raw
            if signature.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=raw)
            elif re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", signature):
                stream = bz2.BZ2File(raw)
            elif signature.startswith(b"\xfd7zXZ\0"):
                stream = lzma.LZMAFile(raw)  # noqa: SIM115 - closing `raw` is enough
            while chunk := stream.read(_BLOCK_BYTES):
                yield chunk
    except FileNotFoundError:
        raise file_error(path, "no such file; check the path") from None
    except IsADirectoryError:
        raise file_error(path, "is a folder; give a file") from None
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise file_error(path, f"cannot read: {error.strerror}") from None
        raise _damaged(path, error) from None


def _zstd_chunks(path: PathLike, raw: Any) -> Iterator[bytes]:
    """Decompress frame by frame, since zstandard's own reader lets a cut file pass as whole."""
    zstandard = require("zstandard", f"reading {path}", "zstd")
    frame = None
    try:
        while data := raw.read(1 << 16):
            while data:
                frame = frame or zstandard.ZstdDecompressor().decompressobj()
                if chunk := frame.decompress(data):
                    yield chunk
                data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    except zstandard.ZstdError as error:
        raise _damaged(path, error) from None
    if frame:
        raise _damaged(path, "it ends inside a frame")


def _damaged(path: PathLike, cause: object) -> Exception:
    return file_error(path, f"compressed data is cut short or damaged ({cause}); copy it again")


def _open(path: PathLike) -> Any:
    if str(path) != "-":
        return Path(path).open("rb")
    stream: Any = sys.stdin.buffer
    return contextlib.nullcontext(stream if hasattr(stream, "peek") else io.BufferedReader(stream))
