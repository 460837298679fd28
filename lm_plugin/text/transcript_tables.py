"""Transcripts in CSV and TSV, as spreadsheets, pandas and data sets save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import PathLike

#: Which half to read of a file that holds references and hypotheses.
Side = Literal["ref", "hyp"]
#: The number and the text of each line.
Lines = Sequence[tuple[int, str]]
_Rows = list[tuple[int, list[str]]]

_DELIMITERS = "\t,;|"
# A title may stand above the header, which is looked for in this many lines.
_HEADER_WITHIN = 5
# Column names, in lower case and without marks. Of two in one header, the earlier here is taken.
_ID_NAMES = (
    *("uttid", "utteranceid", "segmentid", "cutid", "id", "utt", "key", "audioid", "fileid"),
    *("path", "file", "filename", "filepath", "audiofilepath", "audiopath", "audiofile"),
    *("wavfilename", "audio", "wav", "utterance", "name"),
)
_TEXT_NAMES = ("text", "transcript", "transcription", "sentence", "words", "wrd", "txt")
_SIDE_NAMES = {
    "ref": (
        *("ref", "refs", "reference", "references", "reftext", "referencetext"),
        *("groundtruth", "truth", "gold", "target", "targettext"),
    ),
    "hyp": (
        *("hyp", "hyps", "hypothesis", "hypotheses", "hyptext", "hypothesistext"),
        *("pred", "predtext", "prediction", "predictions", "predicted", "predictedtext"),
        *("asr", "asrtext", "asroutput", "recognised", "recognized", "decoded"),
    ),
}
_QUOTED = re.compile(r'"(?:[^"]|"")*"')
_ID_MARK = re.compile(r"[0-9_/]|\w-\w")


class TranscriptTable(NamedTuple):
    """The rows below the header, and which of their cells hold what."""

    path: PathLike
    delimiter: str
    rows: _Rows
    width: int
    #: None where the rows have no ids, and are numbered from 1.
    id_column: int | None
    text_columns: dict[str, int]
    #: What the header calls each column, if there is one.
    names: Sequence[str] = ()

    @property
    def holds_both_sides(self) -> bool:
        return self.text_columns["ref"] != self.text_columns["hyp"]

    def entries(self, side: Side) -> Iterator[tuple[int, str, str]]:
        """The line number, id and text of each row."""
        if side == "hyp" and self.names and not names_hypotheses(self._hypotheses_name):
            named = [dict(zip(self.names, row)) for _, row in self.rows]
            check_no_other_transcript(self.path, self._hypotheses_name, named)
        for position, (number, row) in enumerate(self.rows, 1):
            cells = self._fitted(number, row)
            name = str(position) if self.id_column is None else cells[self.id_column].strip()
            if not name:
                raise file_error(self.path, "the row has no utterance id; give it one", number)
            yield number, name, cells[self.text_columns[side]]

    @property
    def _hypotheses_name(self) -> str:
        return self.names[self.text_columns["hyp"]]

    def _fitted(self, number: int, row: list[str]) -> list[str]:
        """The row with one cell for each column."""
        last, surplus = self.width - 1, [cell for cell in row[self.width :] if cell.strip()]
        if not surplus:
            return row + [""] * (self.width - len(row))
        # In a file that was typed, commas in the text are not quoted, and a space follows each.
        if last in self.text_columns.values() and all(cell[0] == " " for cell in surplus):
            return [*row[:last], self.delimiter.join(row[last:])]
        cure = "quote the text, or name the columns `id` and `text` in a first line"
        raise file_error(self.path, f"expected {self.width} cells, not {len(row)}; {cure}", number)


def names_hypotheses(name: str) -> bool:
    """Whether a column or a key of this name holds a recogniser's output."""
    return _names([name])[0] in _SIDE_NAMES["hyp"]


