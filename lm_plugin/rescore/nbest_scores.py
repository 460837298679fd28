"""The LM's score of every hypothesis in n-best lists, each document with its own history."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.progress import progress
from lm_plugin.rescore.lm_input import have_tokens, lm_input
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.weights import WEIGHT_NAMES, RescoringWeights
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.two_pass import surrounding_histories
from lm_plugin.text.documents import sentence_words
from lm_plugin.text.transcripts import documents_to_adapt
from lm_plugin.text.vocabulary import UNKNOWN

# The unigram probability that one unknown word is given. The model's own P(<unk>) would not do:
# in one model it stands for a single word, and in another for all the words that were left out.
_UNKNOWN_WORD_LOG_PROB = math.log(1e-8)
# An impossible sentence must lose, yet stay finite under a weight of zero.
_LOWEST_LOG_PROB = -1e6
_STATIC_BATCH = 1000
# The place of each weight's term on the last axis of ``ScoredLists.features``.
_LOG_PROB, _WORDS, _OOVS, _OLD_LM, _TOKENS = range(len(WEIGHT_NAMES))


class ScoredLists(NamedTuple):
    """Everything that weights act on, so that trying other weights needs no model."""

    lists: Sequence[NbestList]
    #: float64 [lists, hypotheses]: the first-pass scores, padded with −∞.
    scores: Array
    #: float64 [lists, hypotheses, weights]: the term that each weight multiplies.
    features: Array

    def choices(self, weights: RescoringWeights, rows: slice | Array = slice(None)) -> Array:
        """The column of the best hypothesis in each of those lists."""
        return (self.scores[rows] + self.features[rows] @ weights.vector).argmax(axis=1)

    def transcripts(self, weights: RescoringWeights) -> dict[str, str]:
        return {
            nbest.id: nbest.hyps[choice].text if nbest.hyps else ""
            for nbest, choice in zip(self.lists, self.choices(weights).tolist())
        }

    def ranked(self, weights: RescoringWeights) -> list[NbestList]:
        """The lists with their new totals, best first. All that is added counts as ``lm``."""
        lists = []
        for nbest, added in zip(self.lists, (self.features @ weights.vector).tolist()):
            hyps = [h._replace(score=h.score + a, lm=h.lm + a) for h, a in zip(nbest.hyps, added)]
            lists.append(nbest._replace(hyps=sorted(hyps, key=lambda hyp: -hyp.score)))
        return lists


def score_lists(
    lists: Sequence[NbestList],
    scorer: Scorer,
    weights: RescoringWeights,
    documents: Mapping[str, str] | None = None,
    history: History | None = None,
    two_pass: bool = False,
) -> ScoredLists:
    """Score every hypothesis. History comes from those that ``weights`` choose, never from ``ref``.

    Each document starts from ``history``. With ``two_pass``, each list is scored again after
    reading the utterances around it.
    """
    if two_pass and not scorer.adapts:
        raise LmPluginError("a second pass only helps a model that adapts; add topics or cache")
    if weights.token_bonus and not have_tokens(lists):
        cure = 'give each hypothesis its "tokens", or use word_bonus'
        raise LmPluginError(f"token_bonus needs the acoustic model's tokens; {cure}")
    table = _Table(lists, scorer, weights)
    if not scorer.adapts:
        for begin in progress("Rescoring", range(0, len(lists), _STATIC_BATCH), unit="batch"):
            rows = range(len(lists))[begin : begin + _STATIC_BATCH]
            table.score(rows, [None] * len(rows))
        return table.scored

    row_of = {nbest.id: row for row, nbest in enumerate(lists)}
    grouped = [[row_of[name] for name in ids] for ids in documents_to_adapt(row_of, documents)]
    # Step t holds the t-th utterance of each document that is long enough.
    steps = [
        {document: row for document, row in enumerate(step) if row is not None}
        for step in zip_longest(*grouped)
    ]
    histories = [history] * len(grouped)
    chosen: list[list[list[str]]] = [[] for _ in grouped]
    for step in progress("Rescoring", steps, unit="batch"):
        best = table.score(list(step.values()), [histories[document] for document in step])
        for document, words in zip(step, best):
            chosen[document].append(words)
            histories[document] = scorer.read([words], histories[document])
    if two_pass:
        for document_rows, sentences in progress("Second pass", zip(grouped, chosen), len(chosen)):
            table.score(document_rows, surrounding_histories(scorer, sentences, history))
    return table.scored


def padded_shape(lists: Sequence[NbestList]) -> tuple[int, int]:
    return len(lists), max([1, *(len(nbest.hyps) for nbest in lists)])


def unknown_word_shift(scorer: Scorer) -> float:
    """What to add to the log-probability of ``<unk>`` to get that of one unknown word."""
    log_prob = float(scorer.lm.unigram_log_probs[UNKNOWN])
    return _UNKNOWN_WORD_LOG_PROB - max(log_prob, _LOWEST_LOG_PROB)


class _Table:
    """Fills a :class:`ScoredLists`, a batch of lists at a time."""

    def __init__(self, lists: Sequence[NbestList], scorer: Scorer, weights: RescoringWeights):
        self._scorer, self._weights = scorer, weights
        self._sentences, unknown, _ = lm_input(lists, scorer)
        shape = padded_shape(lists)
        scores, features = np.full(shape, -np.inf), np.zeros((*shape, len(WEIGHT_NAMES)))
        for row, nbest in enumerate(lists):
            for column, hyp in enumerate(nbest.hyps):
                oovs = sum(map(unknown.__contains__, self._sentences[row][column]))
                scores[row, column] = hyp.score
                words, tokens = (len(sentence_words(t or "")) for t in (hyp.text, hyp.tokens))
                features[row, column, _WORDS:] = words, -oovs, -hyp.lm, tokens
        self._oov_shifts = -features[:, :, _OOVS] * unknown_word_shift(scorer)
        self.scored = ScoredLists(lists, scores, features)

    def score(self, rows: Sequence[int], histories: Sequence[History | None]) -> list[list[str]]:
        """Score those lists, and return the words of each one's best hypothesis."""
        lengths = np.array([len(self._sentences[row]) for row in rows])
        owners, columns = np.nonzero(np.arange(lengths.max()) < lengths[:, None])
        cells = np.asarray(rows)[owners], columns
        if len(owners):
            log_probs = self._scorer.score_batch(
                [sentence for row in rows for sentence in self._sentences[row]],
                [histories[owner] for owner in owners.tolist()] if self._scorer.adapts else None,
            )
            shifted = log_probs + self._oov_shifts[cells]
            self.scored.features[(*cells, _LOG_PROB)] = np.maximum(shifted, _LOWEST_LOG_PROB)
        choices = self.scored.choices(self._weights, np.asarray(rows)).tolist()
        return [(self._sentences[row] or [[]])[choice] for row, choice in zip(rows, choices)]
