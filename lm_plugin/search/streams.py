"""Decoding speech as it arrives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from lm_plugin.acoustic.matrices import as_matrix
from lm_plugin.acoustic.streams import EncoderStream, accept_batch
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.rescore.nbest import Hypothesis, NbestList, Word
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, Phrases, as_hotwords
from lm_plugin.search.endpoints import NO_ENDPOINTS, EndpointRule, Endpoints
from lm_plugin.search.finished import FinishedHypothesis
from lm_plugin.search.models import Request
from lm_plugin.search.notices import StreamNotices
from lm_plugin.search.prefixes import best_so_far, stable_length
from lm_plugin.search.results import Transcriber
from lm_plugin.search.stream_search import Ended, StreamSearch, advance_together


class Partial(NamedTuple):
    """What has been recognised of an utterance so far.

    Args:
        hypothesis: The best hypothesis. Later frames may change it.
        stable: The beginning of its text that no later frame can change.

    >>> lm_plugin.Decoder("tokens.txt").stream().partial.text
    ''
    """

    hypothesis: Hypothesis
    stable: str

    @property
    def text(self) -> str:
        """The text of the hypothesis."""
        return self.hypothesis.text

    @property
    def words(self) -> list[Word]:
        """Its words, with their times and confidences."""
        return self.hypothesis.words


class Stream:
    """One source of speech, which ``Decoder.stream`` makes. One thread at a time may use it.

    However its frames or audio are cut into chunks, the results are the same.

    >>> stream = lm_plugin.Decoder("tokens.txt").stream()
    >>> frames = np.log(np.eye(34)[[3, 0, 4, 5, 0, 6]] + 1e-5)
    >>> for chunk in (frames[:3], frames[3:]):
    ...     ended = stream.accept(chunk)
    ...     stream.partial.text, stream.partial.stable
    ('THE FER', 'THE')
    ('THE FERRY LEFT', 'THE FERRY')
    >>> stream.finish().best
    'THE FERRY LEFT'
    """

    def __init__(
        self,
        transcriber: Transcriber,
        request: Request,
        rules: tuple[EndpointRule, ...],
        name: str,
    ) -> None:
        self._transcriber, self._models = transcriber, transcriber.models
        self._request, self._rules, self._name = request, rules, name
        self._notices = StreamNotices(self._models)
        self._encoder: EncoderStream | None = None
        # The search is made at the first frames, since only those tell the width of CTC output.
        self._search: StreamSearch | None = None
        self._first_history: History | None = None
        self._utterances_ended = 0

    def accept(self, frames: Any) -> list[NbestList]:
        """Search more frames. Returns the utterances that endpoints ended, most often none.

        Args:
            frames: An array or a tensor ``[frames, width]`` of any length, or one frame.
        """
        return accept_frames({self: frames})[self]

    def accept_audio(self, samples: Any, sample_rate: int = 16000) -> list[NbestList]:
        """:meth:`accept` for audio, which needs a decoder that has an ``AcousticModel``.

        Args:
            samples: One channel of any length, as floats in [-1, 1], int16 or int32.
            sample_rate: In Hz. It must stay the same until :meth:`finish`.
        """
        return accept_samples({self: samples}, sample_rate)[self]

    @property
    def partial(self) -> Partial:
        """The current utterance so far."""
        if not self._search:
            return Partial(Hypothesis("", 0.0, ""), "")
        best, search = self.best(), self._search.search
        stable = " ".join(search.table.words(best.tokens[: stable_length(search, 0)]))
        return Partial(self._transcriber.hypothesis(search.table, best, self._seconds), stable)

    def finish(self) -> NbestList:
        """End the utterance, and return it.

        The stream can then take another one. That keeps the history, and its times start from 0.
        """
        return self._close(cut=False)[0]

    def drain(self) -> list[NbestList]:
        """:meth:`finish` for a stream with endpoints: every utterance still to come that has words.

        An encoder holds audio back, as much as a whole window if it cannot stream. Endpoints are
        looked for in that too.
        """
        return [nbest for nbest in self._close(cut=True) if nbest.best]

    @property
    def history(self) -> History | None:
        """What an LM that adapts remembers of the finished sentences. Set it between utterances."""
        return self._search.cursor.history if self._search else self._first_history

    @history.setter
    def history(self, history: History | None) -> None:
        if self._search and self._search.has_speech:
            raise LmPluginError("a history can be set only between utterances; call finish() first")
        self._models.check_history(history)
        self._first_history = history
        if self._search:
            self._search.cursor.history = history
            self._search.drop_silence()

    @property
    def hotwords(self) -> Hotwords | None:
        """The phrases to favour. Once a word has begun, new ones wait for the next sentence."""
        return self._request.hotwords

    @hotwords.setter
    def hotwords(self, hotwords: Hotwords | Phrases | None) -> None:
        before, self._request = (
            self._request,
            self._request._replace(hotwords=as_hotwords(hotwords)),
        )
        if self._search and self._request != before:
            self._search.next_request = self._request
            if not self._search.has_speech:
                self._search.drop_silence()

    def best(self) -> FinishedHypothesis:
        """:attr:`partial` as token ids. It is for our adapters, and is not public."""
        own = self._open(None)
        return best_so_far(own.search, 0).delayed(own.cursor.first_frame)

    def finish_tokens(self) -> list[FinishedHypothesis]:
        """:meth:`finish` as token ids, for a stream of frames. It is not public either."""
        try:
            best, *others = self._open(None).finish()
        except LmPluginError as error:
            raise file_error(self._name, str(error)) from None
        return [best._replace(history=self.history), *others]

    @property
    def _seconds(self) -> float:
        """How much audio has been heard, which no word's time may exceed."""
        return (self._encoder and self._encoder.seconds) or math.inf

    def _encoder_stream(self) -> EncoderStream:
        if not hasattr(self._models.acoustic, "stream"):
            cure = "give accept the model's output, or make the Decoder from an AcousticModel"
            raise LmPluginError(f"this decoder has no model to hear audio with; {cure}")
        self._encoder = self._encoder or self._models.acoustic.stream()
        assert self._encoder
        return self._encoder

    def _open(self, width: int | None) -> StreamSearch:
        if not self._search:
            own = StreamSearch(self._models, self._request, width, NO_ENDPOINTS, self.history)
            if self._rules:
                seconds, notice = self._transcriber.seconds_per_frame(own.search.table)
                own.endpoints = Endpoints.of(self._rules, seconds)
                if notice:
                    warn(notice)
            self._search = own
        return self._search

    def _checked(self, frames: Any) -> Array | None:
        """A chunk as a matrix, or ``None`` if it has no frames."""
        try:
            if isinstance(frames, (list, tuple)) and not frames:
                return None
            matrix = as_matrix(frames[None] if getattr(frames, "ndim", None) == 1 else frames)
            if not len(matrix):
                return None
            search = self._open(matrix.shape[1]).search
            if problem := search.check(matrix):
                raise LmPluginError(problem)
        except LmPluginError as error:
            raise file_error(self._name, str(error)) from None
        self._notices.see_frames(search.setup, matrix)
        return matrix

    def _close(self, cut: bool) -> list[NbestList]:
        seconds, ended = self._seconds, []
        if self._encoder and self._encoder.seconds:
            ended = _search_chunks({self: self._encoder.finish()}, cut)[self]
        if not self._search:
            return [self._numbered([Hypothesis("", 0.0, "")])]
        lists = self._results(ended, seconds)
        return [*lists, self._result(self.finish_tokens(), seconds)]

    def _results(self, ended: Ended, seconds: float) -> list[NbestList]:
        """Of the utterances that endpoints ended, those that were more than silence."""
        table = self._search and self._search.search.table
        spoken = [found for found in ended if table and table.words(found[0].tokens)]
        return [self._result(found, seconds) for found in spoken]

    def _result(self, found: list[FinishedHypothesis], seconds: float) -> NbestList:
        setup = self._open(None).search.setup
        self._notices.see_result(setup, found[0])
        return self._numbered(
            [self._transcriber.hypothesis(setup.table, h, seconds) for h in found]
        )

    def _numbered(self, hypotheses: list[Hypothesis]) -> NbestList:
        self._utterances_ended += 1
        return NbestList(f"{self._name}-{self._utterances_ended}", hypotheses)


def accept_frames(chunks: Mapping[Stream, Any]) -> dict[Stream, list[NbestList]]:
    """``accept`` for each stream and its chunk, in batches."""
    ended = _search_chunks(chunks, cut=True)
    return {stream: stream._results(ended[stream], stream._seconds) for stream in chunks}


def accept_samples(chunks: Mapping[Stream, Any], sample_rate: int) -> dict[Stream, list[NbestList]]:
    """``accept_audio`` for each stream and its chunk, in batches."""
    encoders = [stream._encoder_stream() for stream in chunks]
    frames = accept_batch(encoders, list(chunks.values()), sample_rate)
    return accept_frames(dict(zip(chunks, frames)))


def _search_chunks(chunks: Mapping[Stream, Any], cut: bool) -> dict[Stream, Ended]:
    # Everything is checked first, so that one bad chunk leaves every stream as it was.
    checked = {stream: stream._checked(chunk) for stream, chunk in chunks.items()}
    given = {stream: frames for stream, frames in checked.items() if frames is not None}
    searches = {stream: stream._open(None) for stream in given}
    ended = advance_together({own: given[stream] for stream, own in searches.items()}, cut)
    return {stream: ended[searches[stream]] if stream in searches else [] for stream in chunks}
