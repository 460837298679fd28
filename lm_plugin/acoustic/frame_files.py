"""One utterance's frames in a .npy or .pt file. Pickled code is never run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lm_plugin.acoustic.matrices import is_constant, without_batch_axis
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require

FRAME_SUFFIXES = (".npy", ".pt")

# A .npy file that is larger than this can be read in pieces of about this size.
_PIECE_BYTES = 4_000_000


def is_numpy(path: Path) -> bool:
    return path.suffix.lower() != ".pt"


def read_frames(path: Path) -> Array:
    # A copy, since a mapped array would hold its file open for as long as it is searched.
    return map_array(path).copy() if is_numpy(path) else _read_tensor(path)


def read_pieces(path: Path) -> Iterator[Array]:
    """The same frames in one or more consecutive pieces, so that any length takes little memory."""
    whole = without_batch_axis(map_array(path)) if is_numpy(path) else None
    if whole is None or whole.nbytes <= _PIECE_BYTES or whole.ndim != 2 or whole.dtype.kind != "f":
        yield read_frames(path)
        return
    step = max(_PIECE_BYTES // whole[0].nbytes, 1)

    def piece(first: int) -> Array:
        # The file is mapped anew for each piece, so that the pages already read are let go.
        return without_batch_axis(map_array(path))[first : first + step].copy()

    # A piece of nothing but padding would not be known for that, so those are left out here.
    firsts = range(0, len(whole), step)
    last = next((at for at in reversed(firsts) if not is_constant(piece(at)).all()), firsts[-1])
    yield from map(piece, range(0, last + 1, step))


def write_pieces(file: BinaryIO, pieces: Iterable[Array]) -> None:
    """Write consecutive float32 [frames, width] pieces as one .npy matrix, each as it comes."""

    def write_header(shape: tuple[int, int]) -> None:
        # Padding makes a matrix's header 128 bytes long, whatever its shape.
        header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header)

    write_header(shape := (0, 0))
    for piece in pieces:
        file.write(piece.tobytes())
        shape = shape[0] + len(piece), piece.shape[1]
    write_header(shape)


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
