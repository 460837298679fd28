"""A KenLM binary, scored by the kenlm package.

That package answers P(w | h) and nothing else. Whatever has to list a context's n-grams (topics,
the cache, pruning, mixing, graphs) needs the ARPA file that the binary was built from.
"""

from __future__ import annotations

import functools
import math
import mmap
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.base.files import PathLike
from lm_plugin.models.protocol import StaticModel, Trace
from lm_plugin.ngram.table import LOG_ZERO
from lm_plugin.text.vocabulary import BEGIN, END, Vocabulary

if TYPE_CHECKING:
    from lm_plugin.models.ratios import Ratios
    from lm_plugin.models.row_cache import RowCache

_MAGIC = b"mmap lm http"
# After KenLM's own test values: the order, the layout, and whether the words are stored.
_HEADER = struct.Struct("88x B 7x I ? 7x")
_LAYOUTS = (
    "probing",
    "probing with rest costs",
    "trie",
    "quantised trie",
    "trie with compressed pointers",
    "quantised trie with compressed pointers",
)
_FIRST_WORD = b"<unk>\0"
LN_10 = math.log(10)
_NO_WORD = -1

_REMEMBERED_STEPS = 1 << 16
_REMEMBERED_CONTEXTS = 1 << 14
# For word frequencies, this many common words stand for themselves. The rest fall into bands of
# doubling size, each represented by a few of its words.
_COMMON_WORDS = 512
_WORDS_PER_BAND = 48


def is_kenlm_binary(path: PathLike) -> bool:
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return stream.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


