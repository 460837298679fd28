"""Training text as one array of word ids."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array
from lm_plugin.base.blocks import blocks, blockwise, collected, sum_by
from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.threads import thread_map
from lm_plugin.text.inputs import Inputs, Text
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.sentences import Sentences
from lm_plugin.text.sources import sentence_blocks
from lm_plugin.text.tokeniser import Tokenised, tokenise
from lm_plugin.text.vocabulary import BEGIN, SPECIAL_WORDS, Vocabulary


@dataclass(frozen=True)
class Corpus:
    """A text with its words as ids. A paragraph ends at a blank line or at the end of a file."""

    vocabulary: Vocabulary
    #: int32 [tokens]: ``<s> … </s>`` for each sentence in turn.
    ids: Array
    #: int64 [files + 1]: where each file starts in ``ids``, and then the length of ``ids``.
    file_starts: Array
    #: int64 [paragraphs + 1]: the same for paragraphs.
    paragraph_starts: Array

    @staticmethod
    def of(sentences: Iterable[str]) -> Corpus:
        """A corpus of sentences held in memory. It may be empty, and gets no warnings."""
        return _assemble((0, tokenise(block.data)) for block in Sentences(sentences).blocks())

    @property
    def sentence_starts(self) -> Array:
        """Where each sentence starts in ``ids``, and then the length of ``ids``."""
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


def read_corpus(
    text: Text | Corpus, ids: bool = False, skip_bad: bool = False, ids_flag: str = "--ids"
) -> Corpus:
    """Read a text, unless it has been read already. See :class:`Inputs` for the options."""
    if isinstance(text, Corpus):
        return text
    return corpus_of(Inputs(text, ids, skip_bad), ids_flag)


def corpus_of(inputs: Inputs, ids_flag: str = "--ids") -> Corpus:
    """The words of all the sources. Sentence markers that the text has already are not doubled."""
    numbered = sentence_blocks(inputs, ids_flag)
    corpus = _assemble(thread_map(lambda item: (item[0], tokenise(item[1].data)), numbered))
    if not len(corpus.ids):
        raise file_error(inputs, "holds no words; give text with a sentence on each line")
    if joined := [word for word in corpus.vocabulary if not word.isascii() and word.split()[1:]]:
        warn(
            f"{inputs}: only ASCII white space parts words, so {joined[0]!r} is one word "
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


def _assemble(tokenised: Iterable[tuple[int, Tokenised]]) -> Corpus:
    """Join blocks, each with its file's number and its own word ids, under one vocabulary."""
    numbers = {word.encode(): index for index, word in enumerate(SPECIAL_WORDS)}
    ids = scratch.Collector(np.int32)
    file_starts: dict[int, int] = {}
    paragraphs = []
    for file_index, block in tokenised:
        corpus_ids = [numbers.setdefault(word, len(numbers)) for word in block.words]
        file_starts.setdefault(file_index, ids.length)
        paragraphs.append(block.blank_lines + ids.length)
        ids.append(np.array(corpus_ids, dtype=np.int32)[block.ids])
    files = np.unique([*file_starts.values(), ids.length])
    vocabulary = Vocabulary(word.decode() for word in numbers)
    corpus = Corpus(
        vocabulary, ids.finish(), files, np.unique(np.concatenate([files, *paragraphs]))
    )
    return corpus.with_vocabulary(vocabulary.limited(corpus.word_counts()))
