"""How likely the next word is to open with each piece, from ``look_ahead_tables.py``'s arrays."""

from __future__ import annotations

from lm_plugin.export.sherpa import ngrams
from lm_plugin.export.sherpa.builder import Graph, Tensor
from lm_plugin.export.sherpa.look_ahead_tables import LookAheadTables
from lm_plugin.export.sherpa.ngram_tables import NgramTables
from lm_plugin.export.sherpa.operators import bincount, exp, maximum, take, take_row


def opening_masses(
    graph: Graph, model: NgramTables, tables: LookAheadTables, history: ngrams.History
) -> Tensor:
    """Σ P(w | h) over the words of each opening piece: about stored + backoff(h) · mass(h').

    That sum counts the stored words twice. So where a piece has any, the second term keeps only
    the part that is likely to belong to its other words. A busy context's sum is cut short, and
    its masses come from a table.
    """
    masses = graph.tensor(tables.unigram_masses)
    for contexts, busy, context in zip(model.contexts, tables.busy, history):
        slots, log_probs = ngrams.first_successors(contexts, context)
        pieces = take(tables.opening_pieces, slots)
        stored = bincount(pieces, exp(log_probs), len(tables.unigram_masses))
        backed_off = masses * exp(ngrams.log_backoff(contexts, context))
        tabled = [take_row(busy.masses, take(busy.rows, context))] if busy else []
        masses = maximum(stored + backed_off * tables.diversities, backed_off, *tabled)
    return masses
