"""One of our streams inside a ``DecodeStream`` of icefall's streaming_decode.py."""

from __future__ import annotations

from typing import NamedTuple

from lm_plugin.base.errors import LmPluginError
from lm_plugin.scoring.history import History
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.streams import Stream


class BestHypothesis(NamedTuple):
    """The fields of icefall's ``Hypothesis`` that its scripts read."""

    #: The decoder's start context, then the token ids.
    ys: list[int]
    #: The frame in which each token was emitted.
    timestamp: list[int]
    log_prob: float


class StreamHypotheses:
    """Takes the place of the stream's ``HypothesisList``, which ``decoding_result()`` reads."""

    def __init__(
        self,
        stream: Stream,
        start_context: list[int],
        document: str | None,
        history: History | None,
    ) -> None:
        self._stream, self._start_context = stream, start_context
        #: If the LM adapts: the utterance's document, and the history that it started from.
        self.document, self.history = document, history
        self._final: FinishedHypothesis | None = None

    @property
    def stream(self) -> Stream:
        if self._final:
            raise LmPluginError("this stream is done; make a new one for the next utterance")
        return self._stream

    def finish(self) -> FinishedHypothesis:
        """End the sentence, which may change the best hypothesis."""
        self._final = self.stream.finish_tokens()[0]
        return self._final

    def get_most_probable(self, length_norm: bool = False) -> BestHypothesis:
        """The choice is the search's, so ``Beam.length_norm`` counts and this argument does not."""
        best = self._final or self._stream.best()
        return BestHypothesis(self._start_context + best.tokens, best.frames, best.score)
