"""Tiny model folders in sherpa-onnx's layouts. They hear one word for each of a few tones."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper, save

TONES = {"A": 300, "B": 1200, "MR": 4000}
SYMBOLS = ["<blk>", *(f"▁{word}" for word in TONES)]
WIDTH = len(SYMBOLS)
_FLOAT, _INT = TensorProto.FLOAT, TensorProto.INT64


def speak(text, rate=16000):
    times = np.arange(int(0.2 * rate)) / rate
    tones = [
        np.sin(2 * np.pi * TONES[word] * times) * np.hanning(len(times)) for word in text.split()
    ]
    return 0.5 * np.concatenate([part for tone in tones for part in (0 * tone, tone, 0 * tone)])


def write_model(folder, transducer, streaming, name="{}.onnx", ints=_INT, batch="N", **metadata):
    """``ints`` is the type of integer inputs, and ``batch`` may be 1. The rest is metadata."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"{symbol} {index}\n" for index, symbol in enumerate(SYMBOLS)]
    (folder / "tokens.txt").write_text("".join(lines), encoding="utf-8")
    encoder = folder / name.format("encoder" if transducer else "model")
    _write_encoder(encoder, streaming, ints, batch, {"model_type": "zipformer2", **metadata})
    if transducer:
        # The last token is not said again, so that a tone gives one word however long it lasts.
        bias = np.diag([0, -100, -100, -100]).astype(np.float32)
        nodes = [
            ("Gather", ["y", "last"], "token", {"axis": 1}),
            ("Gather", ["bias", "token"], "out"),
        ]
        inputs, outputs = [("y", ints, [batch, 2])], [("out", _FLOAT, [batch, WIDTH])]
        constants = {"bias": bias, "last": np.array(1)}
        _write(folder / name.format("decoder"), nodes, inputs, outputs, constants, context_size=2)
        inputs = [(side, _FLOAT, [batch, WIDTH]) for side in ("encoder_out", "decoder_out")]
        nodes = [("Add", ["encoder_out", "decoder_out"], "out")]
        _write(folder / name.format("joiner"), nodes, inputs, outputs, {})
    return folder


def write_echo(folder, bins=80, **metadata):
    """A model that does not stream, and whose frames are its features."""
    write_model(folder, transducer=False, streaming=False)
    ports = [[(name, _FLOAT, ["N", "T", bins])] for name in ("x", "out")]
    _write(folder / "model.onnx", [("Identity", ["x"], "out")], *ports, {}, **metadata)
    return folder


def write_conformer(folder, ints=_INT, counter="processed_lens"):
    """It streams, with 2 frames for 8 features. Each frame holds the counter that it was given."""
    write_model(folder, transducer=False, streaming=False)
    nodes = [
        ("Cast", [counter], "count", {"to": _FLOAT}),
        ("Reshape", ["count", "column"], "counts"),
        ("Add", ["cache", "counts"], "out"),
        ("Identity", ["cache"], "new"),
    ]
    chunk = ["N", 2, WIDTH]
    inputs = [("x", _FLOAT, ["N", 11, 80]), ("cache", _FLOAT, chunk), (counter, ints, ["N"])]
    outputs, constants = [("out", _FLOAT, chunk), ("new", _FLOAT, chunk)], {"column": [-1, 1, 1]}
    metadata = {"model_type": "conformer", "T": 11, "decode_chunk_len": 8}
    _write(folder / "model.onnx", nodes, inputs, outputs, constants, **metadata)
    return folder


def _write_encoder(path, streaming, ints, batch, metadata):
    """A token's logit is the log energy of its tone's mel bin."""
    mels = np.log1p(np.array([20, 7600, *TONES.values()]) / 700)
    bins = np.round(81 * (mels[2:] - mels[0]) / (mels[1] - mels[0])).astype(int) - 1
    weights = np.zeros((80, WIDTH), dtype=np.float32)
    weights[bins, range(1, WIDTH)] = 4
    nodes = [("MatMul", ["x", "weights"], "all")]
    outputs = [("out", _FLOAT, [batch, "U", WIDTH])]
    if not streaming:
        inputs = [("x", _FLOAT, [batch, "T", 80]), ("x_lens", ints, [batch])]
        nodes.append(("Identity", ["all"], "out"))
        return _write(path, nodes, inputs, outputs, {"weights": weights}, **metadata)
    # Each chunk is heard one call late, through the cache.
    metadata = {"T": 11, "decode_chunk_len": 8, **metadata}
    window, shift = metadata["T"], metadata["decode_chunk_len"]
    inputs = [("x", _FLOAT, [batch, window, 80]), ("cache", _FLOAT, [batch, shift, WIDTH])]
    nodes += [("Slice", ["all", "zero", "shift", "one"], "new"), ("Sub", ["cache", "quiet"], "out")]
    numbers = {"zero": [0], "one": [1], "shift": [shift]}
    constants = {"weights": weights, "quiet": np.float32([0, 5, 5, 5]), **numbers}
    outputs.append(("new", _FLOAT, [batch, shift, WIDTH]))
    return _write(path, nodes, inputs, outputs, constants, **metadata)


def _write(path, nodes, inputs, outputs, constants, **metadata):
    graph = helper.make_graph(
        [helper.make_node(kind, ins, [out], **dict(*more)) for kind, ins, out, *more in nodes],
        path.stem,
        [helper.make_tensor_value_info(*port) for port in inputs],
        [helper.make_tensor_value_info(*port) for port in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, {key: str(value) for key, value in metadata.items()})
    save(model, path)
