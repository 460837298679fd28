"""Objects for icefall's unmodified search functions. Neither icefall nor k2 is imported.

Each has ``history``, which every hypothesis starts from; ``read(tokens)``, which adds a recognised
utterance to it; and ``words(tokens)``. docs/icefall.md says which function takes which.
"""

from __future__ import annotations

from typing import Any

from lm_plugin.base.errors import LmPluginError
from lm_plugin.integrations._adapter import over_tokens, table_of
from lm_plugin.integrations.icefall.graph import LmGraph, LmGraphWithHotwords
from lm_plugin.integrations.icefall.internal_lm import InternalLm
from lm_plugin.integrations.icefall.lms import FusedLm, NgramLm, RescoringLm
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.search.settings import Weights
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens

__all__ = ["context_graph", "lm_scorer", "ngram_lm", "rescoring_lm"]

# Chosen for icefall's search; docs/icefall.md says how. Subtracting makes room for a larger scale.
_PLAIN = Weights(lm_scale=0.35, token_bonus=0.8)
_CORRECTED = Weights(lm_scale=0.5, token_bonus=0.6, ilm_scale=0.2, lodr_scale=0.2)


def context_graph(
    scorer: Scorer,
    tokens: Tokens,
    scale: float | None = None,
    token_bonus: float | None = None,
    *,
    transducer: Any = None,
    ilm_scale: float | None = None,
    lodr: Scorer | None = None,
    lodr_scale: float | None = None,
    hotwords: Any = None,
    spellings: Spellings | None = None,
) -> LmGraph:
    """Any model, of words or of tokens, as the ``context_graph`` of a search.

    A hypothesis gains ``scale`` · log P + ``token_bonus`` · its number of tokens. Give the
    ``transducer`` to subtract its internal LM, or else a ``lodr`` model that stands in for that.
    ``hotwords`` is a real ``ContextGraph``, whose scores are added.

    >>> graph = context_graph(scorer, "tokens.txt", transducer=model)
    >>> modified_beam_search(model, encoder_out, lens, context_graph=graph, beam=8)
    """
    if transducer is not None and lodr is not None:
        raise LmPluginError("lodr stands in for the internal LM; give transducer or lodr, not both")
    for name, value, needs, has in (
        ("ilm_scale", ilm_scale, "transducer", transducer),
        ("lodr_scale", lodr_scale, "lodr", lodr),
    ):
        if value and has is None:
            raise LmPluginError(f"{name} needs {needs}=; give it, or leave {name} out")
    if hotwords is not None and not hasattr(hotwords, "forward_one_step"):
        raise LmPluginError("hotwords must be an icefall ContextGraph, after its build()")
    defaults = _PLAIN if transducer is None and lodr is None else _CORRECTED
    weights = Weights(
        lm_scale=_or(scale, defaults.lm_scale),
        token_bonus=_or(token_bonus, defaults.token_bonus),
        ilm_scale=0.0 if transducer is None else _or(ilm_scale, defaults.ilm_scale),
        lodr_scale=0.0 if lodr is None else _or(lodr_scale, defaults.lodr_scale),
    )
    scorer = over_tokens(scorer, tokens, spellings)
    correction: InternalLm | Scorer | None = None
    if transducer is not None:
        correction = InternalLm(transducer, scorer.end)
    elif lodr is not None:
        correction = over_tokens(lodr, tokens, spellings)
    if hotwords is None:
        return LmGraph(scorer, correction, weights)
    return LmGraphWithHotwords(scorer, correction, weights, hotwords)


def lm_scorer(scorer: Scorer, tokens: Tokens, scale: float, token_bonus: float = 0.0) -> FusedLm:
    """A token model as the ``LM`` or ``NNLM`` of a search, in place of an ``LmScorer``.

    >>> LM = lm_scorer(scorer, "tokens.txt", scale=0.3, token_bonus=0.8)
    >>> modified_beam_search_lm_shallow_fusion(model, encoder_out, lens, LM, beam=8)
    """
    weights = Weights(scale, token_bonus)
    if weights.token_bonus and not weights.lm_scale:
        raise LmPluginError("this hook has no bonus without a scale; use context_graph")
    others = "context_graph, or rescoring_lm for n-best rescoring"
    return FusedLm(_of_tokens(scorer, tokens, "LmScorer", others), scale, token_bonus)


def rescoring_lm(scorer: Scorer, tokens: Tokens, spellings: Spellings | None = None) -> RescoringLm:
    """Any model, of words or of tokens, as the ``LM`` that rescores the final beam.

    >>> LM = rescoring_lm(scorer, "tokens.txt")
    >>> modified_beam_search_lm_rescore(model, encoder_out, lens, LM, [0.2, 0.3], beam=8)
    """
    return RescoringLm(over_tokens(scorer, tokens, spellings))


def ngram_lm(scorer: Scorer, tokens: Tokens) -> NgramLm:
    """A token model as the ``ngram_lm`` or ``LODR_lm`` of a search, in place of an ``NgramLm``.

    >>> bigram = ngram_lm(Scorer(lm_plugin.load("2gram.arpa")), "tokens.txt")
    >>> modified_beam_search_LODR(model, encoder_out, lens, bigram, -0.2, LM, beam=8)
    """
    others = "context_graph, whose lodr= takes a LODR model"
    return NgramLm(_of_tokens(scorer, tokens, "NgramLm", others))


def _of_tokens(scorer: Scorer, tokens: Tokens, hook: str, others: str) -> Scorer:
    scorer = over_tokens(scorer, tokens)
    if table_of(scorer).unit != "token":
        cause = f"icefall never tells an {hook} that the last word has ended"
        raise LmPluginError(f"this is a model of words, and {cause}; use {others}")
    return scorer


def _or(given: float | None, default: float) -> float:
    return default if given is None else given
