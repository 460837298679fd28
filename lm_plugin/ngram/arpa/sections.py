"""The outline of an ARPA file: its header, and which lines belong to which order."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import progress
from lm_plugin.ngram.ngram_set import MAX_ORDER
from lm_plugin.text.lines import BinaryFileError, Block, read_blocks

MAX_HEADER_COUNT = 10**12
MAX_LINES_ABOVE_HEADER = 10_000

# Entries begin with a number, so a line that begins with a backslash is a marker.
_MARKER = re.compile(rb"[ \t]*(\\.*)\n")
_SECTION = re.compile(rb"\\(\d{1,9})-grams:")
_COUNT = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,99})", re.IGNORECASE)
_IRSTLM_PRIVATE = re.compile(rb"\s*([iq]ARPA)\s")


class Piece(NamedTuple):
    """Some whole lines of one order's section."""

    order: int
    block: Block


class Sections:
    """Iterates over a file's pieces, lowest order first, and notes what its header declares."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.declared: dict[int, int] = {}

    def __iter__(self) -> Iterator[Piece]:
        parts = _split_at_markers(self.path)
        try:
            self._skip_to_header(parts)
        except BinaryFileError:
            found = "is a binary file, but not an lm-plugin model or a KenLM binary"
            cure = "if it is another toolkit's n-gram model, convert it to ARPA with that toolkit"
            raise file_error(self.path, f"{found}; {cure}") from None
        order = 0
        following = next(parts, None)
        while following:
            (marker, block), following = following, next(parts, None)
            if marker == b"\\end\\":
                # Reading on also checks a compressed file's checksum, which is at its very end.
                if following and b"\\data\\" in {following[0], *(later for later, _ in parts)}:
                    raise file_error(self.path, "holds two models; join them with `lm-plugin mix`")
                return
            if not following:
                # A cut file is reported as that, and not by the half line at its end.
                break
            if marker:
                order = self._next_order(order, marker, block.first_line)
                yield Piece(order, Block(b"", block.first_line))
            elif order:
                yield Piece(order, block)
            else:
                self._read_counts(block)
        place = f"in the {order}-grams" if order else "in the header"
        raise file_error(self.path, f"is truncated {place}, with no \\end\\; copy it again")

    def _skip_to_header(self, parts: Iterator[tuple[bytes, Block]]) -> None:
        is_empty = True
        for marker, block in parts:
            if block.first_line > MAX_LINES_ABOVE_HEADER:
                is_empty = False
                break
            if marker == b"\\data\\":
                return
            if is_empty and (private := _IRSTLM_PRIVATE.match(block.data)):
                cure = "convert it with `compile-lm --text=yes`"
                raise file_error(self.path, f"is IRSTLM's {private[1].decode()}, not ARPA; {cure}")
            is_empty = is_empty and not block.data.strip()
        cause = "is empty" if is_empty else "has no \\data\\ line near its top, so it is not ARPA"
        raise file_error(self.path, f"{cause}; give an ARPA file or an lm-plugin model")

    def _read_counts(self, block: Block) -> None:
        for found in re.finditer(rb"\S.*", block.data):
            count = _COUNT.fullmatch(found[0].strip())
            if not count or not int(count[1]):
                problem = f"expected `ngram N=COUNT` or \\1-grams:, not {quoted(found[0])}"
            elif int(count[1]) > MAX_ORDER:
                problem = _order_too_high(int(count[1]))
            elif int(count[2]) > MAX_HEADER_COUNT:
                problem = f"declares more than {MAX_HEADER_COUNT:,} n-grams; correct the count"
            else:
                self.declared[int(count[1])] = int(count[2])
                continue
            raise file_error(self.path, problem, line_at(block, found.start()))

    def _next_order(self, order: int, marker: bytes, line: int) -> int:
        section = _SECTION.fullmatch(marker)
        if not section or int(section[1]) <= order or (not order and int(section[1]) > 1):
            expected = f"\\{order + 1}-grams: or \\end\\"
            raise file_error(self.path, f"expected {expected}, not {quoted(marker)}", line)
        if int(section[1]) > MAX_ORDER:
            raise file_error(self.path, _order_too_high(int(section[1])), line)
        return int(section[1])


def line_at(block: Block, position: int) -> int:
    return block.first_line + block.data.count(b"\n", 0, position)


def quoted(text: bytes) -> str:
    """Part of a line, short and printable, for a message."""
    shown = " ".join(text[:60].decode(errors="ignore").split())
    return "`" + "".join(letter if letter.isprintable() else "?" for letter in shown) + "`"


def _order_too_high(order: int) -> str:
    return f"order {order} is above the limit of {MAX_ORDER}; use a lower order"


def _split_at_markers(path: PathLike) -> Iterator[tuple[bytes, Block]]:
    """Each marker in lower case, with its line; and between them, ``b""`` with the other lines."""
    with progress("Reading ARPA", unit="B") as bar:
        for data, line in read_blocks(path):
            done = 0
            for marker in _markers(data):
                yield b"", Block(data[done : marker.start()], line)
                line += data.count(b"\n", done, marker.start())
                yield marker[1].strip().lower(), Block(marker[0], line)
                done, line = marker.end(), line + 1
            if done < len(data):
                yield b"", Block(data[done:], line)
            bar.update(len(data))


def _markers(data: bytes) -> Iterator[re.Match[bytes]]:
    """Skipping from backslash to backslash is many times faster than searching with a pattern."""
    position = 0
    while (position := data.find(b"\\", position)) >= 0:
        if marker := _MARKER.match(data, data.rfind(b"\n", 0, position) + 1):
            yield marker
        position = data.index(b"\n", position)
