"""Warnings that the models do not fit the speech, which only decoding it can show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import warn
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.scoring.token_fit import HIGH_OOV_RATE
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.documents import read_frames
from lm_plugin.search.models import SearchModels
from lm_plugin.text.tokens.notices import check_blank, report_default_spellings
from lm_plugin.text.vocabulary import UNKNOWN

#: How much is looked at before the supposed blank is doubted, and the LM's vocabulary.
FRAMES_TO_JUDGE_BLANK, WORDS_TO_JUDGE_OOV_RATE = 500, 100


def check_frames(models: SearchModels, setup: Setup, frames: Mapping[str, Array]) -> None:
    """Warn if CTC output seems to have another blank than its token table has."""
    if models.is_transducer:
        return
    wins = np.zeros(setup.table.end, dtype=np.int64)
    for utterance in frames:
        matrix = read_frames(frames, utterance)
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
    known = Scorer(models.scorer.lm).vocabulary
    ids = known.ids([unit for tokens in best for unit in setup.table.units(tokens)])
    if len(ids) >= WORDS_TO_JUDGE_OOV_RATE and (rate := np.mean(ids == UNKNOWN)) > HIGH_OOV_RATE:
        cure = "train it on more text like this speech, or with a larger vocabulary"
        warn(f"the LM does not know {rate:.0%} of what was recognised; {cure}")
