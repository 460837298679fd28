"""Running ONNX files, whatever integer type and batch size they were exported with."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.acoustic.bad_inputs import one_line
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, require

_TYPES = {
    "tensor(int64)": np.int64,
    "tensor(int32)": np.int32,
    "tensor(bool)": np.bool_,
    "tensor(float16)": np.float16,
}
_CPU, _CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"


def onnx_runtime() -> Any:
    """The onnxruntime module, with the usage reports that it sends by default turned off."""
    # Only the variable stops the report on start-up, and only the call works on older releases.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    runtime = require("onnxruntime", "running an acoustic model", "audio")
    runtime.disable_telemetry_events()
    return runtime


def providers_for(device: str) -> list[Any]:
    """ONNX Runtime's execution providers for a device that is named as torch names it."""
    if device == "cpu":
        return [_CPU]
    if not (cuda := re.fullmatch(r"cuda(?::([0-9]+))?", device)):
        raise LmPluginError(f"an ONNX model cannot run on {device!r}; use cpu, cuda or cuda:N")
    if _CUDA not in onnx_runtime().get_available_providers():
        cure = "install onnxruntime-gpu in its place, or use the device cpu"
        raise LmPluginError(f"this onnxruntime cannot run on {device}; {cure}")
    return [(_CUDA, {"device_id": int(cuda[1] or 0)}), _CPU]


class Network:
    """One ONNX file. It runs on the calling thread, and several threads may call it at once."""

    def __init__(self, path: Path, device: str = "cpu") -> None:
        runtime, providers = onnx_runtime(), providers_for(device)
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        self.path, self._device = path, device
        try:
            self._session = runtime.InferenceSession(str(path), options, providers)
        except Exception as error:  # ONNX Runtime's errors share no base class.
            raise self._failure("is not a whole ONNX model; download it again", error) from None
        if device != "cpu" and _CUDA not in self._session.get_providers():
            cure = "check CUDA and cuDNN, or use the device cpu"
            raise file_error(path, f"could not be loaded on {device}; {cure}")
        self.inputs, self.outputs = self._session.get_inputs(), self._session.get_outputs()
        self.input_types: list[Any] = [_TYPES.get(port.type, np.float32) for port in self.inputs]
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        #: False if it was exported with a fixed batch of one.
        self.takes_batches = not self.inputs or self.inputs[0].shape[:1] != [1]
        self._names = [port.name for port in self.inputs]

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.path.resolve(), self._device)

    def __call__(self, *inputs: Array) -> list[Array]:
        """The outputs for these inputs, which are converted to the types that the file takes."""
        typed = [np.asarray(each, dtype) for each, dtype in zip(inputs, self.input_types)]
        try:
            return self._session.run(None, dict(zip(self._names, typed)))
        except Exception as error:
            cure = "check that the folder's files are of one icefall export"
            raise self._failure(f"could not be run; {cure}", error) from None

    def map_rows(self, *inputs: Array) -> Array:
        """The first output as float32, for inputs whose first axis is the batch."""
        if self.takes_batches or len(inputs[0]) == 1:
            output = self(*inputs)[0]
        else:
            rows = ([each[row : row + 1] for each in inputs] for row in range(len(inputs[0])))
            outputs = [self(*row)[0] for row in rows]
            output = np.concatenate(outputs) if outputs else self._no_rows()
        return np.asarray(output, np.float32)

    def number(self, key: str) -> int:
        """A positive integer of the metadata."""
        if not re.fullmatch("[1-9][0-9]*", self.metadata.get(key, "")):
            raise file_error(self.path, f"its metadata lacks {key}; export it with icefall")
        return int(self.metadata[key])

    def _no_rows(self) -> Array:
        return self(*(np.zeros(port.shape) for port in self.inputs))[0][:0]

    def _failure(self, message: str, error: Exception) -> Exception:
        return file_error(self.path, f"{message} ({one_line(error)})")


class OnnxTransducer:
    """The stateless decoder and the joiner, both with their projections."""

    def __init__(self, decoder: Network, joiner: Network) -> None:
        self._decoder, self._joiner = decoder, joiner
        self.context_size = decoder.number("context_size")

    def predict(self, contexts: Array) -> Array:
        """The decoder's output [batch, width] for token ids [batch, context_size]."""
        return self._decoder.map_rows(contexts)

    def join(self, frames: Array, predictions: Array) -> Array:
        """Logits [batch, tokens] for the encoder's and the decoder's output."""
        return self._joiner.map_rows(frames, predictions)
