"""OpenFst symbol tables: the words.txt and tokens.txt that graphs and lattices are labelled by."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any, Union

from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.text.lines import read_lines, split_words

#: A file, a map from symbols to labels, or a ``k2.SymbolTable``.
Symbols = Union[PathLike, Mapping[str, int], Any]

_LABEL = re.compile(r"[0-9]{1,9}")


def symbol_labels(symbols: Symbols) -> dict[str, int]:
    """Each symbol's label. Unlike a token table's ids, labels may leave gaps."""
    if isinstance(symbols, (str, os.PathLike)):
        return _read(symbols)
    if not isinstance(symbols, Mapping) and not hasattr(symbols, "symbols"):
        raise LmPluginError("give symbols as the path of words.txt, a dict or a k2.SymbolTable")
    return {symbol: symbols[symbol] for symbol in getattr(symbols, "symbols", symbols)}


def label_symbols(symbols: Symbols) -> dict[int, str]:
    return {label: symbol for symbol, label in symbol_labels(symbols).items()}


def write_symbols(path: PathLike, labels: Mapping[str, int]) -> None:
    write_text(path, "".join(f"{symbol} {label}\n" for symbol, label in labels.items()))


def _read(path: PathLike) -> dict[str, int]:
    labels: dict[str, int] = {}
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        fields = split_words(line)
        if len(fields) not in (1, 2) or not _LABEL.fullmatch(fields[-1]):
            raise file_error(path, "expected `SYMBOL NUMBER`, as in words.txt", number)
        # A line with only a number is that of the space.
        symbol, label = fields[0] if len(fields) == 2 else " ", int(fields[-1])
        if labels.setdefault(symbol, label) != label or symbols.setdefault(label, symbol) != symbol:
            raise file_error(path, f"{symbol} or {label} is there twice; remove one", number)
    if not labels:
        raise file_error(path, "is empty; give words.txt or tokens.txt")
    return labels
