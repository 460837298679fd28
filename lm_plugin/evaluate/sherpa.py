"""Recognising audio in stock sherpa-onnx, to measure an exported model where it will run."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import require
from lm_plugin.export.sherpa.sources import transducer_arguments
from lm_plugin.text.lines import split_words

SAMPLE_RATE = 16000
#: sherpa-onnx's own default for ``max_active_paths``.
DEFAULT_BEAM = 4
# A streaming encoder emits a word only once it has heard what follows.
_TAIL_SECONDS = 0.8


class Transcript(NamedTuple):
    text: str
    #: Whether sherpa-onnx's default rules found an endpoint, whether or not it was acted on.
    has_endpoint: bool = False


class SherpaRecogniser:
    """sherpa-onnx's ``modified_beam_search`` on one thread, with or without an exported ``lm``.

    ``streaming`` chooses between its online recogniser and its offline one.
    """

    def __init__(
        self,
        am: Path,
        lm: Path | None,
        spellings: Mapping[str, str],
        streaming: bool = True,
        beam: int = DEFAULT_BEAM,
    ) -> None:
        sherpa = require("sherpa_onnx", "decoding with sherpa-onnx", "sherpa")
        self._spellings, self._streaming = spellings, streaming
        kind = sherpa.OnlineRecognizer if streaming else sherpa.OfflineRecognizer
        self._recogniser = kind.from_transducer(
            **transducer_arguments(am),
            **({"enable_endpoint_detection": True} if streaming else {}),
            num_threads=1,
            decoding_method="modified_beam_search",
            max_active_paths=beam,
            lm=str(lm or ""),
            lm_scale=1.0,
        )

    def transcribe(self, samples: Array, endpoints: bool = False) -> Transcript:
        """With ``endpoints``, the search is reset at each one, as a live application's is."""
        recogniser, stream = self._recogniser, self._recogniser.create_stream()
        stream.accept_waveform(SAMPLE_RATE, samples)
        if not self._streaming:
            recogniser.decode_stream(stream)
            return Transcript(self._respelt(stream.result.text))
        stream.accept_waveform(SAMPLE_RATE, np.zeros(int(_TAIL_SECONDS * SAMPLE_RATE), np.float32))
        stream.input_finished()
        segments, has_endpoint = [], False
        while recogniser.is_ready(stream):
            recogniser.decode_stream(stream)
            if recogniser.is_endpoint(stream):
                has_endpoint = True
                if endpoints:
                    segments.append(recogniser.get_result(stream))
                    recogniser.reset(stream)
        segments.append(recogniser.get_result(stream))
        return Transcript(self._respelt(" ".join(segments)), has_endpoint)

    def _respelt(self, text: str) -> str:
        return " ".join(self._spellings.get(word, word) for word in split_words(text))
