"""A model of any family whose vocabulary is units, with the segmenter that finds them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import warn
from lm_plugin.models.backoff.budget import TooSmallError, too_small
from lm_plugin.models.loading import load_table, model_of
from lm_plugin.models.protocol import StaticModel, Trace
from lm_plugin.models.ratios import Ratios
from lm_plugin.models.row_cache import RowCache
from lm_plugin.models.target import Target
from lm_plugin.models.units.segmenter import Segmenter
from lm_plugin.ngram.table import BackoffTable
from lm_plugin.store.container import Contents
from lm_plugin.store.stored import Stored
from lm_plugin.text.vocabulary import SPECIAL_WORDS

_SCORES = "unit scores"
# The most that the segmenter adds to a file's header.
_HEADER_BYTES = 128


class UnitModel(Stored, StaticModel):
    """Its ids are units. A :class:`lm_plugin.Scorer` of it takes words, and cuts them itself."""

    KIND = "units"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        arrays = dict(contents.arrays)
        scores = arrays.pop(_SCORES).tolist()
        self.inner = model_of(Contents(**contents.meta["model"], arrays=arrays))
        self.vocabulary, self.state_width = self.inner.vocabulary, self.inner.state_width
        units = list(self.vocabulary)[len(SPECIAL_WORDS) :]
        self.segmenter = Segmenter(dict(zip(units, scores)), contents.meta["merges"])

    @staticmethod
    def build(segmenter: Segmenter, target: Target, make: Callable[[Target], Any]) -> UnitModel:
        """``make`` trains the inner model, for the target less the bytes of the segmenter."""
        size, segmenter_bytes = target.size, 4 * len(segmenter.scores) + _HEADER_BYTES
        rest = replace(target, size=size and max(size - segmenter_bytes, 1), choose_words=False)
        try:
            inner = make(rest).contents
        except TooSmallError as error:
            raise too_small(size or 0, error.smallest + segmenter_bytes) from None
        units = list(model_of(inner).vocabulary)[len(SPECIAL_WORDS) :]
        scores = np.array([segmenter.scores[unit] for unit in units], dtype=np.float32)
        model = {"kind": inner.kind, "version": inner.version, "meta": inner.meta}
        meta = {"model": model, "merges": segmenter.merges}
        arrays = {**inner.arrays, _SCORES: scores}
        return UnitModel(Contents(UnitModel.KIND, UnitModel.VERSION, meta, arrays))

    def start(self, sentence_start: bool = True) -> Array:
        return self.inner.start(sentence_start)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        return self.inner.trace(states, words, offsets)

    def rows(self, states: Array) -> Array:
        return self.inner.rows(states)

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        return self.inner.normalisers(ratios, cache)

    @cached_property
    def unigram_log_probs(self) -> Array:
        return self.inner.unigram_log_probs

    def word_frequencies(self) -> Array:
        return self.inner.word_frequencies()

    def unpack(self) -> BackoffTable:
        table = load_table(self.inner)
        warn(
            "the result's words are units, and it has no segmenter; give it text that is cut alike"
        )
        return table

    def describe(self) -> dict[str, Any]:
        assert isinstance(self.inner, Stored)
        facts = self.inner.describe()
        facts.pop("words", None)
        units = {"family": facts["kind"], "units": len(self.segmenter.scores)}
        return {**facts, **super().describe(), **units}
