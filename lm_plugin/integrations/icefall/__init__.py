"""For icefall: objects that its own searches take as they are."""

from lm_plugin.integrations.icefall.hooks import context_graph, lm_scorer, ngram_lm, rescoring_lm

__all__ = ["context_graph", "lm_scorer", "ngram_lm", "rescoring_lm"]
