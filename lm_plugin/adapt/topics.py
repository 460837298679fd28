"""The topic file: how much likelier each topic makes each word. It fits any model by spelling."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.adapt.ratio_codes import LEFT_OUT, StorageChoices, floors_and_scales
from lm_plugin.adapt.settings import Settings
from lm_plugin.base.arrays import Array, offsets_of
from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.sizes import format_size, parse_size
from lm_plugin.models.ratios import Ratios
from lm_plugin.store.container import Contents, read_container
from lm_plugin.store.packed_vocabulary import PackedVocabulary
from lm_plugin.store.stored import Stored
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, Vocabulary

# A word's frequency is stored in a byte, as its negative log in steps of a tenth.
_STEPS_PER_NAT = 10
# A model that knows less than this fraction of the topics' text gets a warning.
_LEAST_OVERLAP = 0.5


class TopicTable(NamedTuple):
    """Unpacked topics. No special word is among their words."""

    words: Sequence[str]
    #: float32 [words, topics]: r_t(w) = P(w | t) / P(w).
    ratios: Array
    #: float32 [topics]: P(t).
    prior: Array
    #: [words]: P(w).
    frequencies: Array


class Topics(Stored):
    """Made by :func:`lm_plugin.train_topics` or :func:`lm_plugin.load_topics`, for a scorer."""

    KIND = "topics"
    VERSION = 1

    def __init__(self, contents: Contents) -> None:
        super().__init__(contents)
        arrays = contents.arrays
        self.vocabulary = PackedVocabulary(contents.part("vocabulary"))
        self.prior: Array = arrays["prior"]
        self.settings = Settings(**contents.meta["settings"])
        rows = {len(arrays[name]) for name in ("levels", "lengths", "frequencies")}
        is_whole = rows == {len(self.vocabulary) - len(SPECIAL_WORDS)} and len(self.prior)
        if not is_whole or arrays["lengths"].sum() != len(arrays["codes"]):
            raise file_error(contents.path, "has parts of unequal length; build it again")

    @staticmethod
    def pack(table: TopicTable, meta: dict[str, Any], size: int | str | None = None) -> Topics:
        """Store every ratio or, to fit a size, those with the most information per byte."""
        choices = StorageChoices(table.ratios, table.prior, table.frequencies)
        if size is None:
            return _packed(table, choices, np.full(len(table.words), len(table.prior)), meta)
        budget = allowance = parse_size(size)
        for attempt in range(64):
            kept = choices.within(allowance)
            topics = _packed(table, choices, kept, meta)
            spare = budget - topics.nbytes
            if spare >= 0 and attempt:
                return topics
            if spare < 0 and allowance <= 0:
                break
            # The vocabulary's bytes were only estimated. Correct for that, with a growing margin.
            allowance = choices.cost(kept) + spare - 8 * 2**attempt
        least = _packed(table, choices, choices.within(0), meta).nbytes
        raise LmPluginError(f"no topics fit in {format_size(budget)}; the least is {least} bytes")

    def unpack(self) -> TopicTable:
        words = list(self.vocabulary)[len(SPECIAL_WORDS) :]
        return TopicTable(words, self._ratios().dense(), self.prior, self._frequencies())

    def shrunk(self, size: int | str) -> Topics:
        """These topics in a smaller file, with no new training.

        Args:
            size: The most that the whole file may take, in bytes or like ``"1MB"``.
        """
        if self.nbytes <= parse_size(size):
            return self
        return Topics.pack(self.unpack(), self.contents.meta, size)

    def with_defaults(
        self, strength: float | None = None, update_rate: float | None = None
    ) -> Topics:
        """The same topics, with other defaults for the scorers that use them.

        Args:
            strength: How far to rescale the model towards the topics, from 0 to 1.
            update_rate: The least weight that each new word has in the topic weights.
        """
        settings = dataclasses.asdict(self.settings.changed(strength, update_rate))
        meta = {**self.contents.meta, "settings": settings}
        return Topics(dataclasses.replace(self.contents, meta=meta, path=None))

    def ratios_for(self, vocabulary: Vocabulary) -> Ratios:
        """The ratios by another vocabulary's ids. Its words that the topics lack have r = 1."""
        words = list(self.vocabulary)[len(SPECIAL_WORDS) :]
        ids, own = vocabulary.ids(words), self._ratios()
        is_known = ids > END
        self._check_overlap(words, is_known, vocabulary)
        ratios = Ratios.fixed(np.ones(len(vocabulary)))
        ratios.coefficients[ids[is_known]] = own.coefficients[is_known]
        ratios.spans[ids[is_known]] = own.spans[is_known]
        return own._replace(coefficients=ratios.coefficients, spans=ratios.spans)

    def characteristic_words(self, count: int = 8) -> list[list[str]]:
        """For each topic, the words with the most √P(w) · r log r.

        With P(w) for √P(w), this would be the word's term in the topic's divergence from the
        corpus, which ranks pronouns first.
        """
        words, ratios, _, frequencies = self.unpack()
        scores = np.sqrt(frequencies, dtype=np.float32) * (ratios * np.log(ratios)).T
        return [[words[i] for i in np.argsort(-row)[:count]] for row in scores]

    def describe(self) -> dict[str, Any]:
        return {
            **super().describe(),
            "topics": len(self.prior),
            "words": len(self.vocabulary) - len(SPECIAL_WORDS),
            **dataclasses.asdict(self.settings),
            "training": self.contents.meta["training"],
            "topic_words": {str(t): " ".join(w) for t, w in enumerate(self.characteristic_words())},
        }

    def _ratios(self) -> Ratios:
        arrays = self.contents.arrays
        offsets = offsets_of(arrays["lengths"]).astype(np.uint32)
        spans = np.stack([offsets[:-1], offsets[1:]], axis=1)
        # Read-only whether mapped or not, so that kernels are compiled once.
        codes = np.frombuffer(arrays["codes"].data.toreadonly(), dtype=np.uint8)
        return Ratios(floors_and_scales(arrays["levels"]), spans, codes, len(self.prior))

    def _frequencies(self) -> Array:
        return np.exp(self.contents.arrays["frequencies"] / -_STEPS_PER_NAT)

    def _check_overlap(self, words: list[str], is_known: Array, vocabulary: Vocabulary) -> None:
        frequencies = self._frequencies()
        if frequencies[is_known].sum() >= _LEAST_OVERLAP * frequencies.sum():
            return
        common = [words[index] for index in np.argsort(-frequencies)[:100]]
        cure = "train them on text in the model's units"
        if any(2 * sum(f(w) in vocabulary for w in common) > len(common) for f in _CASES):
            cure = "they differ in letter case; train them on text in the model's case"
        known = frequencies[is_known].sum() / frequencies.sum()
        warn(f"the model knows only {known:.0%} of the topics' running words; {cure}")


