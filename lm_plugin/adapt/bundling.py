"""Putting a model, its topics and its tuned weights into one file, and taking topics out again."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from lm_plugin.adapt.topics import Topics
from lm_plugin.base.errors import LmPluginError, file_error, unknown_name
from lm_plugin.base.files import PathLike, check_writable
from lm_plugin.models.bundle import SEARCHES, Bundle, StoredWeights
from lm_plugin.models.loading import load
from lm_plugin.models.protocol import StaticModel
from lm_plugin.store.container import is_container
from lm_plugin.store.stored import Stored


def bundle(
    lm: StaticModel,
    topics: Topics | None = None,
    cache: bool | None = None,
    weights: Mapping[str, Any] | None = None,
) -> StaticModel:
    """A model that carries its own adaptation and weights, and saves them in one file.

    A :class:`Scorer` of it adapts with no further arguments. If ``lm`` is such a model already, it
    keeps whatever is not given here.

    Args:
        lm: A model, from :func:`load` or :func:`train`.
        topics: The topics to adapt with.
        cache: Whether to favour the document's recent words too.
        weights: The weights to use where none are given: a :class:`Weights` under the key
            ``"transducer"`` or ``"ctc"``, and :class:`RescoringWeights` under ``"rescoring"``.

    >>> lm, topics = lm_plugin.load("books.lmp"), lm_plugin.load_topics("books.topics")
    >>> tuned = {"ctc": lm_plugin.Weights(lm_scale=0.45, token_bonus=0.8)}
    >>> lm_plugin.bundle(lm, topics, cache=True, weights=tuned).save("adapted.lmp")
    >>> lm_plugin.Scorer(lm_plugin.load("adapted.lmp")).adapts
    True
    """
    if not isinstance(lm, StaticModel):
        raise LmPluginError(f"expected a model, not {lm!r:.60}; see lm_plugin.load")
    if topics is not None and not isinstance(topics, Topics):
        raise LmPluginError(f"expected topics, not {topics!r:.60}; see lm_plugin.load_topics")
    if weights is not None and not isinstance(weights, Mapping):
        raise LmPluginError("say which search the weights are for, like weights={'ctc': weights}")
    stored: StoredWeights = {
        search: _by_name(search, own) for search, own in (weights or {}).items()
    }
    if isinstance(lm, Bundle):
        topics, cache = topics or topics_of(lm), lm.cache if cache is None else cache
        stored = {**lm.weights, **stored}
        lm = lm.static
    return Bundle.of(lm, topics.contents if topics else None, bool(cache), stored)


def topics_of(lm: StaticModel) -> Topics | None:
    """The topics that a model carries, if it has any."""
    if not (isinstance(lm, Bundle) and lm.has_topics):
        return None
    topics = Topics.from_contents(lm.part("topics"))
    topics.origin = topics_of, (lm,)
    return topics


def check_can_store_weights(path: PathLike) -> None:
    """Refuse a file that :func:`store_weights` could not change, before any tuning is done."""
    if not (is_container(path) and isinstance(load(path), Stored)):
        cure = "make a model that can with `lm-plugin compress` or `train`"
        raise file_error(path, f"cannot hold weights; {cure}")
    check_writable(path, cure="copy the model to a folder of your own")


def store_weights(path: PathLike, search: str, weights: Any) -> None:
    """Write a model's file again with these weights in it. Its present readers keep their copy."""
    check_can_store_weights(path)
    bundle(load(path), weights={search: weights}).save(path)


def _by_name(search: str, weights: Any) -> dict[str, float]:
    if search not in SEARCHES:
        raise LmPluginError(unknown_name("kind of search", search, SEARCHES))
    # The two types belong to later layers, so they are told apart by a weight that only one has.
    kind, mark = (
        ("RescoringWeights", "replace") if search == "rescoring" else ("Weights", "ilm_scale")
    )
    if not (dataclasses.is_dataclass(weights) and hasattr(weights, mark)):
        raise LmPluginError(f"the weights for {search} must be an lm_plugin.{kind}(...)")
    return {name: float(value) for name, value in vars(weights).items()}
