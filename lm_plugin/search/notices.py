"""Warnings that the models do not fit the speech, which only decoding it can show."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import warn
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.token_fit import HIGH_OOV_RATE
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.models import SearchModels
from lm_plugin.search.reading import read_pieces
from lm_plugin.text.tokens.notices import check_blank, report_default_spellings
from lm_plugin.text.vocabulary import UNKNOWN

#: How much is looked at before the supposed blank is doubted, and the LM's vocabulary.
FRAMES_TO_JUDGE_BLANK, WORDS_TO_JUDGE_OOV_RATE = 500, 100
# More would only take time, since an unspaced script has to be cut into words again.
_MOST_WORDS_TO_JUDGE = 2000


def check_frames(models: SearchModels, setup: Setup, frames: Mapping[str, Array]) -> None:
    """Warn if CTC output seems to have another blank than its token table has."""
    if models.is_transducer:
        return
    wins = np.zeros(setup.table.end, dtype=np.int64)
    for utterance in frames:
        matrix = next(read_pieces(frames, utterance))
        if matrix.shape[1] != len(wins):
            return
        wins += np.bincount(matrix.argmax(axis=1), minlength=len(wins))
        if wins[setup.table.blank] or wins.sum() >= FRAMES_TO_JUDGE_BLANK:
            break
    check_blank(setup.table, wins)


def check_results(models: SearchModels, setup: Setup, best: Sequence[Sequence[int]]) -> None:
    """Warn of what the best token sequences show: unknown words, or spellings not asked for."""
    if not models.scorer:
        if models.spellings is None:
            report_default_spellings(setup.table, best)
        return
    known = Scorer(models.scorer.lm, static=True).vocabulary
    units = itertools.chain.from_iterable(map(setup.table.units, best))
    ids = known.ids(list(itertools.islice(units, _MOST_WORDS_TO_JUDGE)))
    if len(ids) >= WORDS_TO_JUDGE_OOV_RATE and (rate := np.mean(ids == UNKNOWN)) > HIGH_OOV_RATE:
        cure = "train it on more text like this speech, or with a larger vocabulary"
        warn(f"the LM does not know {rate:.0%} of what was recognised; {cure}")


class StreamNotices:
    """The same checks, for speech that comes a little at a time. Each is made once."""

    def __init__(self, models: SearchModels, writes_text: bool = True) -> None:
        self._models = models
        #: How many frames each token has won, and the results so far. ``None`` once checked.
        self._wins: Array | None = None if models.is_transducer else np.zeros(1, dtype=np.int64)
        self._results: list[list[int]] | None = [] if writes_text or models.scorer else None

    @property
    def wants_frames(self) -> bool:
        return self._wins is not None

    def see_frames(self, setup: Setup, frames: Array) -> None:
        if self._wins is not None:
            self._wins = self._wins + np.bincount(frames.argmax(axis=1), minlength=setup.table.end)
            if self._wins.sum() >= FRAMES_TO_JUDGE_BLANK:
                self._judge_blank(setup)

    def see_result(self, setup: Setup, best: FinishedHypothesis) -> None:
        self._judge_blank(setup)
        if self._results is not None and best.tokens:
            self._results.append(best.tokens)
            words = sum(len(setup.table.words(tokens)) for tokens in self._results)
            if words >= WORDS_TO_JUDGE_OOV_RATE:
                results, self._results = self._results, None
                check_results(self._models, setup, results)

    def _judge_blank(self, setup: Setup) -> None:
        if self._wins is not None and self._wins.any():
            wins, self._wins = self._wins, None
            check_blank(setup.table, wins)
