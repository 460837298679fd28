"""Models of any families, interpolated as they score."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError
from lm_plugin.models.bundle import static_part
from lm_plugin.models.loading import model_of
from lm_plugin.models.protocol import StaticModel, Trace
from lm_plugin.ngram.mixing import joint_vocabulary
from lm_plugin.store.container import Contents
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.stored import Stored
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import BEGIN, UNKNOWN, Vocabulary

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache

_VOCABULARY = "vocabulary"


class _Member(NamedTuple):
    """For each of the mixture's words: the model's own id, and log λ, or −∞ if it has none."""

    model: Any
    weight: float
    slots: slice
    own_ids: Array
    log_weights: Array

    def states(self, whole: Array) -> Array:
        return whole[:, self.slots].copy()


class Mixture(Stored, StaticModel):
    """P(w | h) = Σ_i λ_i P_i(w | h), exactly. A state is the members' states side by side.

    A member gives no probability to a word that it lacks, and takes it for ``<unk>`` in a history.
    """

    KIND = "mixture"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        self.vocabulary = PackedVocabulary(contents.part(_VOCABULARY))
        self.weights: list[float] = contents.meta["weights"]
        parts = [contents.part(_name(index)) for index in range(len(self.weights))]
        borrows = [_VOCABULARY not in part.meta for part in parts]
        self.models = [model_of(self._whole(part)) for part in parts]
        edges = offsets_of([model.state_width for model in self.models]).tolist()
        self.state_width = edges[-1]
        self._members = []
        for index, (model, weight) in enumerate(zip(self.models, self.weights)):
            every = np.arange(len(self.vocabulary), dtype=np.int32)
            own_ids = every if borrows[index] else model.vocabulary.ids(self.vocabulary)
            log_weights = np.where(
                (own_ids == UNKNOWN) & (every != UNKNOWN), -np.inf, np.log(weight)
            )
            slots = slice(edges[index], edges[index + 1])
            self._members.append(_Member(model, weight, slots, own_ids, log_weights))

    @staticmethod
    def of(models: Sequence[Any], weights: Array) -> Mixture:
        """``weights`` are above zero, and sum to one. Words that members share are stored once."""
        spellings = [list(model.vocabulary) for model in models]
        words = max(spellings, key=len)
        vocabulary = Vocabulary(words)
        if not all(map(set(words).issuperset, spellings)):
            frequencies = [model.word_frequencies() for model in models]
            vocabulary = joint_vocabulary([m.vocabulary for m in models], frequencies, weights)
        contents = Contents(Mixture.KIND, Mixture.VERSION, {"weights": list(map(float, weights))})
        contents.add_part(_VOCABULARY, PackedVocabulary.pack(vocabulary).contents)
        for index, (model, own) in enumerate(zip(models, spellings)):
            part = _wordless(model.contents) if own == list(vocabulary) else model.contents
            contents.add_part(_name(index), part)
        return Mixture(contents)

    def start(self, sentence_start: bool = True) -> Array:
        return np.concatenate([model.start(sentence_start) for model in self.models])

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        log_probs, lasts, contexts = zip(
            *(m.model.trace(m.states(states), m.own_ids[words], offsets) for m in self._members)
        )
        return Trace(self._mixed(log_probs, words), np.hstack(lasts), np.hstack(contexts))

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        each = [m.model.peek(m.states(states), parents, m.own_ids[words]) for m in self._members]
        return self._mixed(each, words)

    def rows(self, states: Array) -> Array:
        each = [m.model.rows(m.states(states))[:, m.own_ids] for m in self._members]
        return self._mixed(each, slice(None))

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        """Z(h) = Σ_i λ_i Z_i(h)."""
        functions = [
            model.normalisers(
                ratios._replace(coefficients=ratios.coefficients[ids], spans=ratios.spans[ids]),
                own_cache,
            )
            for model, ids, own_cache in zip(
                self.models, self._joint_ids(), cache.split(len(self.models))
            )
        ]

        def normalisers(contexts: Array) -> Array:
            terms = [m.weight * z(m.states(contexts)) for m, z in zip(self._members, functions)]
            return sum(terms[1:], terms[0])

        return normalisers

    @cached_property
    def unigram_log_probs(self) -> Array:
        each = [m.model.unigram_log_probs[m.own_ids] for m in self._members]
        return self._mixed(each, slice(None))

    def word_frequencies(self) -> Array:
        frequencies = np.zeros(len(self.vocabulary))
        for member, ids in zip(self._members, self._joint_ids()):
            frequencies[ids] += member.weight * member.model.word_frequencies()
        return frequencies

    def describe(self) -> dict[str, Any]:
        return {
            **super().describe(),
            "words": len(self.vocabulary),
            "members": [member.model.KIND for member in self._members],
            "weights": self.weights,
        }

    def _mixed(self, log_probs: Sequence[Array], words: Array | slice) -> Array:
        terms = [own + m.log_weights[words] for m, own in zip(self._members, log_probs)]
        return np.logaddexp.reduce(terms)

    def _joint_ids(self) -> Iterator[Array]:
        """For each member, the mixture's id of each of its words."""
        for member in self._members:
            known = np.flatnonzero(member.log_weights > -np.inf)
            yield known[np.argsort(member.own_ids[known])]

    def _whole(self, part: Contents) -> Contents:
        """A member's contents, with the mixture's vocabulary if it has none of its own."""
        whole = Contents(part.kind, part.version, dict(part.meta), part.arrays, self.contents.path)
        if _VOCABULARY not in whole.meta:
            whole.add_part(_VOCABULARY, self.contents.part(_VOCABULARY))
        return whole


def word_probabilities(model: StaticModel, text: Corpus) -> Array:
    """P(w | h) at each place in ``text``, or 0 for ``<s>`` and for a word that the model lacks."""
    ids = model.vocabulary.ids(text.vocabulary)[text.ids]
    words, probabilities = ids[ids != BEGIN], np.zeros(len(ids))
    log_probs = model.advance(model.start()[None], words, np.array([0, len(words)]))[0]
    probabilities[ids != BEGIN] = np.exp(log_probs) * (words != UNKNOWN)
    return probabilities


def _name(index: int) -> str:
    return f"model {index + 1}"


def checked_member(model: StaticModel) -> StaticModel:
    model = static_part(model, "a mixture")
    if hasattr(model, "segmenter"):
        raise LmPluginError(
            "a model of morphs or pieces cannot be mixed; train one on all the text"
        )
    if not isinstance(model, Stored):
        raise LmPluginError(
            "counts and KenLM binaries cannot be mixed; give a model or an ARPA file"
        )
    return model


def _wordless(part: Contents) -> Contents:
    meta = {name: value for name, value in part.meta.items() if name != _VOCABULARY}
    arrays = {k: v for k, v in part.arrays.items() if not k.startswith(f"{_VOCABULARY}/")}
    return Contents(part.kind, part.version, meta, arrays)