def check_no_other_transcript(path: PathLike, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Refuse to take ``name`` for the hypotheses if another field may be them.

    References that are measured against themselves would look like a perfect recogniser's output.
    """
    cure = "call the one that has the recogniser's output `hypothesis`"
    for other in rows[0] if rows else ():
        alike = [
            not set(str(row.get(name)).lower().split()).isdisjoint(text.lower().split())
            for row in rows
            if isinstance(text := row.get(other), str)
        ]
        is_known = other == name or _names([other])[0] in (*_ID_NAMES, *_SIDE_NAMES["ref"])
        if not is_known and 3 * sum(alike) > len(rows):
            raise file_error(path, f"`{name}` and `{other}` both hold transcripts; {cure}")
    if _names([name])[0] in _SIDE_NAMES["ref"]:
        warn(f"{path}: `{name}` is read as the hypotheses, since nothing else holds any")


def looks_like_id(word: str) -> bool:
    """Ids have digits, underscores or hyphens, and few words do."""
    return bool(_ID_MARK.search(word))


def is_named_as_table(path: object) -> bool:
    return any(suffix.lower() in (".csv", ".tsv") for suffix in Path(str(path)).suffixes)


def find_header(path: object, lines: Lines) -> tuple[int, str] | None:
    """The index of the line that names the columns, and its delimiter."""
    for index, (_, line) in enumerate(lines[:_HEADER_WITHIN]):
        is_expected = index == 0 and is_named_as_table(path)
        for delimiter in _DELIMITERS:
            if _is_header(line.split(delimiter), is_expected):
                return index, delimiter
    return None


def table_with_header(path: PathLike, lines: Lines) -> TranscriptTable | None:
    """The table that the lines form, if one of the first names its columns."""
    if not (found := find_header(path, lines)):
        return None
    index, delimiter = found
    return _under_header(path, delimiter, lines[index], lines[index + 1 :])


def table_without_header(path: PathLike, lines: Lines) -> TranscriptTable | None:
    """The table of ids and texts that the lines form, by their shape or the file's name."""
    if re.fullmatch(r'"?sep=.?"?', lines[0][1]):  # Excel's way to name the delimiter.
        lines = lines[1:]
    delimiter = _delimiter_without_header(path, [line for _, line in lines])
    if delimiter is None:
        return None
    rows = _rows(path, delimiter, lines)
    numbered = [looks_like_id(row[0]) for _, row in rows]
    if len(rows) > 2 and not numbered[0] and all(numbered[1:]):
        warn(f"{path}: {lines[0][1]!r:.60} is taken for a header; name the columns id and text")
        rows = rows[1:]
    # LJ Speech has each text as it was written, and then as it was spoken.
    last = 2 if delimiter == "|" and all(len(row) == 3 for _, row in rows) else 1
    return TranscriptTable(path, delimiter, rows, last + 1, 0, {"ref": last, "hyp": last})


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]


def _is_header(cells: list[str], is_expected: bool) -> bool:
    """Two known names make a header. Where one ``is_expected``, the name of the text is enough."""
    if re.match(r"\S*[0-9]\S* ", cells[0]):  # Kaldi text, whose words may hold commas.
        return False
    names = _names(cells)
    sides = sum(any(name in names for name in known) for known in _SIDE_NAMES.values())
    texts = sides + any(name in _TEXT_NAMES for name in names)
    if any(name in _ID_NAMES for name in names):
        return texts > 0 or (len(names) == 2 and names[0].endswith("id"))
    return texts > 1 or (texts == 1 and is_expected and not re.search("[0-9]", cells[0]))


