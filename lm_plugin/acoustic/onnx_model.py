"""Running the ONNX files of a sherpa-onnx model folder: a transducer or CTC, streaming or not."""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import status

SAMPLE_RATE = 16000

# A streaming encoder emits a word only once it has heard what follows.
_TAIL_SECONDS = 0.8
_MEL_BINS = 80
_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(bool)": np.bool_}
# These want other features, or another search, than icefall's models do.
_OTHER_TOOLKITS = re.compile("encdec|whisper|wenet|paraformer|sense_?voice|telespeech", re.I)


class Network:
    """One ONNX file. It runs on the calling thread, and several threads may call it at once."""

    def __init__(self, path: Path) -> None:
        runtime = require("onnxruntime", "running an acoustic model", "audio")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        self.path = path
        try:
            self._session = runtime.InferenceSession(str(path), options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no base class.
            raise self._failure("is not a whole ONNX model; download it again", error) from None
        self.inputs = self._session.get_inputs()
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self._names = [port.name for port in self.inputs]

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.path.resolve(),)

    def __call__(self, *inputs: Array) -> list[Array]:
        try:
            return self._session.run(None, dict(zip(self._names, inputs)))
        except Exception as error:
            raise self._failure("failed; use the files of one icefall export", error) from None

    def number(self, key: str) -> int:
        if not self.metadata.get(key, "").isdigit():
            raise file_error(self.path, f"its metadata lacks {key}; export it with icefall")
        return int(self.metadata[key])

    def _failure(self, message: str, error: Exception) -> Exception:
        return file_error(self.path, f"{message} ({' '.join(str(error).split())[:200]})")


class OnnxTransducer:
    """The stateless decoder and the joiner, both with their projections."""

    def __init__(self, decoder: Network, joiner: Network) -> None:
        self._decoder, self._joiner = decoder, joiner
        self.context_size = decoder.number("context_size")

    def predict(self, contexts: Array) -> Array:
        return self._decoder(contexts)[0]

    def join(self, frames: Array, predictions: Array) -> Array:
        return self._joiner(frames, predictions)[0]


class AcousticModel:
    """A sherpa-onnx folder: tokens.txt with an encoder, a decoder and a joiner, or a CTC model.

    >>> model = AcousticModel("zipformer")
    >>> model.encode(samples).shape
    (168, 320)
    """

    def __init__(self, folder: PathLike) -> None:
        folder = Path(folder)
        if not folder.is_dir():
            raise file_error(folder, "is not a folder; give the one that holds tokens.txt")
        self.tokens = folder / "tokens.txt"
        if not self.tokens.is_file():
            raise file_error(folder, "has no tokens.txt; give a sherpa-onnx model's folder")
        self.encoder_path, *others = _choose_files(folder)
        #: ``None`` for a CTC model.
        self.transducer = OnnxTransducer(*map(Network, others)) if others else None

    @functools.cached_property
    def _encoder(self) -> Network:
        encoder = Network(self.encoder_path)
        kind = encoder.metadata.get("model_type", "")
        if _OTHER_TOOLKITS.search(kind):
            raise file_error(encoder.path, f"is a {kind} model; only icefall's exports are run")
        return encoder

    def encode(self, samples: Array) -> Array:
        """A frame a row: a transducer's encoder output, or CTC log-probabilities.

        ``samples`` are one channel at 16 kHz, in [-1, 1].
        """
        encoder = self._encoder
        silence = np.zeros(int(_TAIL_SECONDS * SAMPLE_RATE), dtype=np.float32)
        bins = encoder.inputs[0].shape[-1]
        bins = bins if isinstance(bins, int) else _MEL_BINS
        if "decode_chunk_len" in encoder.metadata:
            return _stream(encoder, _filterbank(np.concatenate([samples, silence]), bins))
        # Subsampling fails on a handful of frames, so a very short utterance is padded.
        features = _filterbank(np.concatenate([samples, silence[len(samples) :]]), bins)
        lengths = [np.full(1, len(features), _type_of(port)) for port in encoder.inputs[1:]]
        return encoder(features[None], *lengths)[0][0]


def _stream(encoder: Network, features: Array) -> Array:
    """Inputs after the first are caches, which start at zero and are fed from the outputs."""
    window, shift = encoder.number("T"), encoder.number("decode_chunk_len")
    if len(features) < window:
        features = np.pad(features, ((0, window - len(features)), (0, 0)), mode="edge")
    caches = [
        np.zeros([size if isinstance(size, int) else 1 for size in port.shape], _type_of(port))
        for port in encoder.inputs[1:]
    ]
    chunks = []
    for first in range(0, len(features) - window + 1, shift):
        chunk, *caches = encoder(features[None, first : first + window], *caches)
        chunks.append(chunk[0])
    return np.concatenate(chunks)


def _type_of(port: Any) -> Any:
    return _TYPES.get(port.type, np.float32)


def _filterbank(samples: Array, bins: int) -> Array:
    """Log mel energies with the settings of Lhotse, which icefall trains on."""
    fbank = require("kaldi_native_fbank", "computing features", "audio")
    options = fbank.FbankOptions()
    options.frame_opts.dither = 0
    options.frame_opts.snip_edges = False
    options.mel_opts.num_bins = bins
    options.mel_opts.high_freq = -400
    computer = fbank.OnlineFbank(options)
    for first in range(0, len(samples), SAMPLE_RATE):
        computer.accept_waveform(SAMPLE_RATE, samples[first : first + SAMPLE_RATE].tolist())
    computer.input_finished()
    frames = [computer.get_frame(index) for index in range(computer.num_frames_ready)]
    return np.array(frames, dtype=np.float32)


def _choose_files(folder: Path) -> list[Path]:
    """The encoder, decoder and joiner, or a CTC model alone.

    Published folders hold each part in float and in int8, and some hold several checkpoints.
    """
    files = sorted(folder.glob("[!.]*.onnx"), key=lambda file: (_precision(file), file.name))
    parts = {
        part: [file for file in files if part in file.name]
        for part in ("encoder", "decoder", "joiner")
    }
    if not files:
        raise file_error(folder, "has no .onnx file; give a sherpa-onnx model's folder")
    missing = [part for part, found in parts.items() if not found]
    if 0 < len(missing) < len(parts):
        raise file_error(folder, f"has no {missing[0]}*.onnx; a transducer needs all three parts")
    choices = parts["encoder"] or files
    chosen = [choices[0]]
    if len({_checkpoint(file) for file in choices}) > 1:
        status(f"{folder} holds several models; using {chosen[0].name}")
    for part in () if missing else ("decoder", "joiner"):
        name = _checkpoint(chosen[0]).replace("encoder", part)
        chosen.append(min(parts[part], key=lambda file: _checkpoint(file) != name))
    return chosen


def _checkpoint(file: Path) -> str:
    return re.sub(r"[.-](int8|fp16)", "", file.stem)


def _precision(file: Path) -> int:
    """Float comes first."""
    return ("int8" in file.name) + 2 * ("fp16" in file.name)
