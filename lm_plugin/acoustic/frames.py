"""What a search reads, an utterance at a time: cached encoder output, or stored CTC output."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from lm_plugin.acoustic.bad_inputs import BadInputs
from lm_plugin.acoustic.encoder_cache import EncoderCache
from lm_plugin.acoustic.folders import find_files
from lm_plugin.acoustic.frame_files import (
    FRAME_SUFFIXES,
    is_numpy,
    map_array,
    read_frames,
    read_pieces,
)
from lm_plugin.acoustic.listings import documents_of, find_recordings
from lm_plugin.acoustic.matrices import as_matrix, log_prob_problem
from lm_plugin.acoustic.model import AcousticModel
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import progress

# A guess at an utterance's length, for dividing the work when the true one is costly to find.
_USUAL_FRAMES = 200


class Frames(Mapping[str, Array]):
    """Each utterance's frames by its id, read from a file when they are asked for.

    Attributes:
        files: Each utterance's .npy or .pt file.
        recordings: The audio that each was encoded from. Empty for stored CTC output.
        documents: Each utterance's document, in reading order, where segments or cuts say what
            that is. Otherwise ``None``, and the ids decide.
    """

    def __init__(
        self, files: Mapping[str, Path], recordings: Mapping[str, Recording] | None = None
    ) -> None:
        self.files, self.recordings = files, recordings or {}
        self.documents = documents_of(self.recordings)

    def __len__(self) -> int:
        return len(self.files)

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __contains__(self, utterance: object) -> bool:
        return utterance in self.files

    def __getitem__(self, utterance: str) -> Array:
        return self._as_matrix(utterance, read_frames(self.files[utterance]))

    def pieces(self, utterance: str) -> Iterator[Array]:
        """The same frames in one or more consecutive matrices, each of a few MB if it can be."""
        return (self._as_matrix(utterance, each) for each in read_pieces(self.files[utterance]))

    def _as_matrix(self, utterance: str, stored: Array) -> Array:
        try:
            return as_matrix(stored)
        except LmPluginError as error:
            raise file_error(self.files[utterance], str(error)) from None


def load_log_probs(source: PathLike, *, skip_bad: bool = False) -> Frames:
    """Open stored CTC output. A file is read when its utterance is searched.

    Args:
        source: A folder of .npy or .pt files, or one of them. Each holds the log-probabilities or
            logits of one utterance, [frames, tokens], and its name is the utterance's id.
        skip_bad: Read every file now, and leave out the bad ones with a warning.

    >>> np.save("talk-1.npy", np.log([[0.9, 0.1], [0.2, 0.8]]))
    >>> lm_plugin.load_log_probs("talk-1.npy")["talk-1"].shape
    (2, 2)
    """
    if skip_bad:
        return checked_log_probs(source, skip_bad=True)
    bad = BadInputs()
    files = find_files(Path(source), FRAME_SUFFIXES, bad)
    bad.report(len(files))
    return Frames(files)


def checked_log_probs(source: PathLike, *, skip_bad: bool, tokens: int | None = None) -> Frames:
    """:func:`load_log_probs`, after reading every file to name all the bad ones at once.

    The files must agree in width: with ``tokens`` if any does, and otherwise with most.
    """
    bad = BadInputs(skip_bad)
    frames = Frames(find_files(Path(source), FRAME_SUFFIXES, bad))
    widths = {}
    with progress("Checking", frames, len(frames), "utt") as bar:
        for name in bar:
            with bad.noting():
                widths[name] = _checked_width(frames, name)
    counts = Counter(widths.values())
    usual = max(counts, key=lambda width: (width == tokens, counts[width]), default=0)
    for name, width in widths.items():
        if width != usual:
            found = f"has {width} columns, but other files have {usual}"
            bad.add(file_error(frames.files[name], f"{found}; give [frames, tokens] of one model"))
    bad.report(counts[usual])
    return Frames({name: frames.files[name] for name in widths if widths[name] == usual})


def _checked_width(frames: Frames, utterance: str) -> int:
    for matrix in frames.pieces(utterance):
        if problem := log_prob_problem(matrix):
            raise file_error(frames.files[utterance], problem)
    return matrix.shape[1]


def encode_audio(
    source: PathLike,
    model: AcousticModel,
    cache: PathLike | None = None,
    threads: int | None = None,
    *,
    skip_bad: bool = False,
) -> Frames:
    """Run a model's encoder on some audio, and return each utterance's frames for ``decode``.

    All the audio is checked before the encoder starts, and one error names every bad input.

    Args:
        source: An audio file, a folder of them, a Kaldi wav.scp, or a Lhotse or NeMo manifest.
        model: The model to run.
        cache: The folder that keeps the output, under a digest of the encoder and the audio, so
            that it is never stale and an interrupted run resumes. By default
            ``LM_PLUGIN_ENCODER_CACHE``, or else ~/.cache/lm-plugin/encoder.
        threads: The most cores to use. By default, all.
        skip_bad: Go on without the bad inputs, with a warning for each.

    >>> model = lm_plugin.AcousticModel("facebook/wav2vec2-base-960h")  # doctest: +SKIP
    >>> lm_plugin.encode_audio("audio", model)["talk-1"].shape  # doctest: +SKIP
    (249, 32)
    """
    if not isinstance(model, AcousticModel):
        found = type(model).__name__
        raise LmPluginError(f"model must be an lm_plugin.AcousticModel(...), not {found}")
    store = EncoderCache(model, cache, threads)
    frames = checked_audio(source, store, skip_bad=skip_bad)
    store.fill(frames.recordings.values())
    return frames


def checked_audio(source: PathLike, store: EncoderCache, *, skip_bad: bool) -> Frames:
    """The quick half of :func:`encode_audio`. The frames can be read once ``store`` is filled."""
    bad = BadInputs(skip_bad)
    recordings = store.usable(find_recordings(source, bad), bad)
    bad.report(len(recordings))
    return Frames({name: store.path_of(each) for name, each in recordings.items()}, recordings)


def is_plain(frames: Mapping[str, Array]) -> bool:
    """Whether these are NumPy arrays or files of them, which can be read without torch."""
    if isinstance(frames, Frames):
        return all(map(is_numpy, frames.files.values()))
    return type(frames) is dict and all(type(matrix) is np.ndarray for matrix in frames.values())


def frame_count(frames: Mapping[str, Array], utterance: str) -> int:
    """An utterance's length or, where that would mean loading it, a usual one."""
    matrix = frames[utterance] if type(frames) is dict else None
    if isinstance(frames, Frames) and is_numpy(frames.files[utterance]):
        matrix = map_array(frames.files[utterance])
    shape: tuple[int, ...] = getattr(matrix, "shape", ())
    # The product passes over the axis of a batch of one, wherever that is.
    return math.prod(shape[:-1]) if len(shape) >= 2 else _USUAL_FRAMES
