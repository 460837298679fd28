"""What a search reads, an utterance at a time: cached encoder output, or stored CTC output."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from lm_plugin.acoustic.audio import Recording, find_files, find_recordings
from lm_plugin.acoustic.onnx_model import SAMPLE_RATE, AcousticModel
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require
from lm_plugin.base.files import PathLike, file_digest, writing
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import thread_map

# Part of each cache key. Raise it when the features or the padding change.
_ENCODING_VERSION = 1
_USUAL_FRAMES = 200


class Frames(Mapping[str, Array]):
    """Utterances by id, each read from its file when it is asked for."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self.files = files

    def __len__(self) -> int:
        return len(self.files)

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __contains__(self, utterance: object) -> bool:
        return utterance in self.files

    def __getitem__(self, utterance: str) -> Array:
        path = self.files[utterance]
        # A copy, since a mapping would hold its file open for as long as it is searched.
        frames = _read_array(path).copy() if _is_numpy(path) else _read_tensor(path)
        return frames[0] if frames.ndim == 3 and len(frames) == 1 else frames


def is_plain(frames: Mapping[str, Array]) -> bool:
    """Whether these are NumPy arrays or files of them, which NumPy alone reads."""
    if isinstance(frames, Frames):
        return all(map(_is_numpy, frames.files.values()))
    return type(frames) is dict and all(type(matrix) is np.ndarray for matrix in frames.values())


def frame_count(frames: Mapping[str, Array], utterance: str) -> int:
    """An utterance's length or, where that would mean loading it, a usual one."""
    matrix = frames[utterance] if type(frames) is dict else None
    if isinstance(frames, Frames) and _is_numpy(frames.files[utterance]):
        matrix = _read_array(frames.files[utterance])
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    return shape[-2] if len(shape) >= 2 else _USUAL_FRAMES


def load_log_probs(source: PathLike) -> Frames:
    """CTC log-probabilities from a folder of .npy or .pt files, each named for its utterance."""
    return Frames(find_files(Path(source), (".npy", ".pt")))


def encode_audio(
    source: PathLike,
    model: AcousticModel,
    cache: PathLike | None = None,
    threads: int | None = None,
) -> Frames:
    """Run the encoder on the audio of a folder, a wav.scp or a Lhotse manifest.

    Output is kept in the folder ``cache`` under a digest of the encoder and the audio, so it is
    never stale, and an interrupted run resumes.
    """
    recordings = find_recordings(source)
    folder = _default_cache() if cache is None else Path(cache)
    digest = functools.cache(file_digest)

    def encode(recording: Recording) -> Path:
        key = (_ENCODING_VERSION, digest(model.encoder_path), digest(recording.path), recording[1:])
        path = folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.npy"
        if not _is_whole(path):
            frames = model.encode(recording.samples(SAMPLE_RATE))
            with writing(path) as stream:
                np.save(stream, frames)
        return path

    paths = thread_map(encode, recordings.values(), threads)
    with progress("Encoding", paths, len(recordings), "utt") as bar:
        return Frames(dict(zip(recordings, list(bar))))


def _default_cache() -> Path:
    if folder := os.environ.get("LM_PLUGIN_ENCODER_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lm-plugin/encoder"


def _is_numpy(path: Path) -> bool:
    return path.suffix.lower() != ".pt"


def _is_whole(path: Path) -> bool:
    try:
        return _read_array(path).ndim == 2
    except ValueError:
        return False


def _read_array(path: Path) -> Array:
    # Mapping checks the header against the file's size, and refuses pickled objects.
    try:
        return np.asarray(np.lib.format.open_memmap(path, mode="r"))
    except Exception as error:  # A damaged header fails in many ways.
        cure = "write it again with numpy.save"
        raise file_error(path, f"is not a whole .npy file of numbers; {cure}") from error


def _read_tensor(path: Path) -> Array:
    torch = require("torch", f"reading {path}")
    # Before 2.6, a crafted file could run code in spite of weights_only.
    if tuple(map(int, torch.__version__.split(".")[:2])) < (2, 6):
        raise file_error(path, "needs torch 2.6 to be read safely; upgrade, or save it as .npy")
    try:
        tensor = torch.load(path, map_location="cpu", weights_only=True).detach()
        return (tensor.float() if tensor.is_floating_point() else tensor).numpy()
    except Exception as error:
        cure = "write one tensor with torch.save; pickled objects are never loaded"
        raise file_error(path, f"is not a whole .pt file of a tensor; {cure}") from error
