"""icefall's own ``Decoder`` and ``Joiner`` modules, with the weights of a zipformer's ONNX export.

The exported encoder includes the joiner's ``encoder_proj``, so here that layer is the identity
matrix. It is still run, as a checkpoint's would be.
"""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any

from lm_plugin.base.errors import file_error, require
from lm_plugin.text.tokens.table import token_table

ZIPFORMER = "egs/librispeech/ASR/zipformer"
# The name of each parameter in icefall's model, by its name in the export.
_PARAMETERS = {
    "decoder.embedding.weight": "decoder.embedding.weight",
    "decoder.conv.weight": "decoder.conv.weight",
    "decoder_proj.weight": "joiner.decoder_proj.weight",
    "decoder_proj.bias": "joiner.decoder_proj.bias",
    "output_linear.weight": "joiner.output_linear.weight",
    "output_linear.bias": "joiner.output_linear.bias",
}


def read_parameters(folder: Path) -> dict[str, Any]:
    """The state dict of the decoder and the joiner, from decoder.onnx and joiner.onnx."""
    onnx, torch = require("onnx", "reading a model's weights"), require("torch", "icefall")
    exported = {
        tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor))
        for file in (folder / "decoder.onnx", folder / "joiner.onnx")
        if file.is_file()
        for tensor in onnx.load(str(file)).graph.initializer
    }
    if missing := sorted(set(_PARAMETERS) - set(exported)):
        cure = "give a zipformer's export, with decoder.onnx and joiner.onnx in float32"
        raise file_error(folder, f"has no weights named {missing[0]}; {cure}")
    parameters = {name: exported[exported_name] for exported_name, name in _PARAMETERS.items()}
    width = len(parameters["joiner.decoder_proj.bias"])
    parameters["joiner.encoder_proj.weight"] = torch.eye(width)
    parameters["joiner.encoder_proj.bias"] = torch.zeros(width)
    return parameters


def torch_model(checkout: Path, folder: Path) -> Any:
    """A model with no encoder, which icefall's searches and ours both take."""
    # Other recipes have modules of the same names, so this folder must come first.
    sys.path.insert(0, str(checkout / ZIPFORMER))
    torch, decoder, joiner = map(importlib.import_module, ("torch", "decoder", "joiner"))
    parameters, model = read_parameters(folder), torch.nn.Module()
    token_count, decoder_width = parameters["decoder.embedding.weight"].shape
    context_size = parameters["decoder.conv.weight"].shape[2]
    width = len(parameters["joiner.decoder_proj.bias"])
    model.decoder = decoder.Decoder(token_count, decoder_width, 0, context_size)
    model.joiner = joiner.Joiner(width, decoder_width, width, token_count)
    model.load_state_dict(parameters)
    # With this, icefall's searches treat <unk> as a blank, as ours does.
    model.unk_id = token_table(folder / "tokens.txt").unknown or 0
    return model.eval()
