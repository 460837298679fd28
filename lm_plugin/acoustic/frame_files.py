"""Reading one utterance's frames from a .npy or .pt file, without running pickled code."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require

FRAME_SUFFIXES = (".npy", ".pt")


def is_numpy(path: Path) -> bool:
    return path.suffix.lower() != ".pt"


def read_frames(path: Path) -> Array:
    # A copy, since a mapped array would hold its file open for as long as it is searched.
    return map_array(path).copy() if is_numpy(path) else _read_tensor(path)


def map_array(path: Path) -> Array:
    """The array of a .npy file, of which only the header has been read."""
    # Mapping checks the header against the file's size, and refuses pickled objects.
    try:
        return np.asarray(np.lib.format.open_memmap(path, mode="r"))
    except Exception as error:  # A damaged header fails in many ways.
        cure = "write it again with numpy.save"
        raise file_error(path, f"is not a whole .npy file of numbers; {cure}") from error


def loads_tensors_safely(torch: Any) -> bool:
    """Before torch 2.6, a crafted file could run code in spite of ``weights_only``."""
    return tuple(map(int, torch.__version__.split(".")[:2])) >= (2, 6)


def _read_tensor(path: Path) -> Array:
    torch = require("torch", f"reading {path}")
    if not loads_tensors_safely(torch):
        raise file_error(path, "needs torch 2.6 to be read safely; upgrade, or save it as .npy")
    try:
        tensor = torch.load(path, map_location="cpu", weights_only=True).detach()
        return (tensor.float() if tensor.is_floating_point() else tensor).numpy()
    except Exception as error:
        cure = "write one tensor with torch.save; pickled objects are never loaded"
        raise file_error(path, f"is not a whole .pt file of a tensor; {cure}") from error
