"""Training text as one array of word ids."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blocks, blockwise, collected, sum_by
from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import core_count, thread_map
from lm_plugin.text.lines import Block, read_blocks, read_lines, split_words
from lm_plugin.text.tokeniser import Tokenised, tokenise
from lm_plugin.text.vocabulary import BEGIN, SPECIAL_WORDS, Vocabulary

# Files up to this size are read whole, several at a time; larger ones stream.
_SMALL_FILE_BYTES = 1 << 22
_ARPA_HEADER = re.compile(rb"\s*\\data\\\s+ngram\s")


@dataclass(frozen=True)
class Corpus:
    """``ids`` holds ``<s> … </s>`` for each sentence, as int32.

    ``file_starts`` and ``paragraph_starts`` are positions in ``ids``, each followed by its
    length. A paragraph ends at a blank line or at the end of a file.
    """

    vocabulary: Vocabulary
    ids: Array
    file_starts: Array
    paragraph_starts: Array

    @staticmethod
    def of(sentences: Iterable[str]) -> Corpus:
        """A corpus of sentences held in memory."""
        data = "".join(f"{sentence}\n" for sentence in sentences).encode()
        return _assemble([(0, tokenise(data))])

    @property
    def sentence_starts(self) -> Array:
        length = len(self.ids)
        starts = (part.start + np.flatnonzero(self.ids[part] == BEGIN) for part in blocks(length))
        return collected(itertools.chain(starts, [np.array([length])]), np.int64)

    def word_counts(self) -> Array:
        return sum_by(self.ids, None, len(self.vocabulary))

    def with_vocabulary(self, vocabulary: Vocabulary) -> Corpus:
        """The same text, with the words outside ``vocabulary`` as ``<unk>``."""
        ids = blockwise(vocabulary.ids(self.vocabulary).take, self.ids)
        return Corpus(vocabulary, ids, self.file_starts, self.paragraph_starts)

    def limited(self, size: int | None = None, words: Iterable[str] | None = None) -> Corpus:
        """Keep the listed ``words``, seen or not, or the ``size`` commonest, or those of both."""
        if size is None and words is None:
            return self
        return self.with_vocabulary(self.vocabulary.limited(self.word_counts(), size, words))


def read_corpus(sources: PathLike | Iterable[PathLike]) -> Corpus:
    """Read files, folders or ``-``, a sentence a line. Markers in the text change nothing."""
    files = text_files(sources)
    tokenised = thread_map(lambda item: (item[0], tokenise(item[1].data)), _blocks(files))
    corpus = _assemble(tokenised)
    place = files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"
    if not len(corpus.ids):
        raise file_error(place, "holds no words; give text with a sentence on each line")
    if joined := [word for word in corpus.vocabulary if not word.isascii() and word.split()[1:]]:
        warn(
            f"{place}: only ASCII white space parts words, so {joined[0]!r} is one word "
            f"({len(joined):,} like it); replace such spaces if they should part them"
        )
    return corpus


def read_word_list(path: PathLike) -> list[str]:
    """The first word of each line, so that a Kaldi ``words.txt`` or a lexicon will do."""
    words = [word for _, line in read_lines(path) for word in split_words(line)[:1]]
    if not words:
        raise file_error(path, "holds no words; give a word on each line")
    kaldi_symbols = ("<eps>", "#0", "!SIL", "<SPOKEN_NOISE>", "<UNK>")
    return [word for word in words if word not in kaldi_symbols]


def listed_paths(sources: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path or several, as a list."""
    listed = [sources] if isinstance(sources, (str, os.PathLike)) else list(sources)
    # An empty name, as from an unset shell variable, would be the current folder.
    if not listed or "" in listed:
        raise LmPluginError("no text was given; name a file, a folder or - for standard input")
    return list(map(Path, listed))


def text_files(sources: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files named, with each folder replaced by its files in order, hidden ones aside."""
    files = []
    for source in listed_paths(sources):
        if source.is_dir():
            inside = sorted(path for path in source.rglob("*") if _is_visible(path, source))
            if not inside:
                raise file_error(source, "is an empty folder; give one that holds text files")
            files += inside
        elif source.exists() or str(source) == "-":
            files.append(source)
        else:
            raise file_error(source, "no such file or folder; check the path")
    return files


def _is_visible(path: Path, folder: Path) -> bool:
    return path.is_file() and not any(part[0] == "." for part in path.relative_to(folder).parts)


def _blocks(files: list[Path]) -> Iterator[tuple[int, Block]]:
    def open_file(path: Path) -> Iterable[Block]:
        small = path.is_file() and path.stat().st_size <= _SMALL_FILE_BYTES
        return list(read_blocks(path)) if small else read_blocks(path)

    with progress("Reading text", unit="B") as bar:
        for index, opened in enumerate(thread_map(open_file, files, min(len(files), core_count()))):
            for block in opened:
                if block.first_line == 1 and _ARPA_HEADER.match(block.data):
                    cure = "give sentences, or convert it with `lm-plugin compress`"
                    raise file_error(files[index], f"is an ARPA model, not text; {cure}")
                yield index, block
                bar.update(len(block.data))


def _assemble(tokenised: Iterable[tuple[int, Tokenised]]) -> Corpus:
    """Join blocks that each number their words in their own way."""
    numbers = {word.encode(): index for index, word in enumerate(SPECIAL_WORDS)}
    ids = scratch.Collector(np.int32)
    file_starts: dict[int, int] = {}
    paragraphs = []
    for file_index, block in tokenised:
        shared = [numbers.setdefault(word, len(numbers)) for word in block.words]
        file_starts.setdefault(file_index, ids.length)
        paragraphs.append(block.blank_lines + ids.length)
        ids.append(np.array(shared, dtype=np.int32)[block.ids])
    files = np.unique([*file_starts.values(), ids.length])
    vocabulary = Vocabulary(word.decode() for word in numbers)
    corpus = Corpus(
        vocabulary, ids.finish(), files, np.unique(np.concatenate([files, *paragraphs]))
    )
    return corpus.with_vocabulary(vocabulary.limited(corpus.word_counts()))
