"""The decision-tree model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.models.family_parts import unpack_frequencies
from lm_plugin.models.protocol import ModelWithoutUnigrams, Trace
from lm_plugin.models.tree.kernels import Tree, fill_log_probs, fill_normalisers, trace_runs
from lm_plugin.models.tree.packing import unpack_nodes
from lm_plugin.models.tree.shape import ROOT, depths_below, parents_of
from lm_plugin.store.bits import address_of
from lm_plugin.store.container import Contents
from lm_plugin.store.lists import unpack_keys
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.stored import Stored
from lm_plugin.text.vocabulary import BEGIN, END, UNKNOWN

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache

_LEVELS_SHOWN, _WORDS_SHOWN = 4, 6


class TreeModel(Stored, ModelWithoutUnigrams):
    """P(w | h) = P(w | Φ(h)), where Φ(h) is the leaf that the answers about h lead to."""

    KIND = "tree"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        arrays = contents.arrays
        self.vocabulary = PackedVocabulary(contents.part("vocabulary"))
        self.state_width = contents.meta["order"]
        classes = np.zeros(len(self.vocabulary), dtype=np.uint8)
        classes[: len(arrays["word classes"])] = arrays["word classes"]
        lists = (
            address_of(arrays[name]) for name in ("flipped words", "leaf words", "leaf counts")
        )
        self._tree = Tree(unpack_nodes(arrays), classes, *lists)

    def start(self, sentence_start: bool = True) -> Array:
        state = np.array([ROOT, *[UNKNOWN] * (self.state_width - 1)], dtype=np.int64)
        if not sentence_start:
            return state
        return self.advance(state[None], np.array([END], dtype=np.int32), np.arange(2))[1][0]

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        trace = Trace.empty(states, len(words))
        trace_runs(self._tree, trace.states, words, offsets, trace.log_probs, trace.contexts)
        return trace

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        log_probs = np.empty(len(words))
        fill_log_probs(self._tree, states, parents, words, log_probs)
        return log_probs

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        size = len(self.vocabulary)
        uniform = ratios.weighted_sum((np.arange(size) != BEGIN) / (size - 1)).astype(np.float32)

        def normalisers(contexts: Array) -> Array:
            vectors = np.empty((len(contexts), len(uniform)), np.float32)
            total = np.empty(len(uniform))
            fill_normalisers(self._tree, ratios, cache, uniform, contexts, total, vectors)
            return vectors

        return normalisers

    def word_frequencies(self) -> Array:
        return unpack_frequencies(self.contents.arrays["word frequencies"])

    def describe(self) -> dict[str, Any]:
        nodes = self._tree.nodes
        return {
            **super().describe(),
            "order": self.state_width,
            "words": len(self.vocabulary),
            "leaves": len(nodes) // 2 + 1,
            "depth": int(depths_below(parents_of(nodes["distance"])).max()),
            "questions_by_words_back": np.bincount(nodes["distance"])[1:].tolist(),
            "flipped_words": int(nodes["flips_end"].max()),
            "entries": int(nodes["end"][-1]),
            "bits": self.contents.meta["bits"],
            "top": list(self._outline()),
        }

    def word_sets(self) -> Callable[[int], Array]:
        """A function from a node to the mask of the words that its question says yes to."""
        nodes, classes = self._tree[:2]
        offsets = np.append(0, nodes["flips_end"][nodes["distance"] > 0])
        flips = unpack_keys(self.contents.arrays["flipped words"], offsets)

        def word_set(number: int) -> Array:
            node = nodes[number]
            members = (node["first"] <= classes) & (classes < node["last"])
            members[flips[node["flips_begin"] : node["flips_end"]]] ^= True
            return members

        return word_set

    def _outline(self) -> Iterator[str]:
        """The first questions, each with the commonest words of its set that can reach it."""
        word_set, frequencies = self.word_sets(), self.word_frequencies()
        # Histories hold <s> as often as </s> is predicted, and never hold </s>.
        frequencies[[BEGIN, END]] = frequencies[END], -1
        commonest = np.argsort(-frequencies, kind="stable")[:-1]

        def lines(number: int, path: list[str], allowed: dict[int, Array]) -> Iterator[str]:
            distance, yes = (int(self._tree.nodes[number][name]) for name in ("distance", "yes"))
            lead = "  " * len(path) + "".join(path[-1:])
            if not distance:
                yield f"{lead}a leaf"
                return
            possible = allowed.get(distance, commonest)
            inside = word_set(number)[possible]
            shown = " ".join(self.vocabulary[word] for word in possible[inside][:_WORDS_SHOWN])
            more = f" and {inside.sum() - _WORDS_SHOWN:,} more" * bool(inside.sum() > _WORDS_SHOWN)
            yield f"{lead}is the word {distance} back one of {shown}{more}?"
            if len(path) + 1 < _LEVELS_SHOWN:
                yield from lines(yes, [*path, "yes: "], {**allowed, distance: possible[inside]})
                yield from lines(yes + 1, [*path, "no: "], {**allowed, distance: possible[~inside]})

        return lines(ROOT, [], {})
