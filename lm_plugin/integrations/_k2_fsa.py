"""Between our arrays of arcs and ``k2.Fsa``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.base.files import PathLike, writing
from lm_plugin.export.grammar import Grammar
from lm_plugin.rescore.lattice import EPSILON, FINAL, Arcs, Lattice, is_word


def fsa_of(grammar: Grammar, with_outputs: bool) -> Any:
    k2, torch = require("k2", "building a k2 graph"), require("torch", "building a k2 graph")
    # k2 keeps a score's bits in the fourth of an arc's integers.
    columns = grammar.sources, grammar.targets, grammar.labels, grammar.scores.view(np.int32)
    fsa = k2.Fsa(torch.from_numpy(np.stack(columns, axis=1)))
    fsa.lm_scores = fsa.scores.clone()
    if with_outputs:
        fsa.aux_labels = torch.from_numpy(grammar.outputs)
    return fsa


def save_grammar(grammar: Grammar, with_outputs: bool, path: PathLike) -> None:
    """As icefall keeps its G_4_gram.pt: the dict of a vector of one Fsa."""
    fsas = require("k2", "saving a k2 graph").create_fsa_vec([fsa_of(grammar, with_outputs)])
    with writing(path) as stream:
        require("torch", "saving a k2 graph").save(fsas.as_dict(), stream)


def lattices_of(fsas: Any, symbols: Mapping[int, str]) -> list[Lattice]:
    """The lattices in an Fsa or a vector of them. Nothing in ``fsas`` is changed."""
    k2 = require("k2", "rescoring a k2 lattice")
    if not isinstance(fsas, k2.Fsa):
        raise LmPluginError(f"expected a k2.Fsa, not {type(fsas).__name__}")
    fsas = k2.create_fsa_vec([fsas]) if len(fsas.shape) == 2 else fsas
    if isinstance(getattr(fsas, "aux_labels", None), k2.RaggedTensor):
        # An arc that says several words becomes a chain, with its scores on the first link.
        fsas = k2.expand_ragged_attributes(fsas, ragged_attribute_names=["aux_labels"])
    sources, targets, inputs = _array(fsas.arcs.values())[:, :3].astype(np.int64).T
    outputs = _array(getattr(fsas, "aux_labels", fsas.labels))
    scores = _array(fsas.scores).astype(np.float64)
    graph = _array(fsas.lm_scores) if hasattr(fsas, "lm_scores") else np.zeros(len(scores))
    labels = np.where(inputs == FINAL, FINAL, outputs.clip(EPSILON))
    arcs = Arcs(sources, targets, labels, scores - graph, graph.astype(np.float64))
    bounds = _array(fsas.arcs.row_splits(2))[_array(fsas.arcs.row_splits(1))]
    return [
        _lattice(str(index), arcs.taken(slice(first, last)), symbols)
        for index, (first, last) in enumerate(zip(bounds, bounds[1:]))
    ]


def _lattice(name: str, arcs: Arcs, symbols: Mapping[int, str]) -> Lattice:
    """With a symbol list of its own, so that the work does not grow with the table."""
    used = np.unique(arcs.labels[arcs.labels > EPSILON])
    if foreign := [label for label in used.tolist() if label not in symbols]:
        cure = "check whether its aux_labels are words or tokens, and give that table"
        raise LmPluginError(f"the lattice has label {foreign[0]}, not in the table; {cure}")
    used = used[[is_word(symbols[label]) for label in used.tolist()]]
    own = np.where(np.isin(arcs.labels, used), np.searchsorted(used, arcs.labels) + 1, EPSILON)
    own[arcs.labels == FINAL] = FINAL
    return Lattice(name, arcs._replace(labels=own), ["", *(symbols[i] for i in used.tolist())])


def _array(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy()