def _under_header(
    path: PathLike, delimiter: str, header: tuple[int, str], body: Lines
) -> TranscriptTable:
    names = _names(header[1].split(delimiter))
    if len(names) == 1:
        rows = _with_empty_rows(_rows(path, delimiter, body), header[0], [header, *body][-1][0])
        return TranscriptTable(path, delimiter, rows, 1, None, {"ref": 0, "hyp": 0})
    # Files that were joined repeat their header.
    rows = _rows(path, delimiter, [(number, line) for number, line in body if line != header[1]])
    # pandas and R number the rows in a first column that has no name.
    if rows and all(row[0].isdecimal() for _, row in rows):
        unnamed = max(len(row) for _, row in rows) == len(names) + 1
        has_typed_commas = any(cell[:1] == " " for _, row in rows for cell in row)
        if unnamed and (delimiter == "\t" or not has_typed_commas):
            names = ["", *names]

    def column(*wanted: str) -> int | None:
        return next((names.index(name) for name in wanted if name in names), None)

    texts = {}
    for side, other in (("ref", "hyp"), ("hyp", "ref")):
        found = column(*_SIDE_NAMES[side], *_TEXT_NAMES, *_SIDE_NAMES[other])
        texts[side] = len(names) - 1 if found is None else found
    id_column = column(*_ID_NAMES)
    if id_column is None and 0 not in texts.values():
        # A first column that repeats, beside both sides, is something else, such as the speaker.
        firsts = [row[0] for _, row in rows]
        is_distinct = len(set(firsts)) == len(firsts) and all(firsts)
        has_one_side = texts["ref"] == texts["hyp"]
        id_column = 0 if is_distinct or (has_one_side and all(map(looks_like_id, firsts))) else None
    return TranscriptTable(path, delimiter, rows, len(names), id_column, texts, names)


def _with_empty_rows(rows: _Rows, header_line: int, last_line: int) -> _Rows:
    """In a table of one column an empty text is a blank line, and has to keep its place."""
    taken = {number + more for number, row in rows for more in range(row[0].count("\n") + 1)}
    empty = [(n, [""]) for n in range(header_line + 1, last_line + 1) if n not in taken]
    return sorted(rows + empty)


def _delimiter_without_header(path: PathLike, lines: list[str]) -> str | None:
    first = next(filter(None, (re.search(f"[{_DELIMITERS}]", line) for line in lines)), None)
    if first is None:
        return None
    delimiter = first[0]
    split = [line.partition(delimiter) for line in lines if line.strip(f"{delimiter} ")]
    ids = [cell.strip() for cell, _, _ in split]
    # A line may lack the delimiter if its text is empty.
    mostly_delimited = 2 * sum(bool(found) for _, found, _ in split) > len(split)
    if is_named_as_table(path):
        return delimiter if mostly_delimited or not any(" " in cell for cell in ids) else None
    if delimiter == "\t":
        # Unless a spreadsheet has quoted some cells, this reads as Kaldi text.
        quoted = [cell for line in lines for cell in line.split("\t") if '"' in cell]
        return delimiter if quoted and all(map(_QUOTED.fullmatch, quoted)) else None
    with_id = sum(looks_like_id(cell) and len(cell.split()) == 1 for cell in ids)
    return delimiter if mostly_delimited and 2 * with_id > len(split) else None


def _rows(path: PathLike, delimiter: str, lines: Lines) -> _Rows:
    """Each row that is not empty, with the number of its first line."""
    spaced = bool(lines) and lines[0][1].partition(delimiter)[2].startswith(" ")
    texts = (f"{line}\n" for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, strict=True, skipinitialspace=spaced)
    rows: _Rows = []
    consumed = 0
    # An hour's transcript is longer than the 128 kB that the csv module allows by default.
    limit = csv.field_size_limit(2**31 - 1)
    try:
        for row in reader:
            rows.append((lines[consumed][0], row))
            consumed = reader.line_num
    except csv.Error:
        if delimiter in ",;":
            cure = 'put the cell in double quotes, and write each quote within it as ""'
            raise file_error(path, f"a quote is out of place; {cure}", lines[consumed][0]) from None
    finally:
        csv.field_size_limit(limit)
    # Data sets such as Common Voice and LJ Speech quote nothing, and their text holds quotes.
    swallowed_rows = any("\n" in cell and delimiter in cell for _, row in rows for cell in row)
    if delimiter not in ",;" and (consumed < len(lines) or swallowed_rows):
        rows = [(number, line.split(delimiter)) for number, line in lines]
    return [(number, row) for number, row in rows if "".join(row).strip()]
