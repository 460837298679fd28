"""Perplexity as KenLM counts it: the end of sentence included, unknown words as ``<unk>``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import progress
from lm_plugin.evaluate.references import Transcripts, read_side
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer, checked_scorer
from lm_plugin.scoring.token_fit import HIGH_OOV_RATE
from lm_plugin.text.documents import (
    Split,
    by_id,
    read_documents,
    read_spoken_documents,
    sentence_words,
    split_of,
)
from lm_plugin.text.inputs import Text
from lm_plugin.text.transcripts import name_some
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

#: Each document's sentences, in reading order.
Documents = Sequence[Sequence[str]]

_DOCUMENTS_PER_BATCH = 256


@dataclass(frozen=True)
class Perplexity:
    """What :func:`perplexity` returns. Its perplexities count each end of sentence as a word.

    Attributes:
        log_prob: The natural log-probability of the whole text.
        oov_log_prob: The part of that which is due to unknown words.
        words: The number of words, without the ends of sentences.
        oovs: How many of them the model lacks.
        sentences: The number of sentences.
        documents: The number of documents.
    """

    log_prob: float
    oov_log_prob: float
    words: int
    oovs: int
    sentences: int
    documents: int = 1

    @property
    def perplexity(self) -> float:
        """With each unknown word scored as ``<unk>``."""
        return _per_token(self.log_prob, self.words + self.sentences)

    @property
    def perplexity_without_oovs(self) -> float:
        """With unknown words left out."""
        known = self.words + self.sentences - self.oovs
        return _per_token(self.log_prob - self.oov_log_prob, known)

    def summary(self) -> dict[str, Any]:
        """The figures that ``lm-plugin ppl --json`` prints."""
        names = ("perplexity", "perplexity_without_oovs", "words", "oovs", "sentences", "log_prob")
        return {name: getattr(self, name) for name in (*names, "documents")}


class TextToScore(NamedTuple):
    """A text that has been read, for a caller that needs it again: a pipe can be read only once."""

    documents: Documents
    #: What a recogniser made of each sentence, if the history is to come from that.
    recognised: Documents | None = None

    @staticmethod
    def read(text: Text, split: Split, recognised: Transcripts | None, adapts: bool) -> TextToScore:
        if not by_id(split):
            if recognised is not None:
                raise LmPluginError("recognised text is matched by id; add documents='ids'")
            return TextToScore(read_documents(text, split))
        spoken = read_spoken_documents(text, split, adapts)
        documents = [list(document.values()) for document in spoken]
        if recognised is None:
            return TextToScore(documents)
        heard = read_side(recognised, "hyp")
        if absent := {utterance for document in spoken for utterance in document} - heard.keys():
            raise LmPluginError(
                f"the recognised text lacks {name_some(absent)}; add a line for each"
            )
        return TextToScore(documents, [[heard[name] for name in document] for document in spoken])


def perplexity(
    text: Text | TextToScore,
    scorer: Scorer,
    *,
    documents: Split | PathLike = "files",
    history: History | None = None,
    recognised: Transcripts | None = None,
) -> Perplexity:
    """Measure how well a model predicts a text. ``.perplexity`` is the usual figure.

    Perplexities of two models compare only if they have the same vocabulary.

    Args:
        text: Files or folders with a sentence a line, or :class:`Sentences` in memory.
        scorer: The LM. One that adapts carries its history to the end of each document.
        documents: Where a document ends: with each of the ``"files"``, also at ``"blank-lines"``,
            or as the ``"ids"`` that start the lines say. A mapping, or a file of lines
            ``UTTERANCE DOCUMENT``, gives each id's document.
        history: What every document starts from.
        recognised: A recogniser's output by utterance id, as a file or a mapping. The history
            is then made of its words, errors included, as it would be in decoding.

    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
    >>> result = lm_plugin.perplexity(lm_plugin.Sentences(["THE FERRY LEFT", "AT DAWN"]), scorer)
    >>> result.words, result.oovs, result.perplexity < len(scorer.vocabulary)
    (5, 0, True)
    """
    checked_scorer(scorer)
    if not isinstance(text, TextToScore):
        text = TextToScore.read(text, split_of(documents), recognised, scorer.adapts)
    result = perplexity_of(scorer, text.documents, history, text.recognised)
    check_oov_rate(result.oovs, result.words, "the text's")
    return result


def check_oov_rate(oovs: int, words: int, whose: str) -> None:
    if oovs > HIGH_OOV_RATE * words:
        cure = "check that its letter case, punctuation and units are the model's"
        warn(f"the model lacks {oovs / words:.0%} of {whose} words; {cure}")


def perplexity_of(
    scorer: Scorer,
    documents: Documents,
    history: History | None = None,
    recognised: Documents | None = None,
) -> Perplexity:
    """Score documents, each a list of sentences, that all start from ``history``.

    With ``recognised``, which has a sentence for each of theirs, the history that a sentence
    starts from is made of the recognised sentences before it, as it would be in decoding.
    """
    if not any(documents):
        raise LmPluginError("there is no sentence to score")
    totals = np.zeros(4)
    for first in progress("Scoring", range(0, len(documents), _DOCUMENTS_PER_BATCH), unit="batch"):
        batch = slice(first, first + _DOCUMENTS_PER_BATCH)
        ids, log_probs = word_scores(
            scorer, documents[batch], history, recognised and recognised[batch]
        )
        unknown = ids == UNKNOWN
        totals += log_probs.sum(), log_probs[unknown].sum(), len(ids), unknown.sum()
    log_prob, oov_log_prob, tokens, oovs = totals.tolist()
    sentences = sum(map(len, documents))
    words = int(tokens) - sentences
    return Perplexity(log_prob, oov_log_prob, words, int(oovs), sentences, len(documents))


def word_scores(
    scorer: Scorer,
    documents: Documents,
    history: History | None = None,
    recognised: Documents | None = None,
) -> tuple[Array, Array]:
    """The id and the log-probability of each of the documents' :func:`tokens_of`."""
    runs, histories = documents, [history] * len(documents)
    if recognised:
        runs, histories = [[sentence] for document in documents for sentence in document], []
        for heard in recognised:
            so_far = history
            for sentence in heard:
                histories.append(so_far)
                so_far = scorer.read([sentence], so_far)
    tokens = [tokens_of(run) for run in runs]
    ids = scorer.vocabulary.ids([token for run in tokens for token in run])
    offsets = offsets_of(list(map(len, tokens)))
    return ids, scorer.score_ids(ids, offsets, scorer.start_batch(histories), threads=None)


def tokens_of(sentences: Sequence[str]) -> list[str]:
    """The words, with ``</s>`` after each sentence."""
    end = SPECIAL_WORDS[END]
    return [token for sentence in sentences for token in (*sentence_words(sentence), end)]


def _per_token(log_prob: float, tokens: int) -> float:
    return math.exp(min(-log_prob / tokens, 700))
