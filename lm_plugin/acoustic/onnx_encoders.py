"""The encoders of icefall's ONNX exports, streaming or not."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.acoustic.encoder import Encoder, WindowedEncoder, padded
from lm_plugin.acoustic.features import FEATURES_PER_SECOND, FeatureStream, feature_settings
from lm_plugin.acoustic.network import Network
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error

# A streaming encoder emits a word only once it has heard what follows.
_TAIL_SECONDS = 0.8
# Subsampling fails on a handful of features, so a shorter utterance is padded to this.
_SHORTEST_SECONDS = 0.8


def open_onnx_encoder(path: Path, device: str, window: float) -> Encoder:
    network = Network(path, device)
    if "decode_chunk_len" in network.metadata:
        return StreamingEncoder(network)
    return NonStreamingEncoder(network, window)


class NonStreamingEncoder(WindowedEncoder):
    """Its inputs are the features and, for most models, their number."""

    def __init__(self, network: Network, window: float) -> None:
        super().__init__(window)
        self._network, self._settings = network, feature_settings(network)
        self.sample_rate = self._settings.sample_rate

    def run(self, samples: Array) -> Array:
        stream = FeatureStream(self._settings)
        stream.accept(padded(samples, int(_SHORTEST_SECONDS * self.sample_rate)))
        stream.finish()
        features = stream.read(len(stream), 0)
        lengths = [np.array([len(features)]) for _ in self._network.inputs[1:]]
        return self._network(features[None], *lengths)[0][0]


@dataclasses.dataclass
class _State:
    features: FeatureStream
    #: The network's inputs after the first, each for a batch of one.
    caches: list[Array]


class StreamingEncoder(Encoder):
    """Each call takes ``T`` features, and the next starts ``decode_chunk_len`` later.

    The inputs after the first are caches, which start at zero and are fed from the outputs after
    the first. A conformer's processed_lens has no such output: it counts the frames given so far.
    """

    is_streaming = True

    def __init__(self, network: Network) -> None:
        self._network, self._settings = network, feature_settings(network)
        self.sample_rate = self._settings.sample_rate
        self._window, self._shift = network.number("T"), network.number("decode_chunk_len")
        self._ports = network.inputs[1:]
        self._counter = _counter_position(network)
        self._batch_axes = _batch_axes(network)

    @property
    def width(self) -> int:
        return self._chunk_shape[1]

    @property
    def samples_per_frame(self) -> float:
        return self._shift * self.sample_rate / FEATURES_PER_SECOND / self._chunk_shape[0]

    def start(self) -> _State:
        caches = [
            np.zeros([size if isinstance(size, int) else 1 for size in port.shape], dtype)
            for port, dtype in zip(self._ports, self._network.input_types[1:])
        ]
        return _State(FeatureStream(self._settings), caches)

    def advance(self, states: Sequence[_State], chunks: Sequence[Array]) -> list[Array]:
        for state, chunk in zip(states, chunks):
            state.features.accept(chunk)
        return self._run_whole_windows(states)

    def finish(self, state: _State) -> Array:
        # Only whole windows are run. With a window and a shift of silence, the last sample's
        # chunk is run and so is the one after it, however long the model's chunks are.
        features = max(_TAIL_SECONDS * FEATURES_PER_SECOND, self._window + self._shift)
        silence = round(features * self.sample_rate / FEATURES_PER_SECOND)
        state.features.accept(np.zeros(silence, dtype=np.float32))
        state.features.finish()
        return self._run_whole_windows([state])[0]

    def _run_whole_windows(self, states: Sequence[_State]) -> list[Array]:
        pieces: list[list[Array]] = [[] for _ in states]
        while ready := [n for n, state in enumerate(states) if len(state.features) >= self._window]:
            for batch in [[number] for number in ready] if self._batch_axes is None else [ready]:
                for number, frames in zip(batch, self._run([states[n] for n in batch])):
                    pieces[number].append(frames)
        return list(map(self.joined, pieces))

    def _run(self, states: Sequence[_State]) -> Array:
        """One call of the network, which gives [states, frames, width]."""
        features = np.stack([state.features.read(self._window, self._shift) for state in states])
        if len(states) == 1:
            frames, states[0].caches = self._call(features, states[0].caches)
            return frames
        axes = self._batch_axes or []
        columns = zip(*(state.caches for state in states))
        frames, caches = self._call(features, list(map(np.concatenate, columns, axes)))
        for number, state in enumerate(states):
            state.caches = [cache.take([number], axis) for cache, axis in zip(caches, axes)]
        return frames

    def _call(self, features: Array, caches: list[Array]) -> tuple[Array, list[Array]]:
        frames, *new_caches = self._network(features, *caches)
        if self._counter is not None:
            # icefall counts frames after subsampling, as its attention mask does.
            new_caches.insert(self._counter, caches[self._counter] + frames.shape[1])
        return frames, new_caches

    @functools.cached_property
    def _chunk_shape(self) -> tuple[int, ...]:
        """The frames of one call, and their width. Many exports do not declare them."""
        features = np.zeros((1, self._window, self._settings.bins), dtype=np.float32)
        return self._call(features, self.start().caches)[0].shape[1:]


def _counter_position(network: Network) -> int | None:
    """Where ``processed_lens`` is among the caches, if it goes in and does not come out."""
    names = [port.name for port in network.inputs[1:]]
    unfed = len(network.inputs) - len(network.outputs)
    if unfed == 1 and "processed_lens" in names:
        return names.index("processed_lens")
    if unfed:
        found = f"takes {len(names)} caches but returns {len(network.outputs) - 1}"
        raise file_error(network.path, f"{found}; only icefall's streaming exports are run")
    return None


def _batch_axes(network: Network) -> list[int] | None:
    """The batch axis of each cache, or ``None`` if streams must be run one at a time."""
    # An int8 model scales its activations over the whole batch, so streams would affect each other.
    is_quantised = "int8" in network.path.name or "quant" in network.metadata.get("onnx.infer", "")
    free_axes = [_free_axes(port) for port in network.inputs[1:]]
    if is_quantised or not network.takes_batches or any(len(axes) != 1 for axes in free_axes):
        return None
    return [axes[0] for axes in free_axes]


def _free_axes(port: Any) -> list[int]:
    return [axis for axis, size in enumerate(port.shape) if not isinstance(size, int)]
