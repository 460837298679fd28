"""A model folder in sherpa-onnx's layout: tokens.txt, and a transducer or a CTC model."""

from __future__ import annotations

import os
import re
from pathlib import Path

from lm_plugin.acoustic.encoder import Encoder
from lm_plugin.acoustic.network import Network, OnnxTransducer, providers_for
from lm_plugin.acoustic.onnx_encoders import open_onnx_encoder
from lm_plugin.base.errors import file_error
from lm_plugin.base.files import file_digest
from lm_plugin.base.progress import status

# How protobuf writes the key "location" of a tensor that is stored outside the file, and then the
# length of its value, which is that file's name.
_LOCATION = re.compile(rb"\n\x08location\x12([\x01-\x7f])")


class SherpaFolder:
    """The files of an icefall export. None is read until it is asked for."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self.tokens = folder / "tokens.txt"
        if not self.tokens.is_file():
            cure = "give a sherpa-onnx model's folder, or a Hugging Face one with its config.json"
            raise file_error(folder, f"has no tokens.txt; {cure}")

    def check(self, device: str, dtype: str) -> None:
        """Refuse settings that the model cannot run with."""
        providers_for(device)
        if dtype != "float32":
            problem = f"is an ONNX model, which runs as it was exported and not in {dtype}"
            raise file_error(self._folder, f"{problem}; leave the dtype out")

    def transducer(self) -> OnnxTransducer | None:
        """The decoder and the joiner. They are small, so they stay on the CPU with the search."""
        encoder, *others = choose_files(self._folder)
        if len({_checkpoint(file) for file in _encoders(self._folder)}) > 1:
            status(f"{self._folder} holds several models; using {encoder.name}")
        return OnnxTransducer(*map(Network, others)) if others else None

    def encoder(self, device: str, dtype: str, window: float) -> Encoder:
        return open_onnx_encoder(_encoders(self._folder)[0], device, window)

    def digest(self) -> str:
        """Changes whenever the encoder's output could."""
        encoder = _encoders(self._folder)[0]
        return " ".join(map(file_digest, [encoder, *_external_weights(encoder)]))


def choose_files(folder: Path) -> list[Path]:
    """The encoder, decoder and joiner of one checkpoint, or a CTC model alone."""
    parts = {part: _files(folder, part) for part in ("encoder", "decoder", "joiner")}
    missing = [part for part, found in parts.items() if not found]
    if 0 < len(missing) < len(parts):
        problem = f"has no {missing[0]}*.onnx; a transducer needs all three parts"
        raise file_error(folder, f"{problem}, and encoder-decoder models are not run")
    chosen = _encoders(folder)[:1]
    for part in () if missing else ("decoder", "joiner"):
        name = _checkpoint(chosen[0]).replace("encoder", part)
        chosen.append(min(parts[part], key=lambda file: _checkpoint(file) != name))
    return chosen


def _encoders(folder: Path) -> list[Path]:
    """A transducer's encoders or else the CTC models, with the one to use first."""
    # An LM or a voice detector may lie beside a CTC model.
    usual = [file for file in _files(folder) if file.name.startswith("model") or "ctc" in file.name]
    if not (files := _files(folder, "encoder") or usual or _files(folder)):
        raise file_error(folder, "has no .onnx file; give a sherpa-onnx model's folder")
    return files


def _files(folder: Path, part: str = "") -> list[Path]:
    """Published folders hold each part in float and in int8, and some hold several checkpoints."""
    files = (file for file in folder.glob("[!.]*.onnx") if part in file.name)
    return sorted(files, key=lambda file: (_precision_rank(file), file.name))


def _external_weights(graph: Path) -> list[Path]:
    """The files beside an ONNX file that it names: a large model keeps its weights in those."""
    data = graph.read_bytes()
    names = {data[key.end() : key.end() + key[1][0]] for key in _LOCATION.finditer(data)}
    return sorted(file for file in graph.parent.iterdir() if os.fsencode(file.name) in names)


def _checkpoint(file: Path) -> str:
    return re.sub(r"[.-](int8|fp16)", "", file.stem)


def _precision_rank(file: Path) -> int:
    """float32 is preferred, then int8, then float16, which CPUs run slowly."""
    return 2 if "fp16" in file.name else 1 if "int8" in file.name else 0
