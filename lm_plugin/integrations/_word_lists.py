"""A decoder's list of words, against the LM's."""

from __future__ import annotations

from collections.abc import Sequence

from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.vocabulary import SPECIAL_WORDS, UNKNOWN

# The overlap is measured against the shorter of the two lists, because a small model rightly
# lacks most of a large lexicon.
_LEAST_OVERLAP = 0.1


def checked_ids(scorer: Scorer, words: Sequence[str], source: str) -> list[int]:
    """The LM's id for each word, with an error if it knows none and a warning if it knows few."""
    ids = scorer.vocabulary.ids(words).tolist()
    ordinary = [index for word, index in zip(words, ids) if word not in SPECIAL_WORDS]
    cure = "check its letter case and units"
    if (known := len(ordinary) - ordinary.count(UNKNOWN)) == 0:
        raise LmPluginError(f"the LM knows no word of the {source}; {cure}")
    if known < _LEAST_OVERLAP * min(len(ordinary), len(scorer.vocabulary)):
        warn(f"the LM knows only {known} of the {source}'s {len(ordinary)} words; {cure}")
    return ids
