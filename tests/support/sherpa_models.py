"""Tiny transducers that the real sherpa-onnx loads. They hear one token for each of a few tones.

A and B have the same tone, and A is a little the likelier, so only an LM can choose B.
"""

import numpy as np
from onnx import TensorProto

from tests.support.onnx_models import _write

TONES = {"A": 300, "B": 300, "C": 1200, "D": 4000}
SYMBOLS = ["<blk>", *(f"▁{word}" for word in TONES)]
_WIDTH, _BINS = len(SYMBOLS), 80
_WINDOW, _SHIFT = 9, 8
_FLOAT, _INT = TensorProto.FLOAT, TensorProto.INT64


def speak(text):
    times = np.arange(3200) / 16000
    tones = [np.sin(2 * np.pi * TONES[word] * times) * np.hanning(3200) for word in text.split()]
    parts = [part for tone in tones for part in (0 * tone, tone, 0 * tone)]
    return 0.5 * np.concatenate(parts).astype(np.float32)


def write_transducer(folder, streaming):
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"{symbol} {index}\n" for index, symbol in enumerate(SYMBOLS)]
    (folder / "tokens.txt").write_text("".join(lines), encoding="utf-8")
    _write_encoder(folder / "encoder.onnx", streaming)

    # Nothing of the last token's tone is said again, so that a tone gives one word.
    tones = np.array([0, *TONES.values()])
    biases = np.where((tones[:, None] == tones) & (tones > 0), -100, [0, 0, -0.3, 0, 0])
    nodes = [("Gather", ["y", "last"], "token", {"axis": 1}), ("Gather", ["bias", "token"], "out")]
    outputs = [("out", _FLOAT, ["N", _WIDTH])]
    constants = {"bias": biases.astype(np.float32), "last": np.array(1)}
    metadata = {"context_size": 2, "vocab_size": _WIDTH}
    _write(folder / "decoder.onnx", nodes, [("y", _INT, ["N", 2])], outputs, constants, **metadata)
    inputs = [(side, _FLOAT, ["N", _WIDTH]) for side in ("encoder_out", "decoder_out")]
    nodes = [("Add", ["encoder_out", "decoder_out"], "out")]
    _write(folder / "joiner.onnx", nodes, inputs, outputs, {}, joiner_dim=_WIDTH)
    return folder


def _write_encoder(path, streaming):
    """A token's logit is high where its tone's mel bin is loud, and low elsewhere."""
    mels = np.log1p(np.array([20, 7600, *TONES.values()]) / 700)
    bins = np.round((_BINS + 1) * (mels[2:] - mels[0]) / (mels[1] - mels[0])).astype(int) - 1
    weights = np.zeros((_BINS, _WIDTH), dtype=np.float32)
    weights[bins, range(1, _WIDTH)] = 100
    constants = {
        "weights": weights,
        "low": np.array(-30, np.float32),
        "high": np.array(12, np.float32),
    }
    nodes = [("MatMul", ["x", "weights"], "energy"), ("Clip", ["energy", "low", "high"], "all")]
    inputs = [("x", _FLOAT, ["N", _WINDOW if streaming else "T", _BINS])]
    outputs = [("out", _FLOAT, ["N", "U", _WIDTH])]
    if streaming:
        # The layout of icefall's LSTM encoders, whose states are here only passed on.
        constants |= {"zero": np.array([0]), "one": np.array([1]), "shift": np.array([_SHIFT])}
        nodes.append(("Slice", ["all", "zero", "shift", "one"], "out"))
        states = [(name, _FLOAT, [1, "N", 1]) for name in "hc"]
        sizes = {"num_encoder_layers": 1, "rnn_hidden_size": 1, "d_model": 1}
        metadata = {"model_type": "lstm", "T": _WINDOW, "decode_chunk_len": _SHIFT, **sizes}
    else:
        nodes.append(("Identity", ["all"], "out"))
        states, metadata = [("x_lens", _INT, ["N"])], {"model_type": "zipformer2"}
    nodes += [("Identity", [name], f"next_{name}") for name, *_ in states]
    outputs += [(f"next_{name}", *rest) for name, *rest in states]
    _write(path, nodes, inputs + states, outputs, constants, **metadata)
