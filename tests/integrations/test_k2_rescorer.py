"""Setting up a ``Rescorer`` needs no k2; tests/k2 gives it real lattices."""

import pytest

from lm_plugin import LmPluginError, LmPluginWarning
from lm_plugin.export.grammar import own_labels
from lm_plugin.integrations.k2 import Rescorer
from tests.support.fusion import word_scorer


def test_mistakes_are_caught_when_it_is_set_up():
    scorer = word_scorer()
    labels = own_labels(scorer.vocabulary)
    lower = {symbol.lower(): label for symbol, label in labels.items()}
    with pytest.raises(LmPluginError, match="no word of the symbol table; check its letter case"):
        Rescorer(scorer, words=lower, scale=1)
    with pytest.warns(LmPluginWarning, match="knows only 1 of"):
        Rescorer(scorer, words={**lower, "A": len(lower)}, scale=1)
    with pytest.raises(LmPluginError, match="expected a Scorer"):
        Rescorer(scorer.lm, words=labels, scale=1)
    with pytest.raises(LmPluginError, match="go with tokens"):
        Rescorer(scorer, words=labels, spellings={"MR": "MISTER"}, scale=1)