_CASES = (str.lower, str.upper)


def load_topics(path: PathLike) -> Topics:
    """Open a topic file, which is mapped and not read into memory.

    Args:
        path: A file that ``lm-plugin topics`` or ``Topics.save`` wrote, or a model file that
            has topics in it.

    Example:
        >>> lm_plugin.load_topics("books.topics").describe()["topics"]
        4
    """
    contents = read_container(path)
    if contents.kind == "bundle" and "topics" in contents.meta:
        contents = contents.part("topics")
    return Topics.from_contents(contents)


def _packed(
    table: TopicTable, choices: StorageChoices, kept: Array, meta: dict[str, Any]
) -> Topics:
    present = np.flatnonzero(kept != LEFT_OUT)
    row_of = {table.words[row]: row for row in present.tolist()}
    # Only the start of a scorer looks words up here, so one alphabetical run is best.
    vocabulary = Vocabulary(sorted(row_of))
    rows = np.array([row_of[word] for word in sorted(row_of)], dtype=np.int64)
    steps = np.rint(-_STEPS_PER_NAT * np.log(table.frequencies[rows]))
    contents = Contents(Topics.KIND, Topics.VERSION, dict(meta))
    contents.add_part("vocabulary", PackedVocabulary.pack(vocabulary).contents)
    contents.arrays.update(zip(("levels", "lengths", "codes"), choices.coded(rows, kept[rows])))
    contents.arrays["frequencies"] = np.minimum(steps, 255).astype(np.uint8)
    contents.arrays["prior"] = table.prior.astype(np.float32)
    return Topics(contents)
