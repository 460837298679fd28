"""The features that an ONNX encoder was trained on, chosen by its metadata."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.acoustic.network import Network
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require, warn

FEATURES_PER_SECOND = 100

_USUAL_RATE, _USUAL_BINS = 16000, 80
# icefall's yesno recipe works on telephone audio, and its export does not say so.
_TDNN_RATE = 8000
# The model_type that each of icefall's export scripts writes.
_ICEFALL_TYPES = (
    "conformer",
    "conv-emformer",
    "lstm",
    "tdnn",
    "zipformer",
    "zipformer2",
    "zipformer2_ctc",
)
# sherpa-onnx gives each of these other features, or another search, than icefall's models.
_OTHER_TYPES = re.compile(
    "encdec|nemo|whisper|wenet|paraformer|sense.?voice|telespeech|fire.?red|dolphin|medasr"
    "|omnilingual|moonshine|^t.one$",
    re.IGNORECASE,
)
# Metadata that asks for the features to be normalised or stacked, which icefall never does.
_OTHER_KEYS = ("cmvn_mean", "invstd", "inv_stddev", "lfr_window_size", "normalize_type")


class FeatureSettings(NamedTuple):
    """Log mel energies, every 10 ms."""

    #: "fbank" for Kaldi's as Lhotse sets it up, or "whisper".
    kind: str
    bins: int
    sample_rate: int


def feature_settings(encoder: Network) -> FeatureSettings:
    """Refuses a model that is known to need other features, and warns of an unknown one."""
    metadata = encoder.metadata
    model_type, kind = metadata.get("model_type", ""), metadata.get("feature") or "fbank"
    cure = "only icefall's exports are run, so save its CTC output and decode that with --tokens"
    if _OTHER_TYPES.search(model_type) or any(metadata.get(key) for key in _OTHER_KEYS):
        problem = f"is a {model_type or 'foreign'} model, which needs other features"
        raise file_error(encoder.path, f"{problem}; {cure}")
    if kind not in ("fbank", "whisper"):
        raise file_error(encoder.path, f"needs {kind} features, not fbank or whisper; {cure}")
    shape = encoder.inputs[0].shape if encoder.inputs else []
    if len(shape) != 3:
        raise file_error(encoder.path, f"does not take [batch, time, mel bins]; {cure}")
    if model_type not in _ICEFALL_TYPES:
        doubt = f"the model type {model_type!r} is unknown" if model_type else "has no model type"
        risk = f"it gets icefall's {kind} features, so check its WER before you trust it"
        warn(f"{encoder.path}: {doubt}; {risk}")
    rate = _TDNN_RATE if model_type == "tdnn" else _USUAL_RATE
    if "sample_rate" in metadata and kind == "fbank":
        rate = encoder.number("sample_rate")
    return FeatureSettings(kind, shape[2] if isinstance(shape[2], int) else _USUAL_BINS, rate)


class FeatureStream:
    """Computes features as samples arrive, and keeps only those that have not been read."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._computer = _new_computer(settings)
        self._position = 0

    def __len__(self) -> int:
        """The number of features that are ready to be read."""
        return self._computer.num_frames_ready - self._position

    def accept(self, samples: Array) -> None:
        rate = self._settings.sample_rate
        # A list crosses into C++ fastest. A second at a time keeps it small.
        for first in range(0, len(samples), rate):
            self._computer.accept_waveform(rate, samples[first : first + rate].tolist())

    def finish(self) -> None:
        self._computer.input_finished()

    def read(self, count: int, advance: int) -> Array:
        """The next ``count`` features as [count, bins]. The first ``advance`` are then dropped."""
        indices = range(self._position, self._position + count)
        features = np.array([self._computer.get_frame(index) for index in indices], np.float32)
        self._computer.pop(advance)
        self._position += advance
        return _whisper_log(features) if self._settings.kind == "whisper" else features


def _new_computer(settings: FeatureSettings) -> Any:
    library = require("kaldi_native_fbank", "computing features", "audio")
    if settings.kind == "whisper":
        options = library.WhisperFeatureOptions()
        options.dim = settings.bins
        return library.OnlineWhisperFbank(options)
    options = library.FbankOptions()
    options.frame_opts.samp_freq = settings.sample_rate
    options.frame_opts.dither = 0
    options.frame_opts.snip_edges = False
    options.mel_opts.num_bins = settings.bins
    options.mel_opts.high_freq = -400
    return library.OnlineFbank(options)


def _whisper_log(energies: Array) -> Array:
    """Whisper's scaling: log10, floored 80 dB below the peak, and brought to about [-1, 1].

    The peak is that of one encoder call, as in sherpa-onnx: a stream cannot know a later one.
    """
    logs = np.log10(np.maximum(energies, 1e-10))
    return (np.maximum(logs, logs.max() - 8) + 4) / 4
