"""What the scorer, the searches and the reports may ask of a model.

A state is a row of ``state_width`` int64 values, and is plain data: copy it, compare it or send
it to another process. A batch of states is a C-contiguous 2-D array. Nothing here changes its
arguments or checks them; :class:`lm_plugin.Scorer` does the checking.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.vocabulary import END, UNKNOWN, Vocabulary

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache

_ONE_WORD = np.arange(2, dtype=np.int64)


class Model(ABC):
    """Anything that a scorer can drive: a family, an adapted family, or either over tokens."""

    vocabulary: Vocabulary
    state_width: int
    #: How many of a state's last slots outlive the sentence: the document's history.
    history_width: int = 0
    #: The id that ends a sentence.
    end: int = END

    @abstractmethod
    def start(self, sentence_start: bool = True) -> Array:
        """The state after ``<s>``, or else that of an empty context, with no history."""

    @cached_property
    def start_row(self) -> Array:
        """:meth:`start` as a batch of one. Every sentence needs it, so it is made only once."""
        return self.start()[None]

    @cached_property
    def end_word(self) -> str:
        return self.vocabulary[self.end]

    @abstractmethod
    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        """Feed ``words[offsets[i]:offsets[i + 1]]``, which may be empty, to ``states[i]``.

        ``words`` is int32 and ``offsets`` int64. Returns each word's natural log-probability
        (float64) and each run's last state. The state after ``</s>`` is the next sentence's
        start, history included, so a whole document can be one run.
        """

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        """:meth:`advance` by one word, on a state's bytes. Override it only for speed."""
        states = np.frombuffer(bytearray(state), dtype=np.int64)[None]
        log_probs, states = self.advance(states, np.array([word], dtype=np.int32), _ONE_WORD)
        return float(log_probs[0]), states.tobytes()

    def peek(self, states: Array, parents: Array, words: Array) -> Array:
        """The log-probability of ``words[i]`` after ``states[parents[i]]``, with no new state."""
        return self.advance(states[parents], words, np.arange(len(words) + 1, dtype=np.int64))[0]

    def rows(self, states: Array) -> Array:
        """The log-probability of every word after each state, as ``[states, vocabulary]``."""
        words = np.arange(len(self.vocabulary), dtype=np.int32)
        rows = np.empty((len(states), len(words)))
        for index, row in enumerate(rows):
            row[:] = self.peek(states, np.full(len(words), index, dtype=np.int64), words)
        return rows


class Trace(NamedTuple):
    """:meth:`Model.advance`'s results, and the state that each word was predicted from."""

    #: float64 [words]: each word's log-probability.
    log_probs: Array
    #: int64 [runs, state_width]: the state after each run.
    states: Array
    #: int64 [words, state_width]: the state before each word.
    contexts: Array

    @staticmethod
    def empty(states: Array, word_count: int) -> Trace:
        """Arrays for a kernel to fill, with a copy of the states for it to advance."""
        contexts = np.empty((word_count, states.shape[1]), dtype=np.int64)
        return Trace(np.empty(word_count), states.copy(), contexts)


class StaticModel(Model):
    """A model of any family: P(w | h), with no memory beyond the sentence. Topics can adapt any.

    :func:`lm_plugin.load` and :func:`lm_plugin.train` return one, for a :class:`Scorer` to score
    with. Its public members are ``vocabulary``, ``nbytes``, :meth:`save` and :meth:`describe`.
    """

    @abstractmethod
    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        """Like :meth:`advance`, keeping the contexts."""

    @abstractmethod
    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        """A function from contexts to Z(h) = Σ_w r(w) P(w | h), as float32 ``[contexts, topics]``.

        The result is C-contiguous. ``cache`` is this function's alone, to key as it likes.
        """

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What ``lm-plugin info`` prints, with at least ``kind`` and ``bytes``."""

    @cached_property
    def nbytes(self) -> int:
        """The size of its file."""
        return self.describe()["bytes"]

    def save(self, path: PathLike) -> None:
        """Write a file that :func:`lm_plugin.load` opens.

        Args:
            path: The file to write.
        """
        kind = self.describe()["kind"]
        raise file_error(path, f"lm-plugin cannot write a {kind}; copy its file instead")

    def advance(self, states: Array, words: Array, offsets: Array) -> tuple[Array, Array]:
        return self.trace(states, words, offsets)[:2]

    @cached_property
    def unigram_log_probs(self) -> Array:
        """Each word's log-probability where the context tells nothing.

        Unknown words and hotwords are priced from these. An n-gram has them in its empty context.
        """
        return self.rows(self.start(sentence_start=False)[None])[0]

    def word_frequencies(self) -> Array:
        """About how often each word occurs in running text, summing to one."""
        probabilities = np.exp(self.unigram_log_probs, dtype=float)
        return probabilities / probabilities.sum()


class ModelWithoutUnigrams(StaticModel):
    """A family whose empty context holds only what longer ones left over, such as a tree's root.

    That can be far from how often the model predicts a word, so its stored frequencies stand in.
    """

    @abstractmethod
    def word_frequencies(self) -> Array:
        """As they were counted in the training text."""

    @cached_property
    def unigram_log_probs(self) -> Array:
        log_probs = np.log(self.word_frequencies().clip(1e-300))
        # If <unk> was never counted, all that it has is what smoothing left in the empty context.
        smoothed = self.step(self.start(sentence_start=False).tobytes(), UNKNOWN)[0]
        log_probs[UNKNOWN] = max(log_probs[UNKNOWN], smoothed)
        return log_probs
