"""Make the recipe's data folder from LibriSpeech's published archives (OpenSLR 11 and 12).

python -m recipes.librispeech.prepare DATA
"""

from __future__ import annotations

import argparse
import contextlib
import re
import shutil
import string
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import lm_plugin
from lm_plugin.base.errors import file_error
from lm_plugin.base.files import write_text
from lm_plugin.base.progress import progress, status
from lm_plugin.text.transcripts import read_transcripts
from recipes.librispeech.archives import ARCHIVES, OPENSLR, fetch, files_in

SETS = ("dev-clean", "dev-other", "test-clean", "test-other")
#: The speakers of test-clean that make up each folder of speech.
SPEAKERS = {
    "tune": (1089, 1188, 1320, 2300, 4077, 8230),
    "eval": (
        *(121, 1284, 1580, 1995, 2094, 2830, 2961, 3575, 4446),
        *(4970, 5105, 5142, 5639, 5683, 7176, 8455, 8555),
    ),
}
OUR_BOOKS = Path(__file__).with_name("books.tsv")
LETTERS = ["<blk>", "|", "'", *string.ascii_uppercase]
# A book that shares this many words in a row with dev or test is taken for one of their sources.
SHARED_WORDS = 10

_SPEECH_FILE = re.compile(r"LibriSpeech/test-clean/((\d+)/\d+/[\d-]+\.(?:flac|trans\.txt))")
_BOOK_FILE = re.compile(r"librispeech-lm-corpus/corpus/\d+/(\d+)\.txt")

#: Gives the checked archive of that key of ``ARCHIVES``.
Fetch = Callable[[str], Path]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder to make")
    parser.add_argument("--archives", type=Path, help="where they are kept; default DATA/archives")
    parser.add_argument("--url", default=OPENSLR, help="OpenSLR, or a mirror of it")
    parser.add_argument("--all-books", action="store_true", help="all 14,476, not only ours")
    given = parser.parse_args(arguments)

    def archive(key: str) -> Path:
        return fetch(
            ARCHIVES[key], given.archives or given.data / "archives", given.url.rstrip("/")
        )

    try:
        prepare_speech(given.data, archive)
        prepare_books(given.data, archive, given.all_books)
    except (lm_plugin.LmPluginError, OSError) as error:
        sys.exit(f"Error: {error}")


def prepare_speech(data: Path, archive: Fetch) -> None:
    """The references of every set, the list of chapters, and the speech of our speakers."""
    for name in SETS:
        references = data / "transcripts" / f"{name}.txt"
        if not references.exists():
            lines = []
            for file, content in files_in(archive(name)):
                if file.endswith(".trans.txt"):
                    lines += content.read().decode().splitlines()
            write_text(references, "".join(f"{line}\n" for line in sorted(lines)))
    if (data / "speech").exists():
        return
    part_of = {str(speaker): part for part, speakers in SPEAKERS.items() for speaker in speakers}
    with _building(data / "speech") as speech:
        for file, content in files_in(archive("test-clean")):
            if (found := _SPEECH_FILE.fullmatch(file)) and found[2] in part_of:
                _save(speech / part_of[found[2]] / found[1], content.read())
            elif file == "LibriSpeech/CHAPTERS.TXT":
                _save(speech / "CHAPTERS.TXT", content.read())


def prepare_books(data: Path, archive: Fetch, all_books: bool) -> None:
    """The normalised books, without those that dev and test come from."""
    if (data / "books").exists():
        status(f"{data / 'books'} is kept as it is; delete it to choose the books again")
        return
    sources = _sources_of_dev_and_test(data / "speech/CHAPTERS.TXT")
    raw = data / ("published-all" if all_books else "published-ours")
    if not raw.exists():
        with _building(raw) as folder:
            _extract_books(archive("books"), folder, all_books)
    listed = [book for book in raw.iterdir() if book.stem in sources]
    others = sorted(set(raw.iterdir()).difference(listed))
    with _building(data / "books") as books:
        lm_plugin.normalise(others, f"{books}/", LETTERS, skip_bad=True)
        # CHAPTERS.TXT names one edition of a book, and none of the collections that reprint it.
        spoken = _spoken_ngrams(data)
        files = sorted(books.iterdir())
        quoting = [book for book in progress("Checking", files, len(files)) if _has(book, spoken)]
        for book in quoting:
            book.unlink()
    shutil.rmtree(raw)
    print(
        f"Wrote {len(files) - len(quoting):,} books to {data / 'books'}. Left out {len(listed):,} "
        f"that dev or test was read from, and {len(quoting):,} that share a passage with them."
    )


def _extract_books(archive: Path, folder: Path, all_books: bool) -> None:
    """Of a book that books.tsv lists in several editions, only the first that is met."""
    rows = [line.split("\t")[0] for line in OUR_BOOKS.read_text("utf-8").splitlines()[1:]]
    row_of = {book: row for row in rows for book in row.split(",")}
    taken = set()
    for file, content in files_in(archive):
        if not (found := _BOOK_FILE.fullmatch(file)):
            continue
        if all_books or (found[1] in row_of and row_of[found[1]] not in taken):
            taken.add(row_of.get(found[1]))
            _save(folder / f"{found[1]}.txt", content.read())
    if not taken:
        raise file_error(archive, "holds none of the books that books.tsv lists; use --all-books")


def _sources_of_dev_and_test(chapters: Path) -> set[str]:
    """The columns are chapter, reader, minutes, set, project, Gutenberg id and two titles."""
    lines = [
        line for line in chapters.read_text("utf-8", "replace").splitlines() if line[:1] != ";"
    ]
    rows = [[cell.strip() for cell in line.split("|")] for line in lines]
    return {row[5] for row in rows if len(row) > 5 and row[3] in SETS}


def _spoken_ngrams(data: Path) -> set[tuple[str, ...]]:
    texts = (read_transcripts(data / "transcripts" / f"{name}.txt").values() for name in SETS)
    return {ngram for part in texts for text in part for ngram in _ngrams(text)}


def _has(book: Path, ngrams: set[tuple[str, ...]]) -> bool:
    return not ngrams.isdisjoint(_ngrams(book.read_text("utf-8")))


def _ngrams(text: str) -> Iterator[tuple[str, ...]]:
    words = text.split()
    return zip(*(words[start:] for start in range(SHARED_WORDS)))


@contextlib.contextmanager
def _building(folder: Path) -> Iterator[Path]:
    """A folder takes its name when it is complete, so an interrupted step is done again."""
    partial = folder.with_name(f"{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    yield partial
    partial.rename(folder)


def _save(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


if __name__ == "__main__":
    main()
