"""Perplexity as KenLM counts it: the end of sentence included, unknown words as ``<unk>``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.documents import sentence_words
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

Documents = Sequence[Sequence[str]]

_DOCUMENTS_PER_BATCH = 256


@dataclass(frozen=True)
class Perplexity:
    """``words`` does not count the ends of sentences; the perplexities do."""

    log_prob: float
    oov_log_prob: float
    words: int
    oovs: int
    sentences: int

    @property
    def perplexity(self) -> float:
        return _per_token(self.log_prob, self.words + self.sentences)

    @property
    def perplexity_without_oovs(self) -> float:
        known = self.words + self.sentences - self.oovs
        return _per_token(self.log_prob - self.oov_log_prob, known)

    def summary(self) -> dict[str, Any]:
        names = ("perplexity", "perplexity_without_oovs", "words", "oovs", "sentences", "log_prob")
        return {name: getattr(self, name) for name in names}


def perplexity(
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
    return Perplexity(log_prob, oov_log_prob, int(tokens) - sentences, int(oovs), sentences)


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
