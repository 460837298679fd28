"""Objects for the arguments of icefall's unmodified search functions.

Each has ``history``, which every hypothesis starts from; ``read(tokens)``, which adds a recognised
utterance to it; and ``words(tokens)``.
"""

from __future__ import annotations

from typing import Any

from lm_plugin.base.errors import LmPluginError
from lm_plugin.integrations._adapter import over_tokens, table_of
from lm_plugin.integrations._weights import LmWeights, one_of
from lm_plugin.integrations.icefall.graph import Correction, LmGraph, LmGraphWithHotwords
from lm_plugin.integrations.icefall.internal_lm import InternalLm
from lm_plugin.integrations.icefall.lms import FusedLm, NgramLm, RescoringLm
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.search.settings import Weights
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens

# Tuned for icefall's search, as docs/icefall-hooks.md describes. With the internal LM or a LODR
# model subtracted, the best LM scale is larger.
_PLAIN = Weights(lm_scale=0.35, token_bonus=0.8)
_CORRECTED = Weights(lm_scale=0.5, token_bonus=0.6, ilm_scale=0.2, lodr_scale=0.2)


def context_graph(
    scorer: Scorer,
    tokens: Tokens,
    scale: float | None = None,
    token_bonus: float | None = None,
    *,
    lm_scale: float | None = None,
    word_bonus: float = 0.0,
    transducer: Any = None,
    ilm_scale: float | None = None,
    lodr: Scorer | None = None,
    lodr_scale: float | None = None,
    hotwords: Any = None,
    spellings: Spellings | None = None,
    blank: int | None = None,
) -> LmGraph:
    """Any model, of words or of tokens, as the ``context_graph`` of ``modified_beam_search``.

    Args:
        scorer: The language model.
        tokens: The acoustic model's tokens: tokens.txt, the script's ``sp``, or any other table.
        scale: Another name for ``lm_scale``.
        token_bonus: Added for each token. 0.8 by default, or 0.6 with ``transducer`` or ``lodr``.
        lm_scale: The weight of the LM's log-probability. 0.35 by default, or 0.5 with
            ``transducer`` or ``lodr``.
        word_bonus: Added for each word.
        transducer: The torch model, to subtract its internal LM.
        ilm_scale: The weight of that internal LM; 0.2 by default.
        lodr: Or a low-order model of the acoustic model's transcripts, to subtract in its place.
        lodr_scale: The weight of that model, which is positive; 0.2 by default.
        hotwords: A real ``ContextGraph``, whose argument this object takes. Its scores are added.
        spellings: A map or file of words that the acoustic model spells otherwise than the LM.
        blank: The id of the blank, if the table does not name it.

    >>> from lm_plugin.integrations.icefall import context_graph
    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
    >>> graph = context_graph(scorer, "tokens.txt", lm_scale=0.4)
    >>> score, state, _ = graph.forward_one_step(graph.root, 3)
    >>> graph.words([3, 4, 5])
    ['THE', 'FERRY']
    """
    if transducer is not None and lodr is not None:
        raise LmPluginError("lodr stands in for the internal LM; give transducer or lodr, not both")
    for name, value, needs, has in (
        ("ilm_scale", ilm_scale, "transducer", transducer),
        ("lodr_scale", lodr_scale, "lodr", lodr),
    ):
        if value and has is None:
            raise LmPluginError(f"{name} needs {needs}=; give it, or leave {name} out")
    if isinstance(hotwords, LmGraph):
        raise LmPluginError("hotwords holds an LM already, which would count twice; keep one")
    if hotwords is not None and not hasattr(hotwords, "forward_one_step"):
        raise LmPluginError("hotwords must be an icefall ContextGraph, after its build()")
    defaults = _PLAIN if transducer is None and lodr is None else _CORRECTED
    weights = LmWeights(
        one_of(defaults.lm_scale, lm_scale=lm_scale, scale=scale),
        one_of(defaults.token_bonus, token_bonus=token_bonus),
        word_bonus,
    ).checked()
    subtracted = Weights(
        ilm_scale=one_of(defaults.ilm_scale, ilm_scale=ilm_scale),
        lodr_scale=one_of(defaults.lodr_scale, lodr_scale=lodr_scale),
    )
    scorer = over_tokens(scorer, tokens, spellings, blank)
    correction = None
    if transducer is not None:
        correction = Correction(InternalLm(transducer, scorer.end), subtracted.ilm_scale)
    elif lodr is not None:
        lodr = over_tokens(lodr, tokens, spellings, blank)
        correction = Correction(lodr, subtracted.lodr_scale)
    if hotwords is None:
        return LmGraph(scorer, weights, correction)
    return LmGraphWithHotwords(scorer, weights, correction, hotwords)


