"""An acoustic model of either kind: a sherpa-onnx folder, or a Hugging Face CTC model."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.encoder import Encoder
from lm_plugin.acoustic.hub import fetch_description, hub_name
from lm_plugin.acoustic.hugging_face import HuggingFaceFolder
from lm_plugin.acoustic.sherpa_folder import SherpaFolder
from lm_plugin.acoustic.streams import EncoderStream
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, unknown_name
from lm_plugin.base.files import PathLike
from lm_plugin.text.tokens.table import Tokens

DTYPES = ("float32", "bfloat16", "float16")
# Longer than any utterance of LibriSpeech, so that published results are run whole.
DEFAULT_WINDOW = 40.0
_SHORTEST_WINDOW = 2.0


class AcousticModel:
    """A model that turns audio into the frames that a ``Decoder`` searches.

    Opening one is quick: the encoder's weights are loaded when audio is first encoded.

    Args:
        folder: A sherpa-onnx folder of an icefall export, or a Hugging Face CTC model as a folder
            or a hub name.
        device: Where the encoder runs, as torch names it: "cpu" (the default), "cuda:1", "mps".
        dtype: What a Hugging Face model computes in: "float32" (the default), "bfloat16" or
            "float16".
        window: The most seconds of audio that a model which cannot stream hears at once. Longer
            audio is run in overlapping windows.

    Attributes:
        tokens: The token table, as ``Decoder`` and ``Scorer.over_tokens`` take it.

    >>> model = lm_plugin.AcousticModel("facebook/wav2vec2-base-960h")  # doctest: +SKIP
    >>> model.encode(np.zeros(16000)).shape  # doctest: +SKIP
    (49, 32)
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        device: str | None = None,
        dtype: str | None = None,
        window: float = DEFAULT_WINDOW,
    ) -> None:
        # str also takes a torch.device or a torch.dtype.
        self._device = "cpu" if device is None else str(device)
        self._dtype = DTYPES[0] if dtype is None else str(dtype).removeprefix("torch.")
        if self._dtype not in DTYPES:
            raise LmPluginError(unknown_name("dtype", self._dtype, DTYPES))
        if not _SHORTEST_WINDOW <= window < math.inf:
            raise LmPluginError(f"the window must be at least {_SHORTEST_WINDOW:g} s, not {window}")
        self._window = float(window)
        self._files = _find_files(folder)
        self._files.check(self._device, self._dtype)
        self.tokens: Tokens = self._files.tokens
        #: The decoder and the joiner, or ``None`` for a CTC model.
        self.transducer = self._files.transducer()

    def __getstate__(self) -> dict[str, Any]:
        """Another process loads the encoder for itself, if it needs it."""
        return {name: value for name, value in vars(self).items() if name != "encoder"}

    @functools.cached_property
    def encoder(self) -> Encoder:
        """What ``encode`` and ``stream`` run. It is not public."""
        return self._files.encoder(self._device, self._dtype, self._window)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of what the frames depend on: the encoder's files, the dtype and the window."""
        parts = self._files.digest(), self._dtype, self._window
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def sample_rate(self) -> int:
        """The rate that the model hears, in Hz. Other audio is resampled to it."""
        return self.encoder.sample_rate

    @property
    def seconds_per_frame(self) -> float:
        """The time from one frame to the next."""
        return self.encoder.samples_per_frame / self.sample_rate

    @property
    def is_streaming(self) -> bool:
        """Whether frames follow the audio closely. Otherwise they come a window at a time."""
        return self.encoder.is_streaming

    def encode(self, samples: Any, sample_rate: int = 16000) -> Array:
        """An utterance's frames, as float32 [frames, width].

        They are a transducer's encoder output, or CTC log-probabilities. Under 25 ms give none.

        Args:
            samples: One channel, as floats in [-1, 1], int16 or int32. Or an iterator of such
                blocks, for a recording that is too long to hold.
            sample_rate: In Hz.
        """
        blocks = samples if isinstance(samples, Iterator) else [samples]
        return self.encoder.joined(list(self.stream().run(blocks, sample_rate)))

    def stream(self) -> EncoderStream:
        """An encoder for audio that arrives in chunks, with ``accept`` and ``finish``."""
        return EncoderStream(self.encoder)


def model_tokens(model: PathLike) -> Tokens:
    """The token table of a model's folder or hub name. Nothing else is loaded or fetched."""
    return _find_files(model).tokens


def _find_files(model: PathLike) -> SherpaFolder | HuggingFaceFolder:
    folder = Path(model)
    if not folder.is_dir():
        snapshot = fetch_description(hub_name(model))
        return HuggingFaceFolder(snapshot.folder, snapshot)
    # A sherpa-onnx folder that was cloned from the hub may have a config.json too.
    is_onnx = (folder / "tokens.txt").is_file() and any(folder.glob("*.onnx"))
    if (folder / "config.json").is_file() and not is_onnx:
        return HuggingFaceFolder(folder)
    return SherpaFolder(folder)
