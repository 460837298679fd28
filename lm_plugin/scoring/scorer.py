"""The one interface that decoders call, whatever the model."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, final

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike
from lm_plugin.base.threads import thread_map
from lm_plugin.models.bundle import Bundle, StoredWeights
from lm_plugin.models.protocol import Model, StaticModel
from lm_plugin.models.units.model import UnitModel
from lm_plugin.scoring.history import History
from lm_plugin.scoring.over_words import WordsOfUnits
from lm_plugin.scoring.sentences import Sentence, encode, encode_one, id_function
from lm_plugin.scoring.tensors import as_array, like
from lm_plugin.text.documents import sentence_words
from lm_plugin.text.tokens.table import Tokens, token_table
from lm_plugin.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from lm_plugin.adapt.model import AdaptedModel
    from lm_plugin.adapt.topics import Topics

State = bytes
AnyWeights = TypeVar("AnyWeights")

_WORDS_PER_TASK = 1 << 14


@final
class Scorer:
    """Scores words in natural logs, with or without adaptation. Safe to share between threads.

    A state is immutable and hashable. A batch of states is a 2-D integer array, a state a row;
    batch methods return torch tensors when they are given one. Fusion weights belong to the
    search, so every score here is a plain log-probability.

    Args:
        lm: A model, from :func:`load` or :func:`train`. One that was trained with ``adapt=True``
            brings its own ``topics`` and ``cache``, which the arguments override.
        topics: Topics to adapt with, word by word, from :func:`load_topics`.
        cache: Whether to favour the document's recent words and pairs of words.
        static: Do not adapt, even if the model brings topics or a cache.
        unigram: Fixed word counts to rescale the model to, as a mapping or its file. They take
            the place of topics.
        strength: How far topics or ``unigram`` rescale the model, from 0 to 1. The default is the
            one in the topics' file.
        update_rate: The least weight that each new word has in the document's topic weights.
            The default is the one in the topics' file.
        normaliser_memory: A bound, like ``"70MB"``, on the cache of normalisers. It changes the
            speed and never a score.

    >>> lm, topics = lm_plugin.load("books.lmp"), lm_plugin.load_topics("books.topics")
    >>> scorer = lm_plugin.Scorer(lm, topics=topics)
    >>> log_prob, state = scorer.step(scorer.start(), "THE")
    >>> abs(log_prob + scorer.finish(state) - scorer.score("THE")) < 1e-6
    True
    >>> history = scorer.read("THE FERRY LEFT THE QUAY")
    >>> scorer.score_batch(["THE FERRY LEFT", "AT DAWN"], [history, None]).shape
    (2,)
    """

    def __init__(
        self,
        lm: Model,
        topics: Topics | None = None,
        cache: bool | None = None,
        *,
        static: bool = False,
        unigram: PathLike | Mapping[str, float] | None = None,
        strength: float | None = None,
        update_rate: float | None = None,
        normaliser_memory: int | str | None = None,
    ) -> None:
        if not isinstance(lm, StaticModel):
            raise LmPluginError(f"Scorer needs a model, not {lm!r}; see lm_plugin.load")
        if static and (topics is not None or cache or unigram is not None):
            raise LmPluginError("a static scorer takes no topics, cache or unigram; leave one out")
        #: The weights that the model's file holds, by kind of search, as that search's defaults.
        self.stored_weights: StoredWeights = {}
        if isinstance(lm, Bundle):
            from lm_plugin.adapt.bundling import topics_of

            if not static:
                topics = topics_of(lm) if topics is None and unigram is None else topics
                cache = lm.cache if cache is None else cache
            self.stored_weights = lm.weights
            lm = lm.static
        if topics is None and update_rate is not None:
            raise LmPluginError("only topics have an update rate; give topics, or leave it out")
        if topics is None and unigram is None and strength is not None:
            raise LmPluginError("only topics or a unigram have a strength; give one of them")
        #: The static model, and the topics that adapt it.
        self.lm, self.topics = lm, topics
        self._adapted: AdaptedModel | None = None
        if topics is not None or cache or unigram is not None:
            from lm_plugin.adapt import model

            self._adapted = model.AdaptedModel(
                lm,
                topics,
                bool(cache),
                unigram=unigram,
                strength=strength,
                update_rate=update_rate,
                normaliser_memory=normaliser_memory,
            )
        self._word_model: Model = self._adapted or lm
        if isinstance(lm, UnitModel):
            self._word_model = WordsOfUnits(self._word_model, lm.segmenter)
        self._use(self._word_model)

    def _use(self, model: Model) -> None:
        self._model, self._state_bytes = model, 8 * model.state_width
        # Looking these up at each call would cost a tenth of a step. They load when first needed.
        self._id_of: Callable[[str], int] | None = None
        self._step: Callable[[State, int], tuple[float, State]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_id_of": None, "_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._use(self._model)

    def over_tokens(
        self,
        tokens: Tokens,
        spellings: PathLike | Mapping[str, str] | None = None,
        *,
        blank: int | None = None,
    ) -> Scorer:
        """A scorer of the same model whose ids are those of an acoustic model's tokens.

        Args:
            tokens: The token table, as a file, a list, a dict or a tokenizer.
            spellings: Words that the acoustic model spells otherwise than the LM, as a mapping
                like ``{"MR": "MISTER"}`` or its file.
            blank: The id of the blank, if the table does not name it.

        >>> scorer = lm_plugin.Scorer(lm_plugin.load("books.lmp"))
        >>> tokens = scorer.over_tokens("tokens.txt")
        >>> abs(tokens.score(["▁THE", "▁FER", "RY"]) - scorer.score("THE FERRY")) < 1e-4
        True
        """
        from lm_plugin.scoring.over_tokens import model_over_tokens

        table = token_table(tokens, blank)
        scorer = copy.copy(self)
        scorer._use(model_over_tokens(self._word_model, self.lm, table, spellings))
        return scorer

    @property
    def vocabulary(self) -> Vocabulary:
        """The words, or tokens, that ids and the columns of a row stand for."""
        return self._model.vocabulary

    @property
    def end(self) -> int:
        """The id of the end of sentence."""
        return self._model.end

    @property
    def adapts(self) -> bool:
        """Whether scores depend on a document's earlier sentences."""
        return self._model.history_width > 0

    # One hypothesis at a time

    def start(self, history: History | None = None, *, sentence_start: bool = True) -> State:
        """The state before a sentence's first word.

        Args:
            history: The document so far, from :meth:`history` or :meth:`read`. By default, none.
            sentence_start: False gives the state of an empty context, and not that after ``<s>``.
        """
        return self._starts(self._model, [history], sentence_start).tobytes()

    def step(self, state: State, word: str | int) -> tuple[float, State]:
        """The log-probability of a word, and the state after it.

        Args:
            state: A state of this scorer, from :meth:`start` or :meth:`step`.
            word: The word, or its id. An unknown word is scored as ``<unk>``.
        """
        if isinstance(word, str):
            if self._id_of is None:
                self._id_of = id_function(self._model)
            word = self._id_of(word)
        elif not 0 <= (word := operator.index(word)) < len(self._model.vocabulary):
            raise self._id_error(word)
        if len(state) != self._state_bytes:
            raise _foreign_state()
        if self._step is None:
            self._step = self._model.step
        return self._step(state, word)

    def finish(self, state: State) -> float:
        """The log-probability of the end of sentence.

        Args:
            state: A state of this scorer, from :meth:`start` or :meth:`step`.
        """
        return self.step(state, self.end)[0]

    def row(self, state: State) -> Array:
        """The log-probability of every entry of :attr:`vocabulary`.

        Args:
            state: A state of this scorer, from :meth:`start` or :meth:`step`.
        """
        return self.row_batch(np.frombuffer(state, dtype=np.int64)[None])[0]

    def score(self, sentence: Sentence, history: History | None = None) -> float:
        """The log-probability of a whole sentence, its end included.

        Args:
            sentence: Text, which is split at white space, or a list of words.
            history: The document so far, from :meth:`history` or :meth:`read`. By default, none.
        """
        model = self._model
        words = encode_one(model, sentence)
        start = model.start_row if history is None else self.start_batch([history])
        return sum(model.advance(start, words, np.array((0, len(words))))[0].tolist())

    # The document

    def history(self, state: State) -> History:
        """What to :meth:`start` the next utterance from.

        Args:
            state: The last state of the hypothesis that was chosen.
        """
        return self._history_in(self.step(state, self.end)[1])

    def read(self, text: str | Iterable[Sentence], history: History | None = None) -> History:
        """The history after reading some text.

        Args:
            text: A string with a sentence a line, or a list of sentences.
            history: The history before that text. By default, none.
        """
        model = self._word_model
        lines = [s for s in text.splitlines() if s.strip()] if isinstance(text, str) else text
        split = [sentence_words(line) if isinstance(line, str) else line for line in lines]
        words, offsets = encode(model, split)
        states = model.advance(self._starts(model, [history]), words, offsets[[0, -1]])[1]
        return self._history_in(states.tobytes())

    def mixture(self, state: State) -> Array:
        """The topic weights: how much of the recent text each topic explains, summing to one.

        Args:
            state: A state of this scorer, from :meth:`start` or :meth:`step`.
        """
        row = self._states(np.frombuffer(state, dtype=np.int64)[None])[0]
        return self._adapted.topic_weights(row) if self._adapted else np.ones(1, dtype=np.float32)

    def statistics(self) -> dict[str, float]:
        """Hits, misses and size of the cache of normalisers; nothing for a static scorer."""
        return self._adapted.normaliser_cache.statistics() if self._adapted else {}

    # Batches

    def start_batch(self, histories: int | Sequence[History | None]) -> Array:
        """A batch of start states.

        Args:
            histories: A history or None for each state, or the number of states.
        """
        listed = [None] * histories if isinstance(histories, (int, np.integer)) else histories
        return self._starts(self._model, listed)

    def step_batch(self, states: Any, ids: Any) -> tuple[Any, Any]:
        """The log-probabilities and the next states, as :meth:`step` gives for one.

        Args:
            states: A batch of states, from :meth:`start_batch` or :meth:`step_batch`.
            ids: A word's id for each state.
        """
        rows = self._states(states)
        offsets = np.arange(len(rows) + 1, dtype=np.int64)
        log_probs, rows = self._model.advance(rows, self._ids(ids, len(rows)), offsets)
        return like(log_probs, states, ids), like(rows, states, ids)

    def peek_batch(self, states: Any, parents: Any, ids: Any) -> Any:
        """The log-probability of ``ids[i]`` after ``states[parents[i]]``, making no new states.

        Args:
            states: A batch of states, from :meth:`start_batch` or :meth:`step_batch`.
            parents: For each candidate, the row of ``states`` that it follows.
            ids: Each candidate's word id.
        """
        rows = self._states(states)
        indices = np.array(as_array(parents), dtype=np.int64).reshape(-1)
        if len(indices) and indices.view(np.uint64).max() >= len(rows):
            raise LmPluginError(f"parents must index the {len(rows)} states")
        return like(self._model.peek(rows, indices, self._ids(ids, len(indices))), states, ids)

    def finish_batch(self, states: Any) -> Any:
        """The log-probability of the end of sentence after each state.

        Args:
            states: A batch of states, from :meth:`start_batch` or :meth:`step_batch`.
        """
        count = len(states)
        return self.peek_batch(states, np.arange(count), np.full(count, self.end))

    def row_batch(self, states: Any) -> Any:
        """The log-probability of every id after each state, as ``[states, vocabulary]``.

        Args:
            states: A batch of states, from :meth:`start_batch` or :meth:`step_batch`.
        """
        return like(self._model.rows(self._states(states)), states)

    def score_ids(self, ids: Any, offsets: Any, states: Any = None, threads: int | None = 1) -> Any:
        """Each id's log-probability, where ``ids[offsets[i]:offsets[i + 1]]`` follow ``states[i]``.

        No end of sentence is added. After :attr:`end` the next sentence starts, with the history
        so far, so a run can be a whole document.

        Args:
            ids: The ids of all the runs, end to end.
            offsets: Where each run begins, and then where the last one ends.
            states: The state before each run. By default, that of a sentence's start.
            threads: The most cores to use. None uses them all.
        """
        bounds = np.array(as_array(offsets), dtype=np.int64).reshape(-1)
        if not len(bounds) or bounds[0] != 0 or (bounds[1:] < bounds[:-1]).any():
            raise LmPluginError("offsets must rise from 0 to the number of ids")
        words, runs = self._ids(ids, bounds[-1]), len(bounds) - 1
        rows = None if states is None else self._states(states)
        if rows is not None and len(rows) != runs:
            raise LmPluginError(f"{runs} runs of ids need as many states, not {len(rows)}")
        start = self.start_batch(1)

        def score_runs(task: tuple[int, int]) -> Array:
            first, last = task
            starts = start.repeat(last - first, axis=0) if rows is None else rows[first:last]
            task_words = words[bounds[first] : bounds[last]]
            task_offsets = bounds[first : last + 1] - bounds[first]
            return self._model.advance(starts, task_words, task_offsets)[0]

        cuts = np.searchsorted(bounds, np.arange(0, len(words), _WORDS_PER_TASK))
        edges = sorted({*cuts.tolist(), runs})
        pieces = thread_map(score_runs, zip(edges, edges[1:]), threads)
        return like(np.concatenate([np.empty(0), *pieces]), ids, states)

    def score_batch(
        self,
        sentences: Iterable[Sentence],
        histories: Sequence[History | None] | None = None,
        threads: int | None = 1,
    ) -> Array:
        """:meth:`score` of each sentence, and much quicker than a call for each.

        Args:
            sentences: Each is text, or a list of words.
            histories: A history or None for each sentence.
            threads: The most cores to use. None uses them all.
        """
        if isinstance(sentences, str):
            raise LmPluginError("score_batch takes a list of sentences; for one, use score")
        words, offsets = encode(self._model, sentences)
        states = None if histories is None else self.start_batch(histories)
        return np.add.reduceat(self.score_ids(words, offsets, states, threads), offsets[:-1])

    def _starts(
        self, model: Model, histories: Sequence[History | None], sentence_start: bool = True
    ) -> Array:
        start = model.start_row if sentence_start else model.start(sentence_start)[None]
        states = start.repeat(len(histories), axis=0)
        for row, history in enumerate(histories):
            if history is None:
                continue
            if not isinstance(history, History):
                raise LmPluginError(f"expected a History, not {history!r:.40}; see Scorer.read")
            if history.data:
                kind = self._adapted.history_kind if self._adapted else ""
                if history.kind != kind or len(history.data) != 8 * model.history_width:
                    cause = "its topics, its use of the cache or its vocabulary differ"
                    raise LmPluginError(f"that history is another scorer's: {cause}")
                states[row, -model.history_width :] = np.frombuffer(history.data, dtype=np.int64)
        return states

    def _history_in(self, state: State) -> History:
        if not (self._adapted and self.adapts):
            return History()
        return History(state[-8 * self._adapted.history_width :], self._adapted.history_kind)

    def _states(self, states: Any) -> Array:
        rows = as_array(states)
        if rows.dtype != np.int64 or rows.shape[1:] != (self._model.state_width,):
            raise _foreign_state()
        return rows if rows.flags.carray else rows.copy()

    def _ids(self, ids: Any, count: int) -> Array:
        words = as_array(ids)
        if words.shape != (count,) or (count and words.dtype.kind not in "iu"):
            raise LmPluginError(f"expected {count} integer ids, not {words.dtype}{words.shape}")
        unsigned = words.astype(np.uint64)
        if count and unsigned.max() >= len(self.vocabulary):
            raise self._id_error(words[unsigned.argmax()])
        return words.astype(np.int32)

    def _id_error(self, word: int) -> LmPluginError:
        cure = "for an acoustic model's token ids, use scorer.over_tokens with its tokens.txt"
        return LmPluginError(f"id {word} is outside the {len(self.vocabulary)} known; {cure}")


def model_of(scorer: Scorer) -> Model:
    """For our own searches, whose states and ids need no checking at every frame."""
    return scorer._model


def checked_scorer(scorer: object) -> Scorer:
    """Refuse anything else, such as a bare model, where a public function needs a scorer."""
    if not isinstance(scorer, Scorer):
        cure = "make one with lm_plugin.Scorer(lm_plugin.load(path))"
        raise LmPluginError(f"expected a Scorer, not {type(scorer).__name__}; {cure}")
    return scorer


def stored_weights(scorer: Scorer | None, search: str, defaults: AnyWeights) -> AnyWeights:
    """The weights that the scorer's model holds for a kind of search, or else the ``defaults``."""
    stored = scorer.stored_weights.get(search, {}) if scorer else {}
    if unknown := stored.keys() - vars(defaults).keys():
        raise LmPluginError(f"the model holds the unknown weight {min(unknown)}; upgrade lm-plugin")
    return type(defaults)(**stored) if stored else defaults


def _foreign_state() -> LmPluginError:
    return LmPluginError("that state is not this scorer's; begin from its start or start_batch")
