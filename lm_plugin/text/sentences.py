"""Text that is held in memory, as opposed to the paths of files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Union

from lm_plugin.base.errors import LmPluginError
from lm_plugin.text.lines import Block, clean_block, split_words

#: Its words with spaces between them, or a list of them.
Sentence = Union[str, Iterable[str]]

_BLOCK_BYTES = 1 << 22


class Sentences:
    """Sentences in memory, for any function that otherwise takes the paths of text files.

    A plain string or list of strings always means paths, so text is wrapped in this. It is read
    exactly as a file with the same lines would be, a few megabytes at a time.

    Args:
        sentences: A list, a data set's text column, a generator or any other iterable. Each item
            is a string or a list of words. A string with line breaks is several sentences. A
            generator serves for one call only.

    Example:
        >>> text = lm_plugin.Sentences(["THE FERRY LEFT", "THE FERRY CAME BACK"])
        >>> lm_plugin.count(text).count("THE FERRY")
        2
    """

    def __init__(self, sentences: Iterable[Sentence]) -> None:
        self._documents: Iterable[Iterable[Sentence]] = [_checked(sentences, "the sentences")]
        self._was_read = False

    @staticmethod
    def by_document(documents: Iterable[Iterable[Sentence] | str]) -> Sentences:
        r"""Sentences in documents, each of which counts as a file of its own.

        Topics are learnt from documents, and an adapted model starts afresh at each.

        Args:
            documents: Each is an iterable of sentences, or one string with a sentence a line.

        Example:
            >>> ferry, quay = ["THE FERRY LEFT", "AT DAWN"], "THE QUAY\nTHE QUAY AT DAWN"
            >>> text = lm_plugin.Sentences.by_document([ferry, quay])
            >>> lm_plugin.train_topics(text, num_topics=2).describe()["training"]["documents"]
            2
        """
        sentences = Sentences([])
        sentences._documents = _checked(documents, "the documents")
        return sentences

    def __str__(self) -> str:
        """What stands for the file's name in messages."""
        return "<sentences>"

    def blocks(self) -> Iterator[Block]:
        """The lines, as :func:`lm_plugin.text.lines.read_blocks` gives those of a file.

        They are numbered from 1 again in each document.
        """
        was_read, self._was_read = self._was_read, True
        for document in self._unspent(self._documents, was_read):
            sentences = [document] if isinstance(document, str) else document
            yield from self._blocks_of(self._unspent(_checked(sentences, "a document"), was_read))

    @staticmethod
    def _unspent(items: Iterable[Any], was_read: bool) -> Iterable[Any]:
        if was_read and isinstance(items, Iterator):
            cure = "make it again, or give Sentences a list"
            raise LmPluginError(f"these sentences come from a generator that is used up; {cure}")
        return items

    def _blocks_of(self, sentences: Iterable[Sentence]) -> Iterator[Block]:
        lines: list[str] = []
        size, first_line = 0, 1
        for index, sentence in enumerate(sentences):
            line = sentence if isinstance(sentence, str) else _as_line(sentence, index)
            lines.append(line if line.endswith("\n") else line + "\n")
            size += len(line) + 1
            if size >= _BLOCK_BYTES:
                yield (block := self._block(lines, first_line))
                lines, size, first_line = [], 0, first_line + block.data.count(b"\n")
        if lines:
            yield self._block(lines, first_line)

    def _block(self, lines: list[str], first_line: int) -> Block:
        # A lone surrogate gets through here, to be refused with its line number.
        return clean_block(self, "".join(lines).encode(errors="surrogatepass"), first_line)


def _checked(items: Any, what: str) -> Any:
    """Refuse what can be iterated over, but would give letters, keys or the names of columns."""
    if isinstance(items, (str, bytes, os.PathLike)):
        cure = "put one sentence in a list, and give a path without Sentences"
    elif isinstance(items, Mapping) or hasattr(items, "columns"):
        cure = "give its values or its text column, like data['text']"
    elif not hasattr(items, "__iter__") and not hasattr(items, "__getitem__"):
        cure = "give a list or another iterable"
    else:
        return items
    raise LmPluginError(f"{what} cannot be of type {type(items).__name__}; {cure}")


def _as_line(item: Any, index: int) -> str:
    """A sentence that is not a ``str``: an Arrow scalar, bytes, or a list of words."""
    item = item.as_py() if hasattr(item, "as_py") else item
    if isinstance(item, (str, bytes)):
        return item if isinstance(item, str) else item.decode(errors="surrogateescape")
    words = list(item) if isinstance(item, Iterable) else None
    if isinstance(item, Mapping):
        cure = "give the text column, like data['text']"
    elif words is None:
        cure = "each must be a string or a list of words, so drop missing values"
    elif not all(isinstance(word, str) for word in words):
        cure = "its words must be strings"
    elif any(split_words(word)[1:] for word in words):
        cure = "a word has no spaces; for lists of sentences, use Sentences.by_document"
    else:
        return " ".join(word for spaced in words for word in split_words(spaced))
    raise LmPluginError(f"the sentence at index {index} is {item!r:.60}; {cure}")
