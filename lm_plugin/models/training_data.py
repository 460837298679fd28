"""What a model is trained on: a text or its counts, in the vocabulary that the user chose."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Union

from lm_plugin.base.cluster import Workers
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.models.from_counts import CountModel
from lm_plugin.ngram.count_store import CountStore, count_files_among, count_inputs
from lm_plugin.ngram.counts import Counts
from lm_plugin.ngram.merging import merge_counts
from lm_plugin.text.corpus import Corpus, corpus_of, read_word_list
from lm_plugin.text.inputs import Inputs, Text
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import BEGIN, END, UNKNOWN

TextOrCounts = Union[Text, Corpus, Counts, CountStore, CountModel]


def read_training_data(
    text: TextOrCounts, order: int | None, workers: Workers, ids: bool, skip_bad: bool
) -> Corpus | Counts:
    """The text itself; or counts up to ``order``, if any part of it has been counted already."""
    if isinstance(text, CountModel):
        text = text.store
    if isinstance(text, CountStore):
        text = text.unpack_counts()
    if isinstance(text, Counts):
        return text.truncated(order or text.order)
    if isinstance(text, Corpus):
        return text
    inputs = Inputs(text, ids, skip_bad)
    return count_inputs(inputs, order, workers) if count_files_among(inputs) else corpus_of(inputs)


def word_list(words: Iterable[str] | PathLike) -> list[str]:
    """The words of a list, or of the file that holds one."""
    if isinstance(words, (str, os.PathLike)):
        return read_word_list(words)
    listed = list(words)
    for word in listed:
        if split_words(word) != [word]:
            raise LmPluginError(f"{word!r} is not one word; list words with no white space in them")
    return listed


def limit_vocabulary(
    source: Corpus | Counts, size: int | None, words: list[str] | None
) -> Corpus | Counts:
    """:meth:`Corpus.limited`, for a text or for counts."""
    if words is not None:
        _check_coverage(source, words)
    if isinstance(source, Corpus):
        return source.limited(size, words)
    return source if size is None and words is None else merge_counts([source], size, words)


def _check_coverage(source: Corpus | Counts, words: list[str]) -> None:
    """A list in another letter case would silently make a model of little but ``<unk>``."""
    counts = source.word_counts() if isinstance(source, Corpus) else source.counts[0].copy()
    counts[[UNKNOWN, BEGIN, END]] = 0
    covered, total = counts[source.vocabulary.ids(set(words))].sum(), counts.sum()
    if covered < total / 2:
        cure = "check their letter case, and that each is first on its line"
        warn(f"the listed words cover only {covered / total:.0%} of the text; {cure}")
