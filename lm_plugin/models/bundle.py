"""One file for a static model, the way to adapt it and its tuned weights."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.sizes import format_size
from lm_plugin.models.loading import load_table, model_of
from lm_plugin.models.protocol import StaticModel, Trace
from lm_plugin.store.container import Contents
from lm_plugin.store.stored import Stored

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache
    from lm_plugin.ngram.table import BackoffTable

#: The kinds of search that a file can hold weights for. Each kind needs its own.
SEARCHES = ("transducer", "ctc", "rescoring")
#: For some of :data:`SEARCHES`, each weight's value by name.
StoredWeights = Mapping[str, Mapping[str, float]]


class Bundle(Stored, StaticModel):
    """A :class:`lm_plugin.Scorer` takes it apart, and adapts ``static`` as the file says.

    As a model in its own right it is ``static``. Whatever makes another model out of it goes
    through :func:`static_part`, so that the topics are never dropped in silence.
    """

    KIND = "bundle"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        self.static = model_of(self.part("model"))
        assert isinstance(self.static, Stored)
        self.static.origin = getattr, (self, "static")
        self.vocabulary, self.state_width = self.static.vocabulary, self.static.state_width
        self.has_topics = "topics" in contents.meta
        self.cache: bool = contents.meta["cache"]
        self.weights: StoredWeights = contents.meta["weights"]

    @staticmethod
    def of(
        static: StaticModel, topics: Contents | None, cache: bool, weights: StoredWeights
    ) -> Bundle:
        if not isinstance(static, Stored):
            cure = "give a model from `lm-plugin train` or `compress`"
            raise LmPluginError(f"counts and KenLM binaries cannot hold topics or weights; {cure}")
        contents = Contents(Bundle.KIND, Bundle.VERSION, {"cache": cache, "weights": dict(weights)})
        contents.add_part("model", static.contents)
        if topics is not None:
            contents.add_part("topics", topics)
        return Bundle(contents)

    def part(self, name: str) -> Contents:
        """The contents of ``"model"`` or ``"topics"``. Errors about them name this file."""
        part = self.contents.part(name)
        part.path = self.contents.path
        return part

    @property
    def adaptation(self) -> str:
        """``"topics"``, ``"cache"``, ``"topics and cache"``, or nothing if it only has weights."""
        return " and ".join(["topics"] * self.has_topics + ["cache"] * self.cache)

    def unpack(self) -> BackoffTable:
        result = "a table of n-grams"
        return load_table(without_tree(static_part(self, result), result))

    def describe(self) -> dict[str, Any]:
        static, own = self.static.describe(), super().describe()
        parts = {name: size for name, size in static["bytes_by_part"].items() if name != "header"}
        facts = {**static, **own, "family": static.get("family", static["kind"])}
        facts["adaptation"] = self.adaptation or None
        if self.has_topics:
            topics = self.part("topics")
            parts["topics"] = own["bytes_by_part"]["topics"]
            facts.update(topics=len(topics.arrays["prior"]), **topics.meta["settings"])
        facts["stored_weights"] = self.weights or None
        facts["bytes_by_part"] = {**parts, "header": own["bytes"] - sum(parts.values())}
        return facts

    def start(self, sentence_start: bool = True) -> Array:
        return self.static.start(sentence_start)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        return self.static.trace(states, words, offsets)

    def rows(self, states: Array) -> Array:
        return self.static.rows(states)

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        return self.static.normalisers(ratios, cache)

    @cached_property
    def unigram_log_probs(self) -> Array:
        return self.static.unigram_log_probs

    def word_frequencies(self) -> Array:
        return self.static.word_frequencies()


def tree_and_ngram(static: StaticModel) -> tuple[StaticModel | None, StaticModel]:
    """The members of a mixture such as ``train --adapt`` makes; or no tree, and any other model."""
    members = getattr(static, "models", [])
    if [member.KIND for member in members] == ["tree", "backoff"]:
        return members[0], members[1]
    return None, static


def without_tree(static: StaticModel, result: str) -> StaticModel:
    """A bundle's static model as n-grams alone. ``result`` names what is being made of them."""
    tree, ngram = tree_and_ngram(static)
    if tree is not None:
        lost = f"{format_size(tree.nbytes)} of the model is a decision tree, which {result} loses"
        warn(f"{lost}; a model that is trained without --adapt has more n-grams for its size")
    return ngram


def static_part(model: StaticModel, result: str | None = None) -> StaticModel:
    """A bundle's static model, or any other model as it is.

    ``result`` names what is being made, for a warning that it will not adapt. Leave it out only
    where the user has asked for the static model.
    """
    if not isinstance(model, Bundle):
        return model
    if result and model.adaptation:
        place = model.contents.path or "the model"
        warn(f"{place} adapts with its {model.adaptation}, which {result} cannot hold and loses")
    return model.static
