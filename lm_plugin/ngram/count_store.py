"""Counts kept compactly and read in place, after Wessel, Ortmanns and Ney.

They sort counts into arrays by size, so that singletons need no count. A class code does the
same with finer steps: a singleton takes its class bits alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, index_type
from lm_plugin.base.blocks import blockwise
from lm_plugin.base.cluster import Workers, connect
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.base.scratch import bounded_memory
from lm_plugin.jit.compiled import kernel
from lm_plugin.ngram.counts import DEFAULT_ORDER, Counts, check_order, count_ngrams
from lm_plugin.ngram.discounting import DISCOUNTINGS
from lm_plugin.ngram.merging import merge_counts
from lm_plugin.ngram.packing import pack_tree, unpack_tree
from lm_plugin.store.container import Contents, is_container
from lm_plugin.store.lists import NOT_FOUND
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.sequence import pack_sequence, sequence_at, unpack_sequence, value_at
from lm_plugin.store.stored import Stored
from lm_plugin.store.trie import FIRST_VALUE, address_table, array_name, find_child
from lm_plugin.text.corpus import listed_paths, read_corpus, text_files
from lm_plugin.text.lines import split_words


class CountStore(Stored):
    """Every n-gram of a text with its count, losslessly.

    Below the top order it also keeps the counts that Kneser-Ney and the singleton distribution
    use there, so that a model can be scored straight from it.
    """

    KIND = "counts"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        self.vocabulary = PackedVocabulary(contents.part("vocabulary"))
        self.order = len(contents.meta["ngrams"])
        self._trie = address_table(contents.arrays, self.order, ["counts"])

    @staticmethod
    def pack(counts: Counts) -> CountStore:
        meta: dict[str, Any] = {"ngrams": list(map(len, counts.tree.levels)), "spectra": {}}
        contents = Contents(CountStore.KIND, CountStore.VERSION, meta)
        contents.add_part("vocabulary", PackedVocabulary.pack(counts.vocabulary).contents)
        contents.arrays.update(pack_tree(counts.tree))
        for depth, values in enumerate(counts.counts):
            contents.arrays[array_name("counts", depth)] = pack_sequence(values)
        for column, kind in {kind.LOWER_COUNTS: kind for kind in DISCOUNTINGS.values()}.items():
            meta["spectra"][column] = kind.spectra(counts)
            for depth in range(counts.order - 1 if column != "counts" else 0):
                packed = pack_sequence(kind.adjusted(counts, depth))
                contents.arrays[array_name(column, depth)] = packed
        return CountStore(contents)

    def unpack_counts(self) -> Counts:
        arrays = self.contents.arrays
        counts = [unpack_sequence(arrays[array_name("counts", d)]) for d in range(self.order)]
        narrow = index_type(int(counts[0].max()))
        counts[1:] = [blockwise(lambda c: c.astype(narrow), values) for values in counts[1:]]
        return Counts(unpack_tree(self.vocabulary, arrays, self.order), counts)

    def count(self, ngram: str | Sequence[str]) -> int:
        """How often some words occur together. Sentences have ``<s>`` and ``</s>`` around them."""
        words = split_words(ngram) if isinstance(ngram, str) else ngram
        if not 1 <= len(words) <= self.order:
            raise LmPluginError(f"these counts are of 1 to {self.order} words, not {len(words)}")
        if not all(word in self.vocabulary for word in words):
            return 0
        nodes = self.vocabulary.ids(words).astype(np.int64)
        return _count(self._trie, nodes, nodes.copy())

    def describe(self) -> dict[str, Any]:
        facts = super().describe()
        ngrams = self.contents.meta["ngrams"]
        per_ngram = round(facts["bytes"] / sum(ngrams), 3)
        return {**facts, "order": self.order, "ngrams": ngrams, "bytes_per_ngram": per_ngram}


def count(
    text: PathLike | Iterable[PathLike],
    *,
    order: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
) -> CountStore:
    """Count text, and add the counts of any count files that are named among it."""
    if order is not None:
        check_order(order)
    with bounded_memory(memory), connect(scheduler) as workers:
        return CountStore.pack(count_files(Sources.of(text), order, workers))


def load_counts(path: PathLike) -> CountStore:
    return CountStore.read(path)


class Sources(NamedTuple):
    """Training files. Any container is taken for counts, and refused later if it is not."""

    counted: list[Path]
    texts: list[Path]

    @staticmethod
    def of(paths: PathLike | Iterable[PathLike]) -> Sources:
        sources = Sources([], [])
        for path in listed_paths(paths):
            files = text_files(path)
            counted = list(filter(is_container, files))
            # Counts that were saved beside their own text would silently double it.
            if 0 < len(counted) < len(files):
                raise file_error(counted[0], f"lies among the text of {path}; move it out")
            (sources.counted if counted else sources.texts).extend(files)
        return sources


def count_files(sources: Sources, order: int | None, workers: Workers) -> Counts:
    """The counts of text files and count files together, by default up to the latter's order."""
    stores = list(map(load_counts, sources.counted))
    if order is None:
        order = min((store.order for store in stores), default=DEFAULT_ORDER)
    for path, store in zip(sources.counted, stores):
        if store.order < order:
            raise file_error(path, f"has counts up to order {store.order}; count again for {order}")
    parts = [store.unpack_counts().truncated(order) for store in stores]
    if sources.texts:
        parts.append(count_ngrams(read_corpus(sources.texts), order, workers))
    return parts[0] if len(parts) == 1 else merge_counts(parts)


@kernel
def _count(trie: Array, nodes: Array, keys: Array) -> int:
    """Grow every part of the n-gram by a word at a time, since each gives a longer one its key."""
    for depth in range(len(nodes) - 1):
        for first in range(len(nodes) - depth - 1):
            nodes[first], keys[first] = find_child(trie, depth, nodes[first], keys[first + 1])
            if nodes[first] == NOT_FOUND:
                return 0
    return value_at(sequence_at(trie[len(nodes) - 1, FIRST_VALUE]), nodes[0])
