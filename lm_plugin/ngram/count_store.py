"""Counts kept compactly and read in place, after Wessel, Ortmanns and Ney.

The paper sorts n-grams into arrays by the size of their counts, so that those seen once need no
count at all. Our variable-length code has the same effect: a count of one takes only the few bits
that name its size class.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array, index_type
from lm_plugin.base.blocks import blockwise
from lm_plugin.base.cluster import Workers, connect
from lm_plugin.base.cores import limited_threads
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.base.scratch import bounded_memory
from lm_plugin.jit.compiled import kernel
from lm_plugin.ngram.counts import DEFAULT_ORDER, Counts, check_order, count_ngrams
from lm_plugin.ngram.discounting import DISCOUNTINGS
from lm_plugin.ngram.merging import merge_counts
from lm_plugin.ngram.packing import pack_ngrams, unpack_ngrams
from lm_plugin.store.container import Contents, is_container
from lm_plugin.store.lists import NOT_FOUND
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.sequence import pack_sequence, sequence_at, unpack_sequence, value_at
from lm_plugin.store.stored import Stored
from lm_plugin.store.trie import FIRST_VALUE, address_table, array_name, find_child
from lm_plugin.text.corpus import corpus_of
from lm_plugin.text.inputs import Inputs, Source, Text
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
        meta: dict[str, Any] = {"ngrams": list(map(len, counts.ngram_set.levels)), "spectra": {}}
        contents = Contents(CountStore.KIND, CountStore.VERSION, meta)
        contents.add_part("vocabulary", PackedVocabulary.pack(counts.vocabulary).contents)
        contents.arrays.update(pack_ngrams(counts.ngram_set))
        for depth, values in enumerate(counts.counts):
            contents.arrays[array_name("counts", depth)] = pack_sequence(values)
        for column, kind in {kind.LOWER_COUNTS: kind for kind in DISCOUNTINGS.values()}.items():
            meta["spectra"][column] = kind.count_histograms(counts)
            for depth in range(counts.order - 1 if column != "counts" else 0):
                packed = pack_sequence(kind.adjusted(counts, depth))
                contents.arrays[array_name(column, depth)] = packed
        return CountStore(contents)

    def unpack_counts(self) -> Counts:
        arrays = self.contents.arrays
        counts = [unpack_sequence(arrays[array_name("counts", d)]) for d in range(self.order)]
        narrow = index_type(int(counts[0].max()))
        counts[1:] = [blockwise(lambda c: c.astype(narrow), values) for values in counts[1:]]
        return Counts(unpack_ngrams(self.vocabulary, arrays, self.order), counts)

    def count(self, ngram: str | Sequence[str]) -> int:
        """How often some words occur together. Sentences have ``<s>`` and ``</s>`` around them.

        Args:
            ngram: The words, as a list or as one string, up to the order of the counts.
        """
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
    text: Text,
    *,
    order: int | None = None,
    ids: bool = False,
    skip_bad: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
) -> CountStore:
    """Count the n-grams of a text once, so that many models can be trained from the counts.

    Args:
        text: A file with a sentence a line, a NeMo or Lhotse manifest, a folder, ``-`` for
            standard input or :class:`Sentences` in memory; or a list of those. The counts of any
            count files among them are added in.
        order: The longest n-gram. The default is 3, or the lowest order of the count files.
        ids: Each line has an utterance id, as in Kaldi's ``text``.
        skip_bad: Leave out the files that cannot be read, with a warning, rather than stop.
        memory: Keep the process under this size, like ``"4GB"``, by spilling to ``TMPDIR``.
        threads: The most cores to use. By default, all.
        scheduler: The address of a Dask cluster to count on.

    Example:
        >>> counts = lm_plugin.count(lm_plugin.Sentences(["THE FERRY LEFT", "THE QUAY"]))
        >>> counts.count("<s> THE"), counts.count("THE FERRY LEFT")
        (2, 1)
    """
    if order is not None:
        check_order(order)
    with limited_threads(threads), bounded_memory(memory), connect(scheduler) as workers:
        return CountStore.pack(count_inputs(Inputs(text, ids, skip_bad), order, workers))


def load_counts(path: PathLike) -> CountStore:
    """Open a count file, which is mapped and not read into memory.

    Args:
        path: A file that ``lm-plugin count`` or ``CountStore.save`` wrote.

    Example:
        >>> lm_plugin.count("books.txt", order=2).save("books.counts")
        >>> lm_plugin.load_counts("books.counts").order
        2
    """
    return CountStore.read(path)


def count_files_among(inputs: Inputs) -> list[Path]:
    """Any file in our own format is taken for counts here, and refused later if it is not."""

    def is_ours(source: Source) -> bool:
        # A file that cannot be opened is left to the text reader, which names all such at once.
        return isinstance(source, Path) and os.access(source, os.R_OK) and is_container(source)

    found = dict.fromkeys(filter(is_ours, inputs.sources))
    for folder, files in inputs.folders.items():
        counted = [file for file in files if file in found]
        # Counts that were saved beside their own text would silently double it.
        if 0 < len(counted) < len(files):
            raise file_error(counted[0], f"lies among the text of {folder}; move it out")
    return [source for source in inputs.sources if isinstance(source, Path) and source in found]


def count_inputs(inputs: Inputs, order: int | None, workers: Workers) -> Counts:
    """The counts of texts and count files together, by default up to the latter's order."""
    paths = count_files_among(inputs)
    stores = list(map(load_counts, paths))
    if order is None:
        order = min((store.order for store in stores), default=DEFAULT_ORDER)
    for path, store in zip(paths, stores):
        if store.order < order:
            raise file_error(path, f"has counts up to order {store.order}; count again for {order}")
    inputs.sources = [source for source in inputs.sources if source not in paths]
    parts = []
    if inputs.sources:
        parts.append(count_ngrams(corpus_of(inputs), order, workers))
    else:
        inputs.settle(has_good_source=bool(stores))
    parts += [store.unpack_counts().truncated(order) for store in stores]
    return parts[0] if len(parts) == 1 else merge_counts(parts)


@kernel
def _count(trie: Array, nodes: Array, keys: Array) -> int:
    """Look up the n-gram whose word ids fill both ``nodes`` and ``keys``, which are overwritten.

    The trie keys an n-gram by the rank of its suffix, so all the bigrams in it are found first,
    then all the trigrams, and so on.
    """
    for depth in range(len(nodes) - 1):
        for first in range(len(nodes) - depth - 1):
            nodes[first], keys[first] = find_child(trie, depth, nodes[first], keys[first + 1])
            if nodes[first] == NOT_FOUND:
                return 0
    return value_at(sequence_at(trie[len(nodes) - 1, FIRST_VALUE]), nodes[0])
