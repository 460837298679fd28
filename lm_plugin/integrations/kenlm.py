"""Stands in for the kenlm package, with any of our models. Scores are log10, as KenLM's are.

>>> from lm_plugin.integrations import kenlm
>>> kenlm.Model("books.lmp").score("THE FERRY LEFT")
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.integrations._adapter import Adapter, order_of
from lm_plugin.jit.byte_states import as_words
from lm_plugin.jit.compiled import kernel
from lm_plugin.models.backoff.kernels import context_length
from lm_plugin.models.backoff.model import BackoffModel
from lm_plugin.models.kenlm_binary import LN_10, KenlmBinary, is_kenlm_binary
from lm_plugin.models.loading import load
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.store.lists import NOT_FOUND
from lm_plugin.store.trie import find_child
from lm_plugin.text.lines import split_words
from lm_plugin.text.vocabulary import END, SPECIAL_WORDS, UNKNOWN

__all__ = ["ARPALoadComplain", "Config", "LanguageModel", "LoadMethod", "Model", "State"]


@dataclass(order=True, unsafe_hash=True)
class State:
    """Written by a model, as KenLM's is. A new one is the null context."""

    data: bytes = b""


class Config:
    """Takes KenLM's loading options, and ignores them: our files are always mapped."""


LoadMethod = Enum("LoadMethod", "LAZY POPULATE_OR_LAZY POPULATE_OR_READ READ PARALLEL_READ")
ARPALoadComplain = Enum("ARPALoadComplain", "ALL EXPENSIVE NONE")


class FullScoreReturn(NamedTuple):
    log_prob: float
    ngram_length: int
    oov: bool


class Model(Adapter):
    """``path`` is whatever :func:`lm_plugin.load` opens, or else a scorer, which may adapt."""

    def __init__(self, path: PathLike | bytes | Scorer, config: Any = None) -> None:
        self.path = b""
        if not isinstance(path, Scorer):
            file = Path(os.fsdecode(path)).absolute()
            if sys.modules.get("kenlm") is sys.modules[__name__] and is_kenlm_binary(file):
                raise file_error(file, "needs the real kenlm package; give its ARPA file")
            self.path, path = bytes(file), Scorer(load(file))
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
        if bos and eos:
            return self.scorer.score(_text(sentence), self.history) / LN_10
        ids = self.scorer.vocabulary.ids(_words(sentence, eos))
        states = np.frombuffer(self._start if bos else self._null_context(), np.int64)[None]
        return float(self.scorer.score_ids(ids, [0, len(ids)], states).sum()) / LN_10

    def perplexity(self, sentence: str | bytes) -> float:
        return 10 ** (-self.score(sentence) / len(_words(sentence, eos=True)))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        state = State(self._start if bos else b"")
        for word in _words(sentence, eos):
            yield self.BaseFullScore(state, word, state)

    def BeginSentenceWrite(self, state: State) -> None:
        _own(state).data = self._start

    def NullContextWrite(self, state: State) -> None:
        _own(state).data = self._null_context()

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        try:
            log_prob, out_state.data = self.scorer.step(in_state.data or self._null_context(), word)
        except AttributeError:
            _own(in_state), _own(out_state)
            raise
        return log_prob / LN_10

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        """``ngram_length`` is 0 for a family that has no back-off n-grams."""
        lm, word_id = self.scorer.lm, self.scorer.vocabulary.id(word)
        # An adapted state begins with the static one.
        context = (_own(in_state).data or self._null_context())[: 8 * lm.state_width]
        length = 0
        if self.scorer.vocabulary is lm.vocabulary:
            if isinstance(lm, BackoffModel):
                length = _ngram_length(lm.trie, context, word_id)
            elif isinstance(lm, KenlmBinary):
                length = lm.ngram_length(context, word_id)
        log_prob = self.BaseScore(in_state, word, out_state)
        return FullScoreReturn(log_prob, length, word_id == UNKNOWN)

    def _null_context(self) -> bytes:
        return self.scorer.start(self.history, sentence_start=False)


LanguageModel = Model


def _own(state: State) -> State:
    if not isinstance(state, State):
        cure = "make states with lm_plugin.integrations.kenlm.State()"
        raise LmPluginError(f"a {type(state).__name__} from elsewhere cannot be written; {cure}")
    return state


def _text(text: str | bytes) -> str:
    return text.decode(errors="replace") if isinstance(text, bytes) else text


def _words(sentence: str | bytes, eos: bool) -> list[str]:
    return split_words(_text(sentence)) + [SPECIAL_WORDS[END]] * bool(eos)


@kernel
def _ngram_length(trie: Array, state_bytes: bytes, word: int) -> int:
    state, key = as_words(state_bytes), word
    longest = context_length(trie, state)
    for depth in range(longest):
        child, key = find_child(trie, depth, state[depth], key)
        if child == NOT_FOUND:
            return depth + 1
    return longest + 1
