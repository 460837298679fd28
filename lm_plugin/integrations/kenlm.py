"""Stands in for the kenlm package, with any of our models. Scores are log10, as KenLM's are."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike
from lm_plugin.integrations._adapter import Adapter, order_of
from lm_plugin.integrations._kenlm_markers import (
    MARKERS,
    begin_log10_prob,
    ngram_length,
    step_by_marker,
)
from lm_plugin.models.kenlm_binary import LN_10, is_kenlm_binary
from lm_plugin.models.loading import load
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

__all__ = ["ARPALoadComplain", "Config", "LanguageModel", "LoadMethod", "Model", "State"]


class _LoadError(LmPluginError, OSError):
    """Code that was written for KenLM catches ``OSError``."""


class _WrongTypeError(LmPluginError, TypeError):
    """Code that was written for KenLM catches ``TypeError``."""


@dataclass(order=True, unsafe_hash=True)
class State:
    """A context, which a model's methods write into. A new one is the null context.

    Args:
        data: The scorer's own state. Leave it out.

    >>> from lm_plugin.integrations.kenlm import Model, State
    >>> state = State()
    >>> Model("books.lmp").BeginSentenceWrite(state)
    >>> state == State()
    False
    """

    data: bytes = b""


class LoadMethod(IntEnum):
    """The values of ``Config.load_method``.

    >>> from lm_plugin.integrations.kenlm import LoadMethod
    >>> int(LoadMethod.LAZY)
    0
    """

    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain(IntEnum):
    """The values of ``Config.arpa_complain``.

    >>> from lm_plugin.integrations.kenlm import ARPALoadComplain
    >>> int(ARPALoadComplain.NONE)
    2
    """

    ALL, EXPENSIVE, NONE = range(3)


class Config:
    """KenLM's loading options, with its defaults. They change nothing: our files are mapped.

    >>> from lm_plugin.integrations.kenlm import Config, LoadMethod, Model
    >>> config = Config()
    >>> config.load_method = LoadMethod.LAZY
    >>> Model("books.lmp", config).order
    3
    """

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class FullScoreReturn(NamedTuple):
    log_prob: float
    ngram_length: int
    oov: bool


class Model(Adapter):
    """``kenlm.Model``, with its methods and their arguments.

    Args:
        path: Whatever :func:`lm_plugin.load` opens, or else a scorer, which may adapt.
        config: Accepted and ignored.

    >>> from lm_plugin.integrations.kenlm import Model
    >>> model = Model("books.lmp")
    >>> marked = model.score("<s> THE FERRY LEFT </s>", bos=False, eos=False)
    >>> abs(marked - model.score("THE FERRY LEFT")) < 1e-4
    True
    """

    def __init__(self, path: PathLike | bytes | Scorer, config: Any = None) -> None:
        self.path, self._begin_log10 = b"", 0.0
        if not isinstance(path, Scorer):
            file = Path(os.path.abspath(os.fsdecode(path)))  # noqa: PTH100 - links stay unresolved
            self.path, path = bytes(file), _load(file)
            self._begin_log10 = begin_log10_prob(file)
        super().__init__(path)
        self.order = order_of(self.scorer)

    def __repr__(self) -> str:
        return f"<Model from {Path(os.fsdecode(self.path)).name or 'a Scorer'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        source = self.path or self.scorer
        return type(self), (source,), {"_start": self._start, "_history": self.history}

    def __contains__(self, word: str | bytes) -> bool:
        return self.scorer.vocabulary.id(_text(word)) != UNKNOWN

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """log10 P of a sentence, after ``<s>`` if ``bos``, and with ``</s>`` if ``eos``."""
        text = _text(sentence)
        if "s>" in text:  # It may hold <s> or </s>.
            state = State(self._start if bos else b"")
            return sum(self.BaseScore(state, word, state) for word in _words(text, eos))
        if bos and eos:
            return self.scorer.score(text, self.history) / LN_10
        ids = self.scorer.vocabulary.ids(_words(text, eos))
        states = np.frombuffer(self._start if bos else self._null_context(), np.int64)[None]
        return float(self.scorer.score_ids(ids, [0, len(ids)], states).sum()) / LN_10

    def perplexity(self, sentence: str | bytes) -> float:
        """The perplexity of one sentence, whose end counts as a word."""
        return 10 ** (-self.score(sentence) / len(_words(sentence, eos=True)))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """:meth:`BaseFullScore` of each word that :meth:`score` adds up."""
        state = State(self._start if bos else b"")
        for word in _words(sentence, eos):
            yield self.BaseFullScore(state, word, state)

    def BeginSentenceWrite(self, state: State) -> None:
        """Make ``state`` the context ``<s>``."""
        _own(state).data = self._start

    def NullContextWrite(self, state: State) -> None:
        """Make ``state`` the empty context."""
        _own(state).data = b"" if self.history is None else self._null_context()

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        """log10 P(``word`` | ``in_state``). The context after it is written to ``out_state``."""
        if not (isinstance(word, str) and type(in_state) is type(out_state) is State):
            _own(in_state), _own(out_state), _word(word)
        state = in_state.data or self._null_context()
        if word in MARKERS:
            score, out_state.data = step_by_marker(
                self.scorer, state, MARKERS[word], self._begin_log10
            )
            return score
        log_prob, out_state.data = self.scorer.step(state, word)
        return log_prob / LN_10

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        """:meth:`BaseScore`, the length of the n-gram that gave it, and whether the word is OOV."""
        state = _own(in_state).data or self._null_context()
        log_prob = self.BaseScore(in_state, word, out_state)
        word_id = self.scorer.vocabulary.id(word)
        length = ngram_length(self.scorer, state, word_id)
        return FullScoreReturn(log_prob, length, word_id == UNKNOWN)

    def _null_context(self) -> bytes:
        return self.scorer.start(self.history, sentence_start=False)


LanguageModel = Model


def _load(file: Path) -> Scorer:
    if sys.modules.get("kenlm") is sys.modules[__name__] and is_kenlm_binary(file):
        raise _LoadError(f"{file}: needs the real kenlm package; give its ARPA file")
    try:
        return Scorer(load(file))
    except LmPluginError as error:
        raise _LoadError(str(error)) from None


def _own(state: State) -> State:
    if not isinstance(state, State):
        cure = "make states with lm_plugin.integrations.kenlm.State()"
        raise _WrongTypeError(f"a {type(state).__name__} from elsewhere cannot be written; {cure}")
    return state


def _word(word: str) -> str:
    if not isinstance(word, str):
        raise _WrongTypeError(f"a word must be a str, not {type(word).__name__}")
    return word


def _text(text: str | bytes) -> str:
    if isinstance(text, str):
        return text
    if isinstance(text, bytes):
        return text.decode(errors="replace")
    raise _WrongTypeError(f"text must be str or bytes, not {type(text).__name__}")


def _words(sentence: str | bytes, eos: bool) -> list[str]:
    return split_words(_text(sentence)) + [SPECIAL_WORDS[END]] * bool(eos)
