"""From sentences, as text or as lists of words, to the ids that a model scores."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Union

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.protocol import Model
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import END

Sentence = Union[str, Sequence[str]]


def id_function(model: Model) -> Callable[[str], int]:
    """``model.vocabulary.id``, without a Python call around it where that can be avoided."""
    vocabulary = model.vocabulary
    return vocabulary.index.__getitem__ if type(vocabulary) is PackedVocabulary else vocabulary.id


def encode_one(model: Model, sentence: Sentence) -> Array:
    """A sentence's ids, and then the end of sentence."""
    if isinstance(sentence, str):
        if type(model.vocabulary) is PackedVocabulary and "\n" not in sentence:
            return model.vocabulary.index.ids_of_lines(sentence + "\n")
        sentence = split_words(sentence)
    return model.vocabulary.ids([*sentence, model.end_word])


def encode(model: Model, sentences: Iterable[Sentence]) -> tuple[Array, Array]:
    """The sentences' ids, each followed by the end of sentence, and their offsets."""
    listed: list[Any] = list(sentences)
    if type(model.vocabulary) is PackedVocabulary and set(map(type, listed)) == {str}:
        text = "\n".join([*listed, ""])
        ids = model.vocabulary.index.ids_of_lines(text)
        (ends,) = (ids == END).nonzero()
        # There are more ends only if a sentence holds a newline or a </s> of its own.
        if len(ends) == len(listed):
            return ids, np.append(0, ends + 1)
    end = model.end_word
    words: list[str] = []
    lengths = []
    for sentence in listed:
        split = split_words(sentence) if isinstance(sentence, str) else sentence
        words += split
        words.append(end)
        lengths.append(len(split) + 1)
    return model.vocabulary.ids(words), offsets_of(lengths)