def lm_scorer(
    scorer: Scorer,
    tokens: Tokens,
    scale: float | None = None,
    token_bonus: float = 0.0,
    *,
    lm_scale: float | None = None,
    word_bonus: float = 0.0,
    blank: int | None = None,
) -> FusedLm:
    """A token model as the ``LM`` or ``NNLM`` of a search, in place of an ``LmScorer``.

    Args:
        scorer: A model of tokens, which is one trained on text with a space between tokens.
        tokens: The acoustic model's tokens.
        scale: Another name for ``lm_scale``.
        token_bonus: Added for each token.
        lm_scale: The weight of the LM's log-probability. It has no default.
        word_bonus: Added for each word.
        blank: The id of the blank, if the table does not name it.

    >>> from lm_plugin.integrations.icefall import lm_scorer
    >>> import torch
    >>> pieces = lm_plugin.Sentences(["▁THE ▁FER RY ▁LEFT"])
    >>> scorer = lm_plugin.Scorer(lm_plugin.train(pieces, smoothing="witten-bell"))
    >>> LM = lm_scorer(scorer, ["<blk>", "▁THE", "▁FER", "RY", "▁LEFT"], lm_scale=0.3)
    >>> scores, state = LM.score_token(torch.tensor([[LM.sos_id]]), torch.tensor([1]))
    >>> scores.shape
    torch.Size([1, 5])
    """
    weights = LmWeights(one_of(lm_scale=lm_scale, scale=scale), token_bonus, word_bonus).checked()
    if (token_bonus or word_bonus) and not weights.lm_scale:
        raise LmPluginError("this hook has no bonus without a scale; use context_graph")
    others = "context_graph, or rescoring_lm for n-best rescoring"
    return FusedLm(_of_tokens(scorer, tokens, blank, "LmScorer", others), weights)


def rescoring_lm(
    scorer: Scorer, tokens: Tokens, spellings: Spellings | None = None, *, blank: int | None = None
) -> RescoringLm:
    """Any model, of words or of tokens, as the ``LM`` of ``modified_beam_search_lm_rescore``.

    That function tries its own list of scales, so this object has no weights.

    Args:
        scorer: The language model.
        tokens: The acoustic model's tokens.
        spellings: A map or file of words that the acoustic model spells otherwise than the LM.
        blank: The id of the blank, if the table does not name it.

    >>> from lm_plugin.integrations.icefall import rescoring_lm
    >>> LM = rescoring_lm(lm_plugin.Scorer(lm_plugin.load("books.lmp")), "tokens.txt")
    >>> x, y = np.array([[1, 3, 4, 5]]), np.array([[3, 4, 5, 1]])
    >>> LM.lm(x=x, y=y, lengths=np.array([4])).shape
    (1, 4)
    """
    return RescoringLm(over_tokens(scorer, tokens, spellings, blank))


def ngram_lm(scorer: Scorer, tokens: Tokens, *, blank: int | None = None) -> NgramLm:
    """A token model as the ``ngram_lm`` or ``LODR_lm`` of a search, in place of an ``NgramLm``.

    The search takes the scale as an argument of its own, so this object has no weights.

    Args:
        scorer: A model of tokens.
        tokens: The acoustic model's tokens.
        blank: The id of the blank, if the table does not name it.

    >>> from lm_plugin.integrations.icefall import ngram_lm
    >>> pieces = lm_plugin.Sentences(["▁THE ▁FER RY ▁LEFT"])
    >>> scorer = lm_plugin.Scorer(lm_plugin.train(pieces, order=2, smoothing="witten-bell"))
    >>> bigram = ngram_lm(scorer, ["<blk>", "▁THE", "▁FER", "RY", "▁LEFT"])
    >>> (state,), (cost,) = bigram.get_next_state_and_cost(bigram.lm.start, 1)
    >>> cost > 0
    True
    """
    others = "context_graph, whose lodr= takes a LODR model"
    return NgramLm(_of_tokens(scorer, tokens, blank, "NgramLm", others))


def _of_tokens(scorer: Scorer, tokens: Tokens, blank: int | None, hook: str, others: str) -> Scorer:
    scorer = over_tokens(scorer, tokens, blank=blank)
    if table_of(scorer).unit != "token":
        cause = f"icefall never tells an {hook} that the last word has ended"
        raise LmPluginError(f"this is a model of words, and {cause}; use {others}")
    return scorer
