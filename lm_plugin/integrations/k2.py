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
from lm_plugin.text.tokens.table import Tokens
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

    ``rescore_with_whole_lattice`` needs ``self_loops``. With ``backoff="#0"``, G is a transducer
    from ``#0`` to epsilon on its back-off arcs, to be composed with a lexicon.

    >>> G = grammar("books.lmp", "lang/words.txt", self_loops=True)
    >>> rescore_with_whole_lattice(lattice, G, lm_scale_list=[0.3, 0.5])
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
    tokens: Symbols,
    *,
    scale: float,
    token_bonus: float = 0.0,
    device: Any = "cpu",
) -> Any:
    """A token model as the graph of ``fast_beam_search``, in place of ``k2.trivial_graph``.

    >>> graph = decoding_graph("tokens.lmp", "lang/tokens.txt", scale=0.1)
    >>> fast_beam_search_one_best(model, graph, encoder_out, lens, 20.0, 64, 8)
    """
    k2 = require("k2", "building a k2 graph")
    table, labels = load_table(lm), symbol_labels(tokens)
    words = list(table.vocabulary)[len(SPECIAL_WORDS) :]
    if 2 * sum(word in labels for word in words) < len(words):
        cure = "train a model on tokens, or rescore the lattice with Rescorer"
        raise LmPluginError(f"most of the model's words are not tokens; {cure}")
    arcs = build_grammar(table, labels, disambiguate=False)
    scores = (scale * arcs.scores + token_bonus * (arcs.labels > 0)).astype(np.float32)
    return k2.arc_sort(fsa_of(arcs._replace(scores=scores), with_outputs=True).to(device))


class Rescorer:
    """Rescores k2 lattices with exact back-off, and with adaptation if the scorer has it.

    A lattice's ``aux_labels``, or else its labels, stand for ``words`` or for ``tokens``. Its
    ``lm_scores``, if it has them, are taken out, and put back times ``graph_scale``.

    >>> rescorer = Rescorer(scorer, tokens="lang/tokens.txt", scale=0.4, bonus=0.8)
    >>> [hyps[0].text for hyps in rescorer.lattice(fast_beam_search(...))]
    """

    def __init__(
        self,
        scorer: Scorer,
        *,
        words: Symbols | None = None,
        tokens: Tokens | None = None,
        spellings: Spellings | None = None,
        scale: float,
        bonus: float = 0.0,
        graph_scale: float = 0.0,
        beam: float = LatticeSettings.beam,
        max_paths: int = LatticeSettings.max_paths,
    ) -> None:
        if (words is None) == (tokens is None):
            raise LmPluginError("say what the lattice's labels are: give either words or tokens")
        if tokens is None and spellings is not None:
            raise LmPluginError("spellings go with tokens; words are scored as the table has them")
        self._settings = LatticeSettings(scale, bonus, graph_scale, beam, max_paths)
        self._rescorer = LatticeRescorer(checked(scorer), tokens, spellings)
        table = self._rescorer.tokens
        self._symbols = dict(enumerate(table.symbols)) if table else label_symbols(words)
        if not table:
            checked_ids(scorer, list(filter(is_word, self._symbols.values())), "symbol table")

    def lattice(
        self, lattice: Any, nbest: int = 1, histories: Sequence[History | None] | None = None
    ) -> list[list[Hypothesis]]:
        """Each utterance's best hypotheses, with ``.text`` and ``.score``; none if it is empty."""
        lattices = lattices_of(lattice, self._symbols)
        return [
            self._rescorer.rescore(each, self._settings, nbest, history)
            for each, history in zip(lattices, _one_each(histories, len(lattices)))
        ]

    def nbest(self, nbest: Any, histories: Sequence[History | None] | None = None) -> Any:
        """The new total of each path of an icefall ``Nbest``, laid out like its ``tot_scores()``.

        >>> nbest = Nbest.from_lattice(lattice, num_paths=100).intersect(lattice)
        >>> best_path = k2.index_fsa(nbest.fsa, rescorer.nbest(nbest).argmax())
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
        """What the document's next utterance starts from, once ``chosen`` has been said."""
        return self._rescorer.history_after(chosen, history)


def _one_each(histories: Sequence[History | None] | None, count: int) -> Sequence[History | None]:
    if histories is not None and len(histories) != count:
        raise LmPluginError(f"{count} utterances need as many histories, not {len(histories)}")
    return histories or [None] * count
