"""N-best lists, and our JSON Lines format for them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from lm_plugin.base.errors import warn
from lm_plugin.base.files import PathLike, writing
from lm_plugin.text.lines import split_words

#: Lines with no ``version`` are of this one.
FORMAT_VERSION = 1


class Word(NamedTuple):
    """A word of a hypothesis. Only our own searches know its times and its confidence.

    Args:
        text: The word as it stands in the hypothesis.
        start: Seconds from the start of the utterance, or of the stream.
        end: Likewise.
        confidence: The probability that the word is right, from 0 to 1.

    >>> word = lm_plugin.Word("FERRY", start=0.25, end=0.75, confidence=0.9)
    >>> word.end - word.start
    0.5
    """

    text: str
    start: float | None = None
    end: float | None = None
    confidence: float | None = None


class Timing(NamedTuple):
    """What a search knows of a hypothesis beyond its four fields."""

    words: tuple[Word, ...]
    token_frames: tuple[int, ...] | None = None
    #: A warning for whoever reads the words.
    notice: str | None = None


class _HypothesisFields(NamedTuple):
    text: str
    score: float
    tokens: str | None = None
    lm: float = 0.0


class Hypothesis(_HypothesisFields):
    """One transcript of an utterance: a tuple of four, which also has :attr:`words`.

    Args:
        text: Its words, joined by spaces.
        score: The total that the recogniser ranked by, a natural log.
        tokens: The acoustic model's tokens, joined by spaces.
        lm: The part of ``score``, weights included, that fusion added. Rescoring can take it out.

    >>> text, score, tokens, lm = hypothesis = lm_plugin.Hypothesis("THE FERRY", -1.5)
    >>> [word.text for word in hypothesis.words]
    ['THE', 'FERRY']
    """

    # Most callers read only the text, so this stays a function until it is needed.
    _timing: Timing | Callable[[], Timing] | None = None

    def timed(self, timing: Timing | Callable[[], Timing] | None) -> Hypothesis:
        """The same hypothesis with word times.

        Args:
            timing: The times, or a function that works them out.
        """
        hypothesis = Hypothesis(*self)
        hypothesis._timing = timing
        return hypothesis

    @property
    def words(self) -> list[Word]:
        """Each word of the text, with its times and its confidence."""
        timing = self._known_timing()
        if timing.notice:
            warn(timing.notice)
        return list(timing.words)

    @property
    def token_frames(self) -> list[int] | None:
        """The frame in which each token was emitted, like icefall's timestamps, or None."""
        frames = self._known_timing().token_frames
        return None if frames is None else list(frames)

    def _known_timing(self) -> Timing:
        if callable(timing := self._timing):
            timing = self._timing = timing()
        return timing or Timing(tuple(map(Word, split_words(self.text))))

    def _replace(self, **fields: Any) -> Hypothesis:  # type: ignore[override]
        """A new score leaves the words as they were."""
        changed = Hypothesis(**{**self._asdict(), **fields})
        is_same = (changed.text, changed.tokens) == (self.text, self.tokens)
        return changed.timed(self._timing) if is_same else changed

    def __reduce__(self) -> tuple[Any, ...]:
        return Hypothesis, tuple(self), self._timing and {"_timing": self._known_timing()}


class NbestList(NamedTuple):
    """An utterance's hypotheses.

    Args:
        id: The utterance's id.
        hyps: Its hypotheses, best first.
        ref: Its reference transcript, where that is known.

    >>> lm_plugin.NbestList("talk-1", [lm_plugin.Hypothesis("THE FERRY", -1.5)]).best
    'THE FERRY'
    """

    id: str
    hyps: Sequence[Hypothesis]
    ref: str | None = None

    @property
    def best(self) -> str:
        """The text of the first hypothesis."""
        return self.hyps[0].text if self.hyps else ""


def write_nbest(path: PathLike, lists: Iterable[NbestList]) -> None:
    """A line ``{"id", "ref", "hyps": [{"text", "score", "tokens", "lm"}]}`` for each list."""
    with writing(path) as stream:
        for nbest in lists:
            record: dict[str, object] = {"version": FORMAT_VERSION, "id": nbest.id}
            if nbest.ref is not None:
                record["ref"] = nbest.ref
            record["hyps"] = [_record(hypothesis) for hypothesis in nbest.hyps]
            stream.write(json.dumps(record, ensure_ascii=False).encode() + b"\n")


def _record(hypothesis: Hypothesis) -> dict[str, object]:
    record: dict[str, object] = {"text": hypothesis.text, "score": float(hypothesis.score)}
    if hypothesis.tokens is not None:
        record["tokens"] = hypothesis.tokens
    if hypothesis.lm:
        record["lm"] = float(hypothesis.lm)
    return record
