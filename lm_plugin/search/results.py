"""From the tokens that a search found to text, word times and confidences."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterator
from typing import Union

from lm_plugin.base.errors import LmPluginError
from lm_plugin.rescore.nbest import Hypothesis, Timing, Word
from lm_plugin.scoring.hotword_boosts import MOST_TOKENS_OF_AN_ALPHABET
from lm_plugin.search.confidence import COEFFICIENTS, confidences, word_features
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.models import SearchModels
from lm_plugin.text.tokens.table import TokenTable

# What is assumed of frames that come without their model: wav2vec2's rate for a table of letters,
# and that of icefall's and most other models for one of subwords.
_SECONDS_FOR_LETTERS, _SECONDS_FOR_SUBWORDS = 0.02, 0.04
# A transducer gives each token one frame. The last token of a word is taken to last this long.
_SECONDS_OF_A_LAST_TOKEN = 0.24

#: The length of some audio in seconds, or a function that finds it. It is inf if unknown.
Length = Union[float, Callable[[], float]]


def different_texts(
    table: TokenTable, hypotheses: Iterator[FinishedHypothesis], count: int
) -> list[FinishedHypothesis]:
    """The first ``count`` hypotheses that spell different texts.

    Their histories are dropped, as those would outweigh all the rest of a long document's results.
    """
    if count == 1:
        return [next(hypotheses)._replace(history=None)]
    best: dict[tuple[str, ...], FinishedHypothesis] = {}
    for hypothesis in hypotheses:
        best.setdefault(tuple(table.words(hypothesis.tokens)), hypothesis._replace(history=None))
        if len(best) == count:
            break
    return list(best.values())


class Transcriber:
    """Makes a decoder's public hypotheses. Their words are worked out only if they are read."""

    def __init__(self, models: SearchModels, seconds_per_frame: float | None) -> None:
        if seconds_per_frame is not None and not (
            isinstance(seconds_per_frame, numbers.Real) and 0 < seconds_per_frame <= 1
        ):
            allowed = "a number above 0 and at most 1, like 0.04"
            raise LmPluginError(f"seconds_per_frame must be {allowed}, not {seconds_per_frame!r}")
        self.models, self._given_seconds = models, seconds_per_frame
        self._coefficients = COEFFICIENTS[models.is_transducer, bool(models.scorer)]

    def seconds_per_frame(self, table: TokenTable) -> tuple[float, str | None]:
        """The time from one frame to the next, and the warning to give if that is a guess."""
        if seconds := self._given_seconds or getattr(
            self.models.acoustic, "seconds_per_frame", None
        ):
            return seconds, None
        is_letters = table.end <= MOST_TOKENS_OF_AN_ALPHABET and not self.models.is_transducer
        seconds = _SECONDS_FOR_LETTERS if is_letters else _SECONDS_FOR_SUBWORDS
        cure = "give your model's own with --seconds-per-frame (seconds_per_frame= in Python)"
        return seconds, f"times assume {seconds} seconds per frame; {cure}"

    def hypothesis(
        self, table: TokenTable, found: FinishedHypothesis, seconds: Length
    ) -> Hypothesis:
        """No word of it ends after ``seconds``."""
        symbols = [table.symbols[token] for token in found.tokens]
        tokens = " ".join("<space>" if symbol == " " else symbol for symbol in symbols)
        text = " ".join(word for part in found.parts() for word in table.words(part.tokens))
        hypothesis = Hypothesis(text, found.score, tokens, found.fusion_score)
        found = found._replace(history=None)
        return hypothesis.timed(functools.partial(self._timing, table, found, seconds))

    def _timing(self, table: TokenTable, found: FinishedHypothesis, seconds: Length) -> Timing:
        step, notice = self.seconds_per_frame(table)
        length = seconds() if callable(seconds) else seconds
        words = [word for part in found.parts() for word in self._words(table, part, step, length)]
        return Timing(tuple(words), tuple(found.frames), notice)

    def _words(
        self, table: TokenTable, found: FinishedHypothesis, step: float, length: float
    ) -> Iterator[Word]:
        frames, last_frames = [*found.frames, found.end_frame], found.nodes["last_frame"].tolist()
        spans = table.word_spans(found.tokens)
        right = confidences(word_features(found, spans), self._coefficients).tolist()
        for (text, first, last), confidence in zip(spans, right):
            end = (last_frames[last] + 1) * step
            if self.models.is_transducer:
                end = frames[last] * step + max(_SECONDS_OF_A_LAST_TOKEN, step)
            end = min(end, frames[last + 1] * step, length)
            # A streaming encoder may emit the last word in the silence that follows the audio.
            start = max(min(frames[first] * step, length - step), 0.0)
            yield Word(text, round(start, 6), round(end, 6), confidence)
