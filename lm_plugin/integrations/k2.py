"""For k2: a model as a graph, and rescoring of lattices and of icefall's ``Nbest``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lm_plugin.base.errors import LmPluginError, require, unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.export.grammar import DISAMBIGUATION, build_grammar
from lm_plugin.integrations._adapter import checked
from lm_plugin.integrations._k2_fsa import fsa_of, lattices_of
from lm_plugin.integrations._weights import LmWeights, one_of
from lm_plugin.integrations._word_lists import checked_ids
from lm_plugin.models.loading import load_table
from lm_plugin.models.protocol import StaticModel
from lm_plugin.rescore.lattice import is_word
from lm_plugin.rescore.lattice_rescoring import LatticeRescorer
from lm_plugin.rescore.lattice_weights import LatticeSettings
from lm_plugin.rescore.nbest import Hypothesis
from lm_plugin.scoring.history import History
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.symbols import Symbols, label_symbols, symbol_labels
from lm_plugin.text.tokens.table import Tokens, token_table
from lm_plugin.text.vocabulary import SPECIAL_WORDS

__all__ = ["Rescorer", "decoding_graph", "grammar"]

_BACKOFFS = ("epsilon", DISAMBIGUATION)


def grammar(
    lm: StaticModel | PathLike,
    symbols: Symbols,
    *,
    backoff: str = "epsilon",
    self_loops: bool = False,
    device: Any = "cpu",
) -> Any:
    """G as icefall's rescoring functions take it: a vector of one arc-sorted ``k2.Fsa``.

    Args:
        lm: A back-off model, or its file.
        symbols: The words' labels: words.txt, a dict or a ``k2.SymbolTable``.
        backoff: The label of the back-off arcs, ``"epsilon"`` or ``"#0"``. With ``"#0"``, G is a
            transducer from that to epsilon, to be composed with a lexicon.
        self_loops: Add the epsilon self-loops that ``rescore_with_whole_lattice`` needs.
        device: Where to put the graph.

    >>> from lm_plugin.integrations.k2 import grammar
    >>> G = grammar("books.lmp", {"<eps>": 0, "THE": 1, "FERRY": 2}, self_loops=True)
    >>> G.shape
    (1, None, None)
    """
    if backoff not in _BACKOFFS:
        raise LmPluginError(unknown_name("back-off label", backoff, _BACKOFFS))
    k2 = require("k2", "building a k2 graph")
    disambiguate = backoff == DISAMBIGUATION
    arcs = build_grammar(load_table(lm), symbol_labels(symbols), disambiguate)
    fsas = k2.create_fsa_vec([fsa_of(arcs, with_outputs=disambiguate)]).to(device)
    return k2.arc_sort(k2.add_epsilon_self_loops(fsas) if self_loops else fsas)


def decoding_graph(
    lm: StaticModel | PathLike,
    tokens: Tokens,
    *,
    lm_scale: float | None = None,
    token_bonus: float = 0.0,
    word_bonus: float = 0.0,
    scale: float | None = None,
    device: Any = "cpu",
) -> Any:
    """A token model as the graph of ``fast_beam_search``, in place of ``k2.trivial_graph``.

    Args:
        lm: A back-off model of tokens, or its file.
        tokens: The acoustic model's tokens. k2 takes id 0 for the blank.
        lm_scale: The weight of the LM's log-probability. It has no default.
        token_bonus: Added for each token.
        word_bonus: Added for each token that holds a word boundary.
        scale: Another name for ``lm_scale``.
        device: Where to put the graph.

    >>> from lm_plugin.integrations.k2 import decoding_graph
    >>> lm = lm_plugin.train(lm_plugin.Sentences(["▁THE ▁FER RY"]), smoothing="witten-bell")
    >>> graph = decoding_graph(lm, ["<blk>", "▁THE", "▁FER", "RY"], lm_scale=0.1)
    >>> sorted(set(graph.labels.tolist()))
    [-1, 0, 1, 2, 3]
    """
    weights = LmWeights(one_of(lm_scale=lm_scale, scale=scale), token_bonus, word_bonus).checked()
    k2, table = require("k2", "building a k2 graph"), token_table(tokens)
    if table.blank not in (None, 0):
        raise LmPluginError(f"k2 takes id 0 for the blank, but this table's is {table.blank}")
    ngrams, labels = load_table(lm), {symbol: label for label, symbol in enumerate(table.symbols)}
    words = list(ngrams.vocabulary)[len(SPECIAL_WORDS) :]
    if 2 * sum(word in labels for word in words) < len(words):
        cure = "train a model on tokens, or rescore the lattice with Rescorer"
        raise LmPluginError(f"most of the model's words are not tokens; {cure}")
    arcs = build_grammar(ngrams, labels, disambiguate=False)
    bonuses = token_bonus + word_bonus * table.breaks_word[arcs.labels.clip(0)]
    # Labels below 1 are those of back-off arcs and final arcs.
    scores = weights.lm_scale * arcs.scores + np.where(arcs.labels > 0, bonuses, 0)
    fsa = fsa_of(arcs._replace(scores=scores.astype(np.float32)), with_outputs=True)
    return k2.arc_sort(fsa.to(device))


class Rescorer:
    """Rescores k2 lattices with exact back-off, and with adaptation if the scorer has it.

    A lattice's ``aux_labels``, or else its labels, stand for ``words`` or for ``tokens``.

    Args:
        scorer: The language model.
        words: If the labels are words, their table: words.txt, a dict or a ``k2.SymbolTable``.
        tokens: If the labels are tokens, the acoustic model's tokens.
        spellings: With ``tokens``, words that the acoustic model spells otherwise than the LM.
        lm_scale: The weight of the LM's log-probability. It has no default.
        token_bonus: With ``tokens``, added for each token.
        word_bonus: Added for each word.
        scale: Another name for ``lm_scale``.
        bonus: Another name for ``token_bonus`` or ``word_bonus``, whichever the labels are.
        graph_scale: The lattice's ``lm_scores`` are taken out, and put back times this.
        beam: A path is dropped once it is this far behind the best, in natural logs.
        max_paths: The most paths that are kept at a node.
        blank: With ``tokens``, the id of the blank if they do not name it.

    >>> from lm_plugin.integrations.k2 import Rescorer
    >>> import k2
    >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
    >>> rescorer = Rescorer(scorer, tokens="tokens.txt", lm_scale=0.4, token_bonus=0.8)
    >>> [hyps[0].text for hyps in rescorer.lattice(k2.linear_fsa([3, 4, 5]))]
    ['THE FERRY']
    """

    def __init__(
        self,
        scorer: Scorer,
        *,
        words: Symbols | None = None,
        tokens: Tokens | None = None,
        spellings: Spellings | None = None,
        lm_scale: float | None = None,
        token_bonus: float | None = None,
        word_bonus: float | None = None,
        scale: float | None = None,
        bonus: float | None = None,
        graph_scale: float = 0.0,
        beam: float = LatticeSettings.beam,
        max_paths: int = LatticeSettings.max_paths,
        blank: int | None = None,
    ) -> None:
        if (words is None) == (tokens is None):
            raise LmPluginError("say what the lattice's labels are: give either words or tokens")
        if tokens is not None:
            tokens = token_table(tokens, blank)
            token_bonus = one_of(0.0, token_bonus=token_bonus, bonus=bonus)
        elif spellings is not None or blank is not None or token_bonus:
            cure = "leave them out where the labels are words"
            raise LmPluginError(f"spellings, blank and token_bonus go with tokens; {cure}")
        else:
            word_bonus = one_of(0.0, word_bonus=word_bonus, bonus=bonus)
        lm_scale = one_of(lm_scale=lm_scale, scale=scale)
        weights = LmWeights(lm_scale, token_bonus or 0.0, word_bonus or 0.0).checked()
        self._settings = LatticeSettings(
            **weights._asdict(), graph_scale=graph_scale, beam=beam, max_paths=max_paths
        )
        self._rescorer = LatticeRescorer(checked(scorer), tokens, spellings)
        table = self._rescorer.tokens
        self._symbols = dict(enumerate(table.symbols)) if table else label_symbols(words)
        if not table:
            checked_ids(scorer, list(filter(is_word, self._symbols.values())), "symbol table")

    def lattice(
        self, lattice: Any, nbest: int = 1, histories: Sequence[History | None] | None = None
    ) -> list[list[Hypothesis]]:
        """Each utterance's best hypotheses, with ``.text`` and ``.score``; none if it is empty.

        Args:
            lattice: A ``k2.Fsa``, or a vector of them.
            nbest: The most different texts to return for an utterance.
            histories: What each utterance starts from, if the scorer adapts.
        """
        lattices = lattices_of(lattice, self._symbols)
        return [
            self._rescorer.rescore(each, self._settings, nbest, history)
            for each, history in zip(lattices, _one_each(histories, len(lattices)))
        ]

    def nbest(self, nbest: Any, histories: Sequence[History | None] | None = None) -> Any:
        """The new total of each path of an icefall ``Nbest``, laid out like its ``tot_scores()``.

        ``k2.index_fsa(nbest.fsa, totals.argmax())`` is then the best path.

        Args:
            nbest: Paths with scores, as ``Nbest.from_lattice(...).intersect(lattice)`` gives them.
            histories: What each utterance starts from, if the scorer adapts.
        """
        k2, torch = require("k2", "rescoring an Nbest"), require("torch", "rescoring an Nbest")
        paths = lattices_of(nbest.fsa, self._symbols)
        if paths and not any(path.arcs.acoustic.any() or path.arcs.graph.any() for path in paths):
            raise LmPluginError("this Nbest has no scores yet; pass nbest.intersect(lattice)")
        histories = _one_each(histories, nbest.shape.dim0)
        owners = nbest.shape.row_ids(1).tolist()
        totals = self._rescorer.score_paths(paths, self._settings, [histories[i] for i in owners])
        values = torch.tensor(totals, dtype=torch.float32, device=nbest.fsa.device)
        return k2.RaggedTensor(nbest.shape, values)

    def history(self, chosen: Hypothesis, history: History | None = None) -> History:
        """What the document's next utterance starts from.

        Args:
            chosen: One of the hypotheses that :meth:`lattice` gave for an utterance.
            history: What that utterance started from.
        """
        return self._rescorer.history_after(chosen, history)


def _one_each(histories: Sequence[History | None] | None, count: int) -> Sequence[History | None]:
    if histories is not None and len(histories) != count:
        raise LmPluginError(f"{count} utterances need as many histories, not {len(histories)}")
    return histories or [None] * count
