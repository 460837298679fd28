"""A token table as its source lists it, before it is fitted to a model's outputs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.text.tokens.markers import Hints, is_boundary

#: What errors call a table that came from no file.
IN_MEMORY = "token table"

_ID = re.compile(r"([0-9]{1,18})(\.0)?")


class Listing(NamedTuple):
    #: The path that errors name.
    source: str
    #: The symbol of each id. Ids may be missing.
    symbols: dict[int, str]
    hints: Hints = Hints()

    def error(self, message: str) -> LmPluginError:
        return file_error(self.source, message)


def by_position(source: str, symbols: Iterable[object]) -> Listing:
    """Symbols whose ids are their positions."""
    listed = list(symbols)
    if not all(isinstance(symbol, str) for symbol in listed):
        cure = "give a path, a tokenizer, a map from tokens to ids, or the symbols in id order"
        raise file_error(source, f"tokens must be strings; {cure}")
    return Listing(source, dict(enumerate(map(str, listed))))


def by_id(source: str, entries: Iterable[tuple[int | None, str, int]]) -> Listing:
    """Symbols with ids of their own. An entry is a line number, if any, a symbol and its id."""
    symbols: dict[int, str] = {}
    for line, symbol, index in entries:
        other = symbols.setdefault(index, symbol)
        # Fine-tuning scripts give `|` the id of the space, and do not always remove the space.
        if {other, symbol} == {" ", "|"}:
            symbols[index] = "|"
        elif other != symbol and not (is_boundary(other) and is_boundary(symbol)):
            cure = "give each token an id of its own"
            raise file_error(source, f"id {index} is already {other!r}; {cure}", line)
    return Listing(source, symbols)


def from_pairs(source: str, pairs: Iterable[tuple[object, object]]) -> Listing:
    """The items of a map from symbols to ids, or from ids to symbols."""
    items = list(pairs)
    if all(_as_id(key) is not None and isinstance(value, str) for key, value in items):
        items = [(value, key) for key, value in items]
    entries = []
    for symbol, value in items:
        if not isinstance(symbol, str) or (index := _as_id(value)) is None:
            found = f"is not a map from tokens to ids, as it has {symbol!r:.40}: {value!r:.40}"
            raise file_error(source, f"{found}; give the model's vocab.json")
        entries.append((None, symbol, index))
    return by_id(source, entries)


def _as_id(value: object) -> int | None:
    """JSON has only strings for keys, and some writers give whole numbers a decimal point."""
    found = _ID.fullmatch(str(value))
    return int(found[1]) if found else None
