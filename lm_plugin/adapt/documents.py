"""Cutting a corpus into documents, and counting the words of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, run_starts
from lm_plugin.base.threads import thread_map
from lm_plugin.text.vocabulary import END

# Counts are sorted by word within a block, whose documents' topic weights stay in the CPU's cache.
_BLOCK_DOCUMENTS = 256
_SHARD_DOCUMENTS = 16 * _BLOCK_DOCUMENTS
_LEAST_HELD_OUT_STRIDE = 20
_MOST_HELD_OUT_WORDS = 300_000


class Shard(NamedTuple):
    """The counts n(d, w) that are not zero, for the documents that one task works on."""

    #: uint16 [counts]: d, numbered from 0 within the shard.
    documents: Array
    #: uint32 [counts]: w.
    words: Array
    #: float32 [counts]: n(d, w).
    counts: Array
    document_count: int


class Documents(NamedTuple):
    """Those to train on as bags of words, and a few held out as running text."""

    shards: list[Shard]
    #: For each held-out document, its word ids in order.
    held_out: list[Array]


def cut(starts: Array, length: int) -> Array:
    """Cut each run between ``starts`` into equal pieces, as near to ``length`` as can be."""
    lengths = np.diff(starts)
    pieces = np.maximum(np.rint(lengths / length), 1).astype(np.int64)
    run = np.repeat(np.arange(len(lengths)), pieces)
    piece = np.arange(len(run)) - (np.cumsum(pieces) - pieces)[run]
    return np.append(starts[run] + lengths[run] * piece // pieces[run], starts[-1])


def count_documents(ids: Array, starts: Array, threads: int | None = None) -> Documents:
    """The documents between ``starts``, without the special words."""
    spans = np.stack([starts[:-1], starts[1:]], axis=1)
    stride = max(_LEAST_HELD_OUT_STRIDE, len(ids) // _MOST_HELD_OUT_WORDS)
    is_held_out = np.arange(len(spans)) % stride == stride // 2
    held_out = [ids[begin:end][ids[begin:end] > END] for begin, end in spans[is_held_out]]
    training = spans[~is_held_out]
    parts = np.array_split(training, -(-len(training) // _SHARD_DOCUMENTS))
    return Documents(list(thread_map(lambda part: _shard(ids, part), parts, threads)), held_out)


def _shard(ids: Array, spans: Array) -> Shard:
    firsts = range(0, len(spans), _BLOCK_DOCUMENTS)
    blocks = [_count(ids, spans[first : first + _BLOCK_DOCUMENTS], first) for first in firsts]
    documents, words, counts = map(np.concatenate, zip(*blocks))
    return Shard(documents, words, counts, len(spans))


def _count(ids: Array, spans: Array, first_document: int) -> tuple[Array, Array, Array]:
    text = np.concatenate([ids[begin:end] for begin, end in spans], dtype=np.int64)
    owners = np.repeat(np.arange(len(spans)), spans[:, 1] - spans[:, 0])
    keys = np.sort((text * _BLOCK_DOCUMENTS + owners)[text > END])
    firsts = np.flatnonzero(run_starts(keys))
    words, documents = np.divmod(keys[firsts], _BLOCK_DOCUMENTS)
    counts = np.diff(firsts, append=len(keys)).astype(np.float32)
    return (documents + first_document).astype(np.uint16), words.astype(np.uint32), counts
