"""The model adapted to one text, as a static back-off model.

Adaptation multiplies each word's probability by r(w), its probability under the text's mixture θ
of topics over its usual one. With θ fixed, that keeps the back-off form exactly, so no n-gram is
added or approximated.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import NamedTuple, Union

import numpy as np

from lm_plugin.adapt.bundling import topics_of
from lm_plugin.adapt.topics import Topics, load_topics
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.models.bundle import Bundle, static_part, without_tree
from lm_plugin.models.loading import load, load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.store.container import is_container
from lm_plugin.text.lines import read_text, split_words
from lm_plugin.text.vocabulary import END, Vocabulary

#: A model, its file or an ARPA file.
Source = Union[PathLike, StaticModel]
#: A text, its sentences, or its file as a ``Path``.
Text = Union[str, Iterable[Union[str, Iterable[str]]], "os.PathLike[str]"]

_OUTER_MARKS = re.compile(r"^\W+|\W+$")
_FOLDING_IN_PASSES = 30
# The prior counts for as much as this many words, which matters for a short text.
_PRIOR_WORDS = 20


class Adaptation(NamedTuple):
    """What an export does about topics, as the user asked."""

    #: What to adapt to.
    text: Text | None = None
    #: By default, those in the model's own file.
    topics: PathLike | Topics | None = None
    #: Whether the static n-gram was asked for, so that losing the model's topics needs no notice.
    static: bool = False

    def split(self, source: Source, result: str) -> tuple[Source, Topics | None]:
        """The static model, and the topics to adapt it with. ``result`` names what is written."""
        if self.text is None and self.topics is not None:
            raise LmPluginError("topics and adapt_to go together; give the text to adapt to")
        if self.text is not None and self.static:
            raise LmPluginError("a static model is not adapted; drop --static or --adapt-to")
        topics = self.topics
        if isinstance(source, StaticModel) or is_container(source):
            model = source if isinstance(source, StaticModel) else load(source)
            if isinstance(model, Bundle):
                is_lost = self.text is None and not self.static
                source = without_tree(static_part(model, result if is_lost else None), result)
                topics = topics or topics_of(model)
        if self.text is None:
            return source, None
        if topics is None:
            raise LmPluginError("the model has no topics to adapt with; add --topics")
        return source, topics if isinstance(topics, Topics) else load_topics(topics)

    def table(self, source: Source, result: str) -> BackoffTable:
        """The n-grams to write."""
        source, topics = self.split(source, result)
        if topics is None or self.text is None:
            return load_table(source)
        return adapted_table(load_table(source), topics, self.text)


def adapted_table(lm: StaticModel | BackoffTable, topics: Topics, text: Text) -> BackoffTable:
    """``lm`` rescaled by the topic mixture of a whole text."""
    table = lm if isinstance(lm, BackoffTable) else load_table(lm)
    ratios = topics.ratios_for(table.vocabulary).weakened(topics.settings.strength)
    words, counts = np.unique(_known_ids(table.vocabulary, _words_of(text)), return_counts=True)
    mixture = document_mixture(ratios.dense(words), counts, topics.prior)
    return rescaled_table(table, ratios.mixed(mixture))


def _words_of(text: Text) -> list[str]:
    if isinstance(text, os.PathLike):
        return split_words(read_text(text))
    if isinstance(text, str) and os.path.isfile(text):  # noqa: PTH113 - a text may be no valid path
        raise LmPluginError(f"adapt_to is the text itself; for that file, give Path({text!r})")
    sentences = [text] if isinstance(text, str) else text
    lines = (each if isinstance(each, str) else " ".join(each) for each in sentences)
    return split_words(" ".join(lines))


def _known_ids(vocabulary: Vocabulary, words: list[str]) -> Array:
    """The text is often as people write it, so a word is also tried bare and in either case."""

    def forms(word: str) -> list[str]:
        bare = _OUTER_MARKS.sub("", word).replace("’", "'")
        return [word, bare, bare.upper(), bare.lower()]

    ids = vocabulary.ids(next((f for f in forms(w) if f in vocabulary), w) for w in words)
    known, cure = ids[ids > END], "check its language and spelling, or run `normalise` on it"
    if not len(known):
        raise LmPluginError(f"the model knows no word of the text to adapt to; {cure}")
    if len(known) < len(words) / 2:
        warn(f"the model knows only {len(known):,} of the {len(words):,} words to adapt to; {cure}")
    return known


def document_mixture(ratios: Array, counts: Array, prior: Array) -> Array:
    """PLSA's folding-in: θ_t ∝ Σ_w n(w) θ_t r_t(w) / (θ · r(w)), repeated.

    ``ratios`` is [words, topics], ``counts`` is [words], and ``prior`` is [topics].
    """
    mixture = prior.astype(np.float64)
    for _ in range(_FOLDING_IN_PASSES):
        mixture = mixture * ((counts / (ratios @ mixture)) @ ratios) + _PRIOR_WORDS * prior
        mixture /= mixture.sum()
    return mixture


def rescaled_table(table: BackoffTable, ratios: Array) -> BackoffTable:
    """P'(w | h) = r(w) P(w | h) / Z(h), so backoff'(h) = backoff(h) Z(h') / Z(h)."""
    levels = table.ngram_set.levels
    # For each n-gram hw of a level r(w) P(w | h), and for each of its contexts Z(h).
    masses = ratios * np.exp(table.log_probs[0], dtype=np.float64)
    normalisers = masses.sum(keepdims=True)
    rescaled = BackoffTable(table.ngram_set, [_log(masses / normalisers)], [])
    for depth, level in enumerate(levels[1:], 1):
        backoffs = np.exp(table.log_backoffs[depth - 1], dtype=np.float64)
        shorter = normalisers[levels[depth - 1].suffixes]
        # What h' gives to the words that are not stored after h.
        unseen = shorter - level.sum_by_context(masses[level.suffixes])
        masses = ratios[level.words] * np.exp(table.log_probs[depth], dtype=np.float64)
        normalisers = level.sum_by_context(masses) + backoffs * np.maximum(unseen, 0)
        rescaled.log_probs.append(_log(masses / normalisers[level.contexts]))
        rescaled.log_backoffs.append(_log(backoffs * shorter / normalisers))
    for new, old in zip(rescaled.log_probs, table.log_probs):
        new[old <= np.float32(LOG_ZERO)] = LOG_ZERO
    return rescaled


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.exp(LOG_ZERO))).astype(np.float32)
