"""Token tables that are text files with a token on each line, as each toolkit writes them."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.text.lines import split_words
from lm_plugin.text.tokens.blank import BLANK_NAMES, first_named
from lm_plugin.text.tokens.listing import Listing, by_id, by_position, from_pairs
from lm_plugin.text.tokens.markers import WORD_START, Hints, is_boundary

_NUMBER = re.compile(r"[0-9]{1,18}")
_SCORE = re.compile(r"0|0\.0+|-[0-9.e+-]+")
_FAIRSEQ_FILE = re.compile(r"dict\.(ltr|phn|wrd|bpe)\.txt")
_FAIRSEQ_SPECIALS = ("<s>", "<pad>", "</s>", "<unk>")
_FAIRSEQ_FLAG = "#fairseq:overwrite"
_SPEECHBRAIN_RULE = "================"


def from_lines(path: Path, lines: Sequence[str]) -> Listing:
    """The table in a file's lines, which still have their white space."""
    source = str(path)
    if _SPEECHBRAIN_RULE in lines and " => " in lines[0]:
        return _from_speechbrain(source, lines)
    if path.name == "alphabet.txt" and lines and lines[0].startswith("# "):
        # DeepSpeech and Coqui STT allow comments, and so escape a `#` that is a token.
        tokens = [line for line in lines if line and not line.startswith("#")]
        return by_position(source, [token.replace("\\#", "#") for token in tokens])
    rows = {
        number: fields
        for number, line in enumerate(lines, 1)
        if (fields := split_words(line.rstrip(" \t").removesuffix(_FAIRSEQ_FLAG)))
    }
    if all(len(row) == 2 and _SCORE.fullmatch(row[1]) for row in rows.values()):
        return by_position(source, [row[0] for row in rows.values()])  # sentencepiece's .vocab
    if all(len(row) == 1 for row in rows.values()):
        return _from_list(source, {number: row[0] for number, row in rows.items()}, lines)
    return _from_two_columns(path, rows)


def _from_two_columns(path: Path, rows: dict[int, list[str]]) -> Listing:
    """Lines of `SYMBOL ID`, or fairseq's of `SYMBOL COUNT`."""
    entries = []
    for number, row in rows.items():
        if len(row) > 2 or not _NUMBER.fullmatch(row[-1]):
            expected = "expected `SYMBOL ID` as in icefall's tokens.txt, a symbol a line, or JSON"
            raise file_error(path, expected, number)
        # A line with only an id is that of the space.
        entries.append((number, row[0] if len(row) == 2 else " ", int(row[-1])))
    _, symbols, values = zip(*entries)
    # fairseq ignores the numbers, so people who write its dictionaries put anything there.
    is_named_so = _FAIRSEQ_FILE.fullmatch(path.name) and not set(symbols) & set(_FAIRSEQ_SPECIALS)
    if (is_named_so or _are_counts(values)) and first_named(symbols, BLANK_NAMES) is None:
        # fairseq puts four symbols before those of the file, and trains CTC with <s> as the blank.
        listing = by_position(str(path), [*_FAIRSEQ_SPECIALS, *symbols])
        return listing._replace(hints=Hints(blank="<s>"))
    return by_id(str(path), entries)


def _are_counts(values: Sequence[int]) -> bool:
    """Whether a column holds counts: they are in falling order, or far too large to be ids."""
    if len(set(values)) == len(values) and max(values) <= 1.1 * len(values):
        return False
    ordered = sorted(values)
    if list(values) == ordered[::-1]:
        return True
    return list(values) != ordered and ordered[len(values) // 2] > 2 * len(values)


def _from_list(source: str, by_line: dict[int, str], lines: Sequence[str]) -> Listing:
    """A symbol on each line. ``by_line`` leaves out the lines that have only white space."""
    marks_words = any(is_boundary(each) or WORD_START in each for each in by_line.values())
    if lines.count(" ") == 1 and not marks_words:
        by_line = by_line | {lines.index(" ") + 1: " "}
    symbols = []
    for expected, (number, symbol) in enumerate(sorted(by_line.items()), 1):
        if number != expected:
            found = "an empty line leaves the later ids unclear"
            raise file_error(
                source, f"{found}; remove it, or write <space> or <blk> on it", expected
            )
        if re.fullmatch(f".+[,;]{number - 1}", symbol):
            raise file_error(source, "expected `SYMBOL ID` with a space between them", number)
        symbols.append(symbol)
    return by_position(source, _nemos_pieces(symbols) or symbols)


def _nemos_pieces(symbols: Sequence[str]) -> list[str] | None:
    """The sentencepiece model's own symbols, if these are the vocab.txt that NeMo makes of them.

    That file leaves out ``<unk>``, so each line is one id too low. It writes ``▁the`` as ``the``
    and ``ry`` as ``##ry``, but keeps the ``▁`` that stands alone.
    """
    if WORD_START not in symbols or not any(symbol.startswith("##") for symbol in symbols):
        return None
    has_marked_piece = any(len(each) > 1 and each.startswith(WORD_START) for each in symbols)
    if has_marked_piece or first_named(symbols, ("<unk>", "[unk]", *BLANK_NAMES)) is not None:
        return None
    pieces = (
        each[2:] if each.startswith("##") else WORD_START + each.lstrip(WORD_START)
        for each in symbols
    )
    return ["<unk>", *pieces]


def _from_speechbrain(source: str, lines: Sequence[str]) -> Listing:
    """A label_encoder.txt: lines like ``'A' => 3``, then a rule, then the encoder's settings."""

    def entry(index: int) -> tuple[object, object]:
        key, _, value = lines[index].rpartition(" => ")
        try:
            return ast.literal_eval(key), ast.literal_eval(value)
        except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
            raise file_error(source, "expected a line like `'A' => 3`", index + 1) from None

    rule = lines.index(_SPEECHBRAIN_RULE)
    settings = [entry(index) for index in range(rule + 1, len(lines)) if lines[index].strip()]
    named = {str(key): str(value) for key, value in settings}
    hints = Hints(blank=named.get("blank_label"), unknown=named.get("unk_label"))
    return from_pairs(source, map(entry, range(rule)))._replace(hints=hints)
