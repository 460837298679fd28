"""Ranking n-best lists again with a language model."""

from __future__ import annotations

from collections.abc import Mapping

from lm_plugin.base.files import PathLike
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_readers import Lists, as_lists
from lm_plugin.rescore.nbest_scores import score_lists
from lm_plugin.rescore.weights import RescoringWeights, weights_for
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.transcripts import document_map


def rescore(
    lists: Lists,
    scorer: Scorer,
    weights: RescoringWeights | None = None,
    *,
    lm_scale: float | None = None,
    word_bonus: float | None = None,
    token_bonus: float | None = None,
    documents: PathLike | Mapping[str, str] | None = None,
    history: History | None = None,
    two_pass: bool = False,
) -> list[NbestList]:
    """The same lists in the same order, each with new scores and its best hypothesis first.

    A scorer that adapts reads each document in order, and takes its history from the hypotheses
    that it has chosen, never from references.

    Args:
        lists: :class:`NbestList` objects, as from ``Decoder.decode``, or a path that
            :func:`read_nbest` reads.
        scorer: The LM, of words or of the acoustic model's tokens.
        weights: By default those that the model's file holds, or else ``RescoringWeights()``.
        lm_scale: Overrides that of ``weights``.
        word_bonus: Overrides that of ``weights``.
        token_bonus: Overrides that of ``weights``.
        documents: Each utterance's document, in reading order, as a mapping or a file. By default
            the document is the id up to its last hyphen.
        history: What every document starts from.
        two_pass: Score again, adapted to what was chosen on both sides of each utterance.

    >>> fairy = lm_plugin.Hypothesis("THE FAIRY LEFT", -1.2)
    >>> ferry = lm_plugin.Hypothesis("THE FERRY LEFT", -1.9)
    >>> lists = [lm_plugin.NbestList("talk-1", [fairy, ferry])]
    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
    >>> lm_plugin.rescore(lists, scorer, lm_scale=0.5)[0].best
    'THE FERRY LEFT'
    """
    weights = weights_for(
        scorer, weights, lm_scale=lm_scale, word_bonus=word_bonus, token_bonus=token_bonus
    )
    scored = score_lists(
        as_lists(lists), scorer, weights, document_map(documents), history, two_pass
    )
    return scored.ranked(weights)
