"""Between a tree and the arrays of its file."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.models.tree.kernels import NODE
from lm_plugin.models.tree.shape import ROOT, Shape, nearest_above
from lm_plugin.store.floats import pack_codes, pack_floats, unpack_floats
from lm_plugin.store.lists import NOT_FOUND, pack_keys
from lm_plugin.store.quantiser import quantise
from lm_plugin.store.sequence import pack_sequence, unpack_sequence

# A packed sequence has an entry point every 2 ** shift values. One that is only ever unpacked whole
# needs none but the first.
_WHOLE_SHIFT = 20
_BACKOFF_BITS = 7


def pack_shape(shape: Shape) -> dict[str, Array]:
    columns = {
        "backs": shape.distances,
        "firsts": shape.ranges[:, 0],
        "widths": np.diff(shape.ranges)[:, 0],
        "flip counts": np.diff(shape.flip_offsets),
    }
    return {
        # Where all words are in one class, none is stored.
        "word classes": shape.classes if shape.classes.any() else shape.classes[:0],
        "flipped words": pack_keys(shape.flips, shape.flip_offsets),
        **{f"questions/{name}": pack_sequence(v, _WHOLE_SHIFT) for name, v in columns.items()},
    }


def pack_distributions(
    nodes: Array, words: Array, counts: Array, backoffs: Array, bits: int | None
) -> dict[str, Array]:
    """Each node's scale is worked out after rounding, so that the model sums to one as stored."""
    ranking = np.argsort(nodes, kind="stable")
    lengths = np.bincount(nodes, minlength=len(backoffs))
    has_words = lengths > 0
    packed_counts = _pack_values(counts[ranking], counts[ranking], bits)
    packed_backoffs = _pack_values(backoffs[has_words], lengths[has_words], bits and _BACKOFF_BITS)
    totals = np.bincount(nodes[ranking], unpack_floats(packed_counts), len(backoffs))[has_words]
    return {
        "leaf words": pack_keys(words[ranking], offsets_of(lengths)),
        "leaf counts": packed_counts,
        "nodes/lengths": pack_sequence(lengths, _WHOLE_SHIFT),
        "nodes/back-offs": packed_backoffs,
        "nodes/scales": pack_floats((1.0 - unpack_floats(packed_backoffs).astype(float)) / totals),
    }


def unpack_nodes(arrays: Mapping[str, Array]) -> Array:
    """The nodes as ``NODE`` records. They are few, and each score reads dozens of them."""
    distances, firsts, widths, flip_counts = (
        unpack_sequence(arrays[f"questions/{name}"])
        for name in ("backs", "firsts", "widths", "flip counts")
    )
    lengths = unpack_sequence(arrays["nodes/lengths"])
    nodes, asks, has_words = np.zeros(len(distances), dtype=NODE), distances > 0, lengths > 0
    nodes["distance"], nodes["yes"][asks] = distances, np.arange(1, len(distances), 2)
    nodes["first"][asks], nodes["last"][asks] = firsts, firsts + widths
    nodes["flips_end"][asks] = np.cumsum(flip_counts)
    nodes["flips_begin"][asks] = np.cumsum(flip_counts) - flip_counts
    nodes["begin"], nodes["end"] = np.cumsum(lengths) - lengths, np.cumsum(lengths)
    nodes["above"], nodes["backoff"] = nearest_above(distances, has_words), 1
    nodes["above"][ROOT] = NOT_FOUND
    nodes["backoff"][has_words] = unpack_floats(arrays["nodes/back-offs"])
    nodes["scale"][has_words] = unpack_floats(arrays["nodes/scales"])
    return nodes


def _pack_values(values: Array, weights: Array, bits: int | None) -> Array:
    if bits is None:
        return pack_floats(values)
    codebook, codes = quantise(np.log(values).astype(np.float32), weights, bits)
    return pack_codes(np.exp(codebook), codes)
