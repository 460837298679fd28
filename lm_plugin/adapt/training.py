"""From text to a topic file."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from lm_plugin.adapt.documents import count_documents, cut
from lm_plugin.adapt.plsa import MAX_PASSES, fit_plsa, topic_prior
from lm_plugin.adapt.settings import Settings
from lm_plugin.adapt.topics import Topics, TopicTable
from lm_plugin.base.arrays import Array
from lm_plugin.base.cluster import connect
from lm_plugin.base.cores import limited_threads
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.sizes import parse_size
from lm_plugin.text.corpus import Corpus, read_corpus
from lm_plugin.text.documents import Split, by_id, read_spoken_documents
from lm_plugin.text.inputs import Text
from lm_plugin.text.vocabulary import SPECIAL_WORDS

DEFAULT_TOPICS, MAX_TOPICS = 128, 1024
DEFAULT_VOCAB_SIZE = 50_000
_SHORTEST_PIECE, _LONGEST_PIECE = 300, 4000
# Each word gets this many pseudo-counts, divided among the topics by their prior.
_SMOOTHING = 2.0


def train_topics(
    text: Text | Corpus,
    num_topics: int = DEFAULT_TOPICS,
    *,
    size: int | str | None = None,
    vocab_size: int = DEFAULT_VOCAB_SIZE,
    documents: Split = "files",
    document_length: int | None = None,
    passes: int = MAX_PASSES,
    seed: int = 0,
    skip_bad: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Topics:
    """Train PLSA topics, with which a :class:`Scorer` adapts to each document as it goes.

    Args:
        text: A file with a sentence a line, a NeMo or Lhotse manifest, a folder, ``-`` for
            standard input or :class:`Sentences` in memory; or a list of those. For documents in
            memory, see :meth:`Sentences.by_document`.
        num_topics: How many topics, up to 1024.
        size: The most that the whole file may take, in bytes or like ``"1MB"``.
        vocab_size: Keep this many of the commonest words.
        documents: Where a document ends: ``"files"``, ``"blank-lines"``, ``"ids"`` (each line has
            an utterance id, whose part before the last hyphen names the document), or a map from
            utterance id to document.
        document_length: Cut longer documents into pieces of about so many words. The default
            grows with the text, from 300 to 4000.
        passes: The most passes of EM over the text.
        seed: Chooses the documents that the topics start from.
        skip_bad: Leave out the files that cannot be read, with a warning, rather than stop.
        threads: The most cores to use. By default, all. The topics do not depend on it.
        scheduler: The address of a Dask cluster to run the E-step on.

    Example:
        >>> topics = lm_plugin.train_topics("books.txt", num_topics=4)
        >>> lm_plugin.Scorer(lm_plugin.load("books.lmp"), topics).adapts
        True
    """
    if not 1 <= num_topics <= MAX_TOPICS:
        raise LmPluginError(f"the number of topics must be 1 to {MAX_TOPICS}, not {num_topics}")
    counts = {
        "vocabulary size": vocab_size,
        "document length": document_length,
        "number of passes": passes,
        "number of threads": threads,
    }
    for name, value in counts.items():
        if value is not None and value < 1:
            raise LmPluginError(f"the {name} must be at least 1, not {value}")
    budget = None if size is None else parse_size(size)

    with limited_threads(threads), connect(scheduler) as workers:
        corpus, starts = _documents(text, documents, vocab_size, skip_bad)
        starts = cut(starts, document_length or _piece_length(len(corpus.ids)))
        if len(starts) - 1 < num_topics:
            cure = "give more text, a shorter document length or fewer topics"
            warn(f"{len(starts) - 1} documents are too few for {num_topics} topics; {cure}")
        bags = count_documents(corpus.ids, starts, threads)
        words = list(corpus.vocabulary)
        del corpus
        plsa = fit_plsa(bags, len(words), num_topics, seed, passes, workers, threads)
    perplexity = plsa.held_out_perplexity and round(plsa.held_out_perplexity, 1)
    facts = {"documents": len(starts) - 1, "passes": plsa.passes, "held_out_perplexity": perplexity}
    meta = {"settings": dataclasses.asdict(Settings()), "training": facts}
    return Topics.pack(topic_table(words, plsa.counts), meta, budget)


def topic_table(words: list[str], counts: Array) -> TopicTable:
    """r_t(w) = P(w | t) / P(w) = P(t | w) / P(t), from the expected counts n(w, t)."""
    prior = topic_prior(counts)
    smoothed = counts[len(SPECIAL_WORDS) :] + np.float32(_SMOOTHING) * prior
    totals = smoothed.sum(axis=1)
    ratios = smoothed / totals[:, None] / prior
    return TopicTable(words[len(SPECIAL_WORDS) :], ratios, prior, totals / totals.sum())


def _piece_length(words: int) -> int:
    """A small text needs many documents; from a large one, short ones give too narrow topics."""
    return min(max(math.isqrt(words) // 2, _SHORTEST_PIECE), _LONGEST_PIECE)


def _documents(
    text: Text | Corpus, split: Split, vocab_size: int, skip_bad: bool
) -> tuple[Corpus, Array]:
    """The text in its commonest words, and where each document starts."""
    has_ids = by_id(split)
    if isinstance(text, Corpus):
        corpus = text
    elif has_ids:
        spoken = read_spoken_documents(text, split, adapts=True, skip_bad=skip_bad)
        corpus = Corpus.of(line for each in spoken for line in (*filter(None, each.values()), ""))
    else:
        corpus = read_corpus(text, skip_bad=skip_bad)
    if len(corpus.vocabulary) == len(SPECIAL_WORDS):
        raise LmPluginError("the text holds no words; give text with a sentence on each line")
    if len(corpus.vocabulary) > vocab_size + len(SPECIAL_WORDS):
        corpus = corpus.limited(vocab_size)
    return corpus, corpus.file_starts if split == "files" else corpus.paragraph_starts
