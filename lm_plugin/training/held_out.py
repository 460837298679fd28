"""Trying topics, the cache and n-gram orders on parts of the training text that are held out."""

from __future__ import annotations

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from lm_plugin.adapt.model import AdaptedModel
from lm_plugin.adapt.topics import Topics
from lm_plugin.adapt.training import DEFAULT_TOPICS, train_topics
from lm_plugin.base import scratch
from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError, LmPluginWarning, warn
from lm_plugin.base.progress import status
from lm_plugin.models.backoff.training import train_family
from lm_plugin.models.protocol import Model, StaticModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.counts import Counts
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, SPECIAL_WORDS

#: The key of a topic file's ``meta`` under which :func:`learn_topics` records what it found.
FINDINGS = "held_out"
#: With fewer words than this, too little can be held out to decide anything.
LEAST_WORDS = 20_000
#: The most words that a trial model is trained on.
TRIAL_WORDS = 2_000_000

_HELD_OUT_FRACTION = 0.05
_MOST_BLOCKS, _WORDS_PER_BLOCK, _MOST_WORDS_SCORED_IN_A_BLOCK = 24, 40_000, 2500
_WORDS_PER_TOPIC = 8000
_TOPIC_TRAINING_BYTES_PER_WORD = 40
_STRENGTHS = (1.0, 0.7, 0.4)


class HeldOut(NamedTuple):
    """A text without some long blocks, and a passage from the middle of each of those.

    The blocks are long so that, in a large text, a passage's whole document is unseen. They take
    no notice of where documents end, so a text that is one document works too.
    """

    rest: Corpus
    #: Whole sentences, as ids of ``rest.vocabulary``.
    passages: list[Array]

    @staticmethod
    def of(corpus: Corpus) -> HeldOut:
        length, starts = len(corpus.ids), corpus.sentence_starts
        count = int(np.clip(length // _WORDS_PER_BLOCK, 4, _MOST_BLOCKS))
        middles = (np.arange(count) + 0.5) * length / count
        block = _HELD_OUT_FRACTION * length / count

        def edges(width: float) -> Array:
            """[count, 2]: where sentences start, about ``width`` apart around each middle."""
            return starts[np.searchsorted(starts, middles[:, None] + [-width / 2, width / 2])]

        passages = edges(min(block, _MOST_WORDS_SCORED_IN_A_BLOCK))
        kept = np.concatenate([[0], edges(block).ravel(), [length]]).reshape(-1, 2)
        return HeldOut(_joined(corpus, kept), [corpus.ids[a:b] for a, b in passages if a < b])

    def loss(self, model: Model) -> float:
        """Nats for each word. Each passage is a document of its own."""
        model_ids = model.vocabulary.ids(self.rest.vocabulary)
        runs = [model_ids[passage[passage != BEGIN]] for passage in self.passages]
        starts, offsets = model.start_row.repeat(len(runs), 0), offsets_of(list(map(len, runs)))
        return -float(model.advance(starts, np.concatenate(runs), offsets)[0].mean())

    def trial_model(self, order: int, target: Target) -> StaticModel:
        """A back-off model of the rest, or of a sample of it."""
        with warnings.catch_warnings():
            # Any warning about the text comes once, from the model that is kept.
            warnings.simplefilter("ignore", LmPluginWarning)
            sample = _sample(self.rest, TRIAL_WORDS)
            seen = int(np.count_nonzero(sample.word_counts()[len(SPECIAL_WORDS) :]))
            return train_family(sample.limited(seen), target, order=order)


def learn_topics(text: Corpus | Counts, scheduler: str | None = None) -> Topics | None:
    """Topics with the strength that suits the text, and with what they gain under ``FINDINGS``.

    There are none if the text is too short for them, or its sentences are not in reading order.
    """
    if isinstance(text, Counts):
        cure = "give the text, or add --topics with a file from `lm-plugin topics`"
        raise LmPluginError(f"topics are learnt from text, not from counts; {cure}")
    if len(text.ids) < LEAST_WORDS:
        status("The text is too short for topics, so the model adapts with the cache alone")
        return None
    if not (held := HeldOut.of(text)).passages:
        cure = "for topics, put a sentence on each line, as `lm-plugin normalise` does"
        warn(f"the lines are too long to hold any out, so only the cache adapts the model; {cure}")
        return None
    if _is_sorted(text):
        cure = "for topics, give text in reading order, or add --topics"
        warn(f"the sentences are sorted, so the model adapts with the cache alone; {cure}")
        return None
    bound = scratch.memory_bound()
    sample = _sample(held.rest, bound // _TOPIC_TRAINING_BYTES_PER_WORD) if bound else held.rest
    count = int(np.clip(len(sample.ids) // _WORDS_PER_TOPIC, 4, DEFAULT_TOPICS))
    topics = train_topics(sample, count, scheduler=scheduler)

    lm = held.trial_model(3, Target())
    static, with_cache = held.loss(lm), held.loss(AdaptedModel(lm, cache=True))
    losses = {s: held.loss(AdaptedModel(lm, topics, True, strength=s)) for s in _STRENGTHS}
    strength = min(losses, key=losses.__getitem__)
    findings = {
        "topics_gain": round(with_cache - losses[strength], 4),
        "cache_gain": round(static - with_cache, 4),
        "words": len(text.ids),
        "bytes": topics.nbytes,
    }
    contents = topics.with_defaults(strength).contents
    return Topics(dataclasses.replace(contents, meta={**contents.meta, FINDINGS: findings}))


def _sample(corpus: Corpus, words: int) -> Corpus:
    """About so many words, in evenly spaced stretches of whole sentences."""
    length, stretches = len(corpus.ids), 200
    if length <= words:
        return corpus
    firsts, starts = np.arange(stretches) * (length / stretches), corpus.sentence_starts
    spans = firsts[:, None] + [0, words / stretches]
    return _joined(corpus, starts[np.searchsorted(starts, spans)])


def _joined(corpus: Corpus, spans: Array) -> Corpus:
    """The text within some ``[spans, 2]`` of its positions. Each span starts a new document."""
    ids, starts = scratch.Collector(np.int32), []
    for begin, end in spans.tolist():
        inside = corpus.file_starts[(corpus.file_starts > begin) & (corpus.file_starts < end)]
        starts += [ids.length, *(inside - begin + ids.length).tolist()]
        ids.append(corpus.ids[begin:end])
    documents = np.unique([*starts, ids.length])
    return Corpus(corpus.vocabulary, ids.finish(), documents, documents)


def _is_sorted(corpus: Corpus) -> bool:
    """Whether the sentences are in alphabetical order, as those of LibriSpeech's LM text are.

    Neighbours then share their first words, and topics would seem to gain by learning that.
    """
    starts = corpus.sentence_starts
    places = range(0, len(starts) - 2, len(starts) // 500 + 1)

    def opening(sentence: int) -> list[str]:
        ids = corpus.ids[starts[sentence] + 1 : starts[sentence + 1] - 1][:8]
        return [corpus.vocabulary[word] for word in ids.tolist()]

    pairs = [(opening(place), opening(place + 1)) for place in places]
    ascending = [first < second for first, second in pairs if first != second]
    # In running text, half of them ascend. A locale's collation differs a little from ours.
    return len(ascending) > 50 and sum(ascending) > 0.8 * len(ascending)