class KenlmBinary(StaticModel):
    """A state is the ids of the last words, oldest first. Pickles as its path."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).absolute()
        self._kenlm = require("kenlm", f"{path} is a KenLM binary, and scoring it", "kenlm")
        try:
            self._model = self._kenlm.Model(str(path))
        except OSError as error:
            cause = str(error.__cause__ or error).strip().splitlines()[-1]
            message = f"KenLM cannot load it ({cause}); give the ARPA file, or build it again"
            raise file_error(path, message) from None
        self._facts, words = _read_facts(path)
        self.vocabulary = Vocabulary(words)
        self.order = len(self._facts.ngram_counts)
        self.state_width = max(self.order - 1, 1)
        self._size = self.path.stat().st_size
        self._ids = struct.Struct(f"{self.state_width}q")
        self._start = self.start().tobytes()
        self._context = functools.lru_cache(_REMEMBERED_CONTEXTS)(self._find_context)
        self._step = functools.lru_cache(_REMEMBERED_STEPS)(self._look_up)

    def __reduce__(self) -> tuple[Any, ...]:
        return KenlmBinary, (self.path,)

    def start(self, sentence_start: bool = True) -> Array:
        last = BEGIN if sentence_start else _NO_WORD
        return np.array([_NO_WORD] * (self.state_width - 1) + [last], dtype=np.int64)

    def step(self, state: bytes, word: int) -> tuple[float, bytes]:
        return self._step(state, word)

    def trace(self, states: Array, words: Array, offsets: Array) -> Trace:
        log_probs, contexts, lasts = [], [], []
        ids, bounds = words.tolist(), offsets.tolist()
        for (state,), first, end in zip(self._each_state(states), bounds, bounds[1:]):
            for word in ids[first:end]:
                contexts.append(state)
                log_prob, state = self._step(state, word)
                log_probs.append(log_prob)
            lasts.append(state)
        return Trace(np.array(log_probs, dtype=float), self._array(lasts), self._array(contexts))

    def rows(self, states: Array) -> Array:
        rows = np.empty((len(states), len(self.vocabulary)))
        for row, state in zip(rows, states.tolist()):
            row[:] = self._log_probs(tuple(state), list(self.vocabulary))
        rows[:, BEGIN] = LOG_ZERO
        return rows

    def full_score(self, state: bytes, word: int) -> tuple[float, int]:
        """KenLM's own log10 probability, even of ``<s>``, and the length of the n-gram it used."""
        context, unused = self._context(self._ids.unpack(state)), self._kenlm.State()
        found = self._model.BaseFullScore(context, self.vocabulary[word], unused)
        return found.log_prob, found.ngram_length

    def normalisers(self, ratios: Ratios, cache: RowCache) -> Callable[[Array], Array]:
        raise self._needs_arpa("adapted by topics or the cache")

    def unpack(self) -> Any:
        raise self._needs_arpa("compressed, mixed, exported or made into a graph")

    def word_frequencies(self) -> Array:
        return self._frequencies.copy()

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "KenLM binary",
            "layout": self._facts.layout,
            "bytes": self._size,
            "order": self.order,
            "words": len(self.vocabulary),
            "ngrams": self._facts.ngram_counts,
            "bytes_per_ngram": round(self._size / sum(self._facts.ngram_counts), 3),
        }

    @functools.cached_property
    def _frequencies(self) -> Array:
        """Word frequencies for look-ahead: the stationary distribution of the bigrams.

        With f(w) = P(w) · factor(w), it solves factor(w) = Σ_v f(v) · P(w | v) / P(w). All pairs
        would take hours, so the sum is over a sample, and rarer words share their band's factor.
        """
        unigrams = np.exp(self.unigram_log_probs)
        # <unk> and </s> are unlike any band, so they rank first.
        ranks = np.argsort(-np.where(np.arange(len(unigrams)) <= END, np.inf, unigrams))
        bands = _bands(ranks[ranks != BEGIN])
        samples = [band[:: max(len(band) // _WORDS_PER_BAND, 1)] for band in bands]
        sample = np.concatenate(samples)
        owners = np.arange(len(bands)).repeat(list(map(len, samples)))
        masses = np.array([unigrams[band].sum() for band in bands])
        weights = (masses / np.bincount(owners))[owners]

        words = [self.vocabulary[word] for word in sample.tolist()]
        contexts = np.where(sample == END, BEGIN, sample).tolist()
        log_probs = np.array([self._log_probs((context,), words) for context in contexts])
        lifts = np.exp(log_probs) / unigrams[sample].clip(1e-300)
        factors = np.ones(len(sample))
        for _ in range(8):
            factors = (weights * factors) @ lifts
            factors = (np.bincount(owners, factors) / np.bincount(owners))[owners]

        frequencies = unigrams.copy()
        for band, factor in zip(bands, factors[np.searchsorted(owners, np.arange(len(bands)))]):
            frequencies[band] *= factor
        return frequencies / frequencies.sum()

    def _look_up(self, state: bytes, word: int) -> tuple[float, bytes]:
        history = self._ids.unpack(state)
        following = self._start if word == END else self._ids.pack(*history[1:], word)
        if word == BEGIN:
            return LOG_ZERO, following
        spelling, unused = self.vocabulary[word], self._kenlm.State()
        return LN_10 * self._model.BaseScore(self._context(history), spelling, unused), following

    def _log_probs(self, history: tuple[int, ...], words: list[str]) -> Array:
        score, context, unused = self._model.BaseScore, self._context(history), self._kenlm.State()
        return LN_10 * np.array([score(context, word, unused) for word in words])

    def _find_context(self, history: tuple[int, ...]) -> Any:
        """KenLM's own state after some words."""
        state = self._kenlm.State()
        if history and 0 <= history[-1] < len(self.vocabulary):
            self._model.BaseScore(self._context(history[:-1]), self.vocabulary[history[-1]], state)
        else:
            self._model.NullContextWrite(state)
        return state

    def _each_state(self, states: Array) -> Any:
        return struct.iter_unpack(f"{self._ids.size}s", states.tobytes())

    def _array(self, states: list[bytes]) -> Array:
        return np.frombuffer(bytearray().join(states), np.int64).reshape(-1, self.state_width)

    def _needs_arpa(self, treatment: str) -> LmPluginError:
        found = f"is a KenLM binary, which can score but cannot be {treatment}"
        return file_error(self.path, f"{found}; give the ARPA file that it was built from")


class _Facts(NamedTuple):
    layout: str
    ngram_counts: list[int]


def _read_facts(path: PathLike) -> tuple[_Facts, list[str]]:
    """The header and the words of a file that KenLM has accepted."""
    with Path(path).open("rb") as stream:
        data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with data:
        order, layout, has_words = _HEADER.unpack_from(data)
        counts = list(struct.unpack_from(f"{order}Q", data, _HEADER.size))
        if not has_words:
            cure = "give the ARPA file, or run build_binary again without -v"
            raise file_error(path, f"is a KenLM binary that does not list its words; {cure}")
        # The words end the file, <unk> first. A later word may end in <unk> too.
        first, spellings = len(data), list[bytes]()
        while len(spellings) < counts[0]:
            if (first := data.rfind(_FIRST_WORD, 0, first)) < 0:
                raise file_error(path, "is a KenLM binary that is cut short; copy it again")
            spellings = data[first:].split(b"\0")[:-1]
    words = [spelling.decode(errors="replace") for spelling in spellings]
    return _Facts(_LAYOUTS[layout], counts), words


def _bands(ranked: Array) -> list[Array]:
    edges = list(range(1, min(_COMMON_WORDS, len(ranked))))
    while edges and 2 * edges[-1] < len(ranked):
        edges.append(2 * edges[-1])
    return np.split(ranked, edges)
