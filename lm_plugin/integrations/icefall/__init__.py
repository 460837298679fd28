"""For icefall: our search to call in place of its own, and objects that its own searches take.

docs/icefall.md says which is for which script. Neither icefall nor k2 is imported.
"""

from lm_plugin.integrations.icefall.cuts import reading_order
from lm_plugin.integrations.icefall.hooks import context_graph, lm_scorer, ngram_lm, rescoring_lm
from lm_plugin.integrations.icefall.own_search import beam_search
from lm_plugin.integrations.icefall.search import Search

__all__ = [
    "Search",
    "beam_search",
    "context_graph",
    "lm_scorer",
    "ngram_lm",
    "reading_order",
    "rescoring_lm",
]
