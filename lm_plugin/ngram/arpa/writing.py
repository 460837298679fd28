"""Writing a back-off table as an ARPA file."""

from __future__ import annotations

import bz2
import functools
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import require
from lm_plugin.base.files import PathLike, writing
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import thread_map
from lm_plugin.jit.compiled import inlined, kernel
from lm_plugin.ngram.arpa.entries import LEAST_LOG10, LN_10, Spellings
from lm_plugin.ngram.table import BackoffTable

_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_DECIMALS = 6
_NUMBER_BYTES = len("-100.") + _DECIMALS + 1
_LINES_PER_TASK = 1 << 17


def write_arpa(table: BackoffTable, path: PathLike) -> None:
    """Write ``table``, compressed if ``path`` ends in .gz, .bz2, .xz or .zst."""
    compress = compressor(path)
    spellings = Spellings.of([word.encode() for word in table.vocabulary])
    counts = [len(level) for level in table.ngram_set.levels]
    if table.order == 1:
        # KenLM loads no model without a section of 2-grams, but accepts an empty one.
        counts.append(0)
    header = "".join(f"ngram {order}={count}\n" for order, count in enumerate(counts, 1))

    def render(task: tuple[int, int]) -> tuple[bytes, int]:
        order, first = task
        last = min(first + _LINES_PER_TASK, counts[order - 1])
        title = b"" if first else f"\n\\{order}-grams:\n".encode()
        lines = _lines(table, spellings, order, slice(first, last)) if last else b""
        return compress(title + lines), last - first

    tasks = [
        (order, first)
        for order, count in enumerate(counts, 1)
        for first in range(0, count or 1, _LINES_PER_TASK)
    ]
    with writing(path) as stream, progress("Writing ARPA", total=sum(counts), unit="line") as bar:
        stream.write(compress(f"\\data\\\n{header}".encode()))
        for data, lines in thread_map(render, tasks):
            stream.write(data)
            bar.update(lines)
        stream.write(compress(b"\n\\end\\\n"))


def compressor(path: PathLike) -> Callable[[bytes], bytes]:
    """Each of these formats reads joined streams as one, so threads can compress apart."""
    suffix = Path(path).suffix.lower()
    if suffix in (".zst", ".zstd"):
        zstandard = require("zstandard", f"writing {path}", "zstd")
        return lambda data: zstandard.ZstdCompressor(write_checksum=True).compress(data)
    compressors: dict[str, Callable[[bytes], bytes]] = {
        ".gz": functools.partial(gzip.compress, compresslevel=4, mtime=0),
        ".bz2": bz2.compress,
        ".xz": functools.partial(lzma.compress, preset=2),
    }
    return compressors.get(suffix, bytes)


def _lines(table: BackoffTable, spellings: Spellings, order: int, span: slice) -> bytes:
    ngrams = table.ngram_set.ngrams(order, span).astype(np.int32, copy=False)
    columns = [np.minimum(table.log_probs[order - 1][span], 0)]
    if order < table.order:
        columns.append(table.log_backoffs[order - 1][span])
    log10s = (np.stack(columns, axis=1).astype(np.float64) / LN_10).clip(LEAST_LOG10, -LEAST_LOG10)
    letters = (spellings.offsets[ngrams + 1] - spellings.offsets[ngrams]).sum()
    text = np.empty(letters + ngrams.size + log10s.size * _NUMBER_BYTES, dtype=np.uint8)
    fixed_point = np.rint(log10s * 10**_DECIMALS).astype(np.int64)
    if np.isnan(log10s).any():
        raise ValueError("the table holds a value that is not a number")
    return text[: _format(ngrams, fixed_point, spellings, text)].tobytes()


@kernel
def _format(ngrams: Array, values: Array, spellings: Spellings, text: Array) -> int:
    """Write a line for each n-gram into ``text``, and return the number of bytes written."""
    end = 0
    for line in range(len(ngrams)):
        end = _put_number(values[line, 0], text, end)
        for column in range(ngrams.shape[1]):
            text[end] = _SPACE if column else _TAB
            end += 1
            word = ngrams[line, column]
            for letter in range(spellings.offsets[word], spellings.offsets[word + 1]):
                text[end] = spellings.text[letter]
                end += 1
        if values.shape[1] > 1:
            text[end] = _TAB
            end = _put_number(values[line, 1], text, end + 1)
        text[end] = _NEWLINE
        end += 1
    return end


@inlined
def _put_number(fixed_point: int, text: Array, end: int) -> int:
    """Write a number of millionths at ``end``, and return the new end."""
    # If the number is not negative, its first digit overwrites this.
    text[end] = _MINUS
    end += fixed_point < 0
    rest = abs(fixed_point)
    point = end + 1 + (rest >= 10 * 10**_DECIMALS) + (rest >= 100 * 10**_DECIMALS)
    text[point] = _POINT
    for position in range(point + _DECIMALS, end - 1, -1):
        if position != point:
            text[position] = _ZERO + rest % 10
            rest //= 10
    return point + _DECIMALS + 1
