"""Frames as models return them, brought to one float32 matrix for each utterance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.scoring.tensors import as_array, is_tensor

# What transformers' Trainer fills a batch with, wherever a row is not a frame.
_TRAINER_PADDING = -100
_FORMS = (
    "frames must map utterance ids to matrices, like {'talk-1': matrix}, or be a list of matrices "
    "or a padded [batch, frames, width] array"
)


def as_matrix(value: Any) -> Array:
    """One utterance's frames as float32 [frames, width], without padding.

    ``value`` is an array or a tensor of any float type, and may be a batch of one. The caller adds
    the utterance's name to an error.
    """
    matrix = without_batch_axis(_as_floats(value))
    if matrix.ndim != 2 or matrix.dtype != np.float32 or not matrix.shape[1]:
        found = f"{matrix.dtype}{list(matrix.shape)}"
        raise LmPluginError(f"holds {found}; give one utterance as floats, a frame a row")
    matrix = _without_padding(matrix)
    if not matrix.max(initial=0) < np.inf:
        raise LmPluginError("holds NaN or +inf; compute it again")
    return matrix


def without_batch_axis(array: Array) -> Array:
    """The utterance of a batch of one. Any other array is returned as it is."""
    if array.ndim != 3 or 1 not in array.shape[:2]:
        return array
    # The batch is the first axis or, in torch's CTC layout, the second.
    return array[0] if len(array) == 1 else array[:, 0]


def is_constant(matrix: Array) -> Array:
    """Whether each row holds one value throughout, as padding does."""
    return matrix.min(axis=1) == matrix.max(axis=1)


def log_prob_problem(matrix: Array) -> str | None:
    """Why the result of :func:`as_matrix` cannot be CTC log-probabilities or logits, if so."""
    if not len(matrix):
        return None
    if matrix[0].min() >= 0 and abs(matrix[0].sum() - 1) < 0.01:
        return "holds probabilities; give their logarithms"
    if matrix[0].min() >= 0 and abs(np.exp(-matrix[0]).sum() - 1) < 0.01:
        return "holds costs, which are negated log-probabilities; change their sign"
    if matrix.min() == -np.inf and matrix.max(axis=1).min() == -np.inf:
        return "has a frame with no usable score, such as all -inf; compute it again"
    return None


def by_utterance(
    frames: Any, lengths: Any = None, ids: Sequence[str] | None = None
) -> Mapping[str, Any]:
    """A mapping from utterance ids to what :func:`as_matrix` takes.

    ``frames`` is such a mapping already, a padded batch, a list of matrices, one matrix, or the
    output of a transformers model. ``lengths`` counts each utterance's frames, in order or by id.
    ``ids`` names them; by default they are numbered from "0".
    """
    frames = getattr(frames, "logits", frames)
    if isinstance(frames, Mapping):
        if not all(isinstance(name, str) for name in frames):
            raise LmPluginError(_FORMS)
        if ids is not None:
            raise LmPluginError("a mapping of frames names its own utterances; leave out ids")
    else:
        frames = _named(_split(frames, lengths is not None or ids is not None), ids)
    if lengths is None:
        return frames
    counts = _counts(lengths, list(frames))
    return {name: _first_frames(frames[name], count, name) for name, count in zip(frames, counts)}


def _as_floats(value: Any) -> Array:
    """``value``, or a transformers model's logits, as an array: in float32 if it holds floats."""
    value = getattr(value, "logits", value)
    if is_tensor(value):
        # NumPy has no bfloat16, so the tensor is converted first.
        return as_array(value.float() if value.is_floating_point() else value)
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        raise LmPluginError("is not a matrix; give one utterance, a frame a row") from None
    # The name also matches JAX's bfloat16, which is not of NumPy's float kind.
    if array.dtype == np.float32 or "float" not in array.dtype.name:
        return array
    with np.errstate(over="ignore"):  # The lowest float64, often used for log 0, becomes -inf.
        return array.astype(np.float32)


def _without_padding(matrix: Array) -> Array:
    """Drop rows of -100, and the rows at the end that each hold one value throughout.

    No model gives such a frame. Batches are padded with 0, -inf or a large negative number,
    and a log-softmax over the padded batch leaves those rows constant. NaN is not padding: a
    model that overflows half-way through also ends in it.
    """
    if (matrix[:, 0] == _TRAINER_PADDING).any():
        matrix = matrix[(matrix != _TRAINER_PADDING).any(axis=1)]
    if not len(matrix) or matrix.shape[1] == 1 or not is_constant(matrix[-1:])[0]:
        return matrix
    frames = np.flatnonzero(~is_constant(matrix))
    # With no real frame before them the rows are not padding, and are left to be judged.
    return matrix[: frames[-1] + 1] if len(frames) else matrix


def _split(frames: Any, is_counted: bool) -> Sequence[Any]:
    """``is_counted`` says that the number of utterances will be checked against ids or lengths."""
    is_list_of_one = isinstance(frames, (list, tuple)) and len(frames) == 1
    if is_list_of_one and getattr(frames[0], "ndim", None) == 3:
        frames = frames[0]  # ONNX Runtime returns a list of a model's outputs.
    if isinstance(frames, (list, tuple)):
        if any(getattr(each, "ndim", None) == 1 for each in frames[1:]):
            raise LmPluginError(f"{_FORMS}; pass a batch's lengths as lengths=")
        return frames
    if getattr(frames, "ndim", None) not in (2, 3):
        raise LmPluginError(_FORMS)
    # One copy from the device is quicker than one for each utterance.
    batch = without_batch_axis(_as_floats(frames))
    if batch.ndim == 3 and len(batch) > batch.shape[1] and not is_counted:
        found = f"the frames are read as {len(batch)} utterances of {batch.shape[1]} frames"
        warn(f"{found}; if they are [frames, batch, width], swap the first two axes")
    return [batch] if batch.ndim == 2 else list(batch)


def _named(utterances: Sequence[Any], ids: Sequence[str] | None) -> dict[str, Any]:
    names = list(map(str, range(len(utterances)))) if ids is None else list(ids)
    if isinstance(ids, str) or not all(isinstance(name, str) for name in names):
        raise LmPluginError("ids must be a list of strings, one for each utterance")
    _check_count("ids", len(names), len(utterances))
    if len(set(names)) < len(names):
        raise LmPluginError("an id comes twice; give each utterance its own")
    return dict(zip(names, utterances))


def _counts(lengths: Any, names: list[str]) -> list[int]:
    if isinstance(lengths, Mapping):
        if absent := [name for name in names if name not in lengths]:
            raise LmPluginError(f"lengths has no entry for utterance {absent[0]}; add one")
        lengths = [lengths[name] for name in names]
    if isinstance(lengths, (list, tuple)):
        lengths = [as_array(length) for length in lengths]
    counts = np.atleast_1d(as_array(lengths))
    if counts.ndim != 1 or (counts.size and counts.dtype.kind not in "iu"):
        cure = "give each utterance's number of frames as an integer, not a mask or a fraction"
        raise LmPluginError(f"lengths holds {counts.dtype}{list(counts.shape)}; {cure}")
    _check_count("lengths", len(counts), len(names))
    return counts.tolist()


def _check_count(what: str, count: int, utterances: int) -> None:
    if count != utterances:
        cure = "give one for each, and a batch as [batch, frames, width]"
        raise LmPluginError(f"there are {count} {what} for {utterances} utterances; {cure}")


def _first_frames(value: Any, count: int, name: str) -> Array:
    try:
        matrix = without_batch_axis(_as_floats(value))
    except LmPluginError as error:
        raise LmPluginError(f"utterance {name}: {error}") from None
    if not matrix.ndim or not 0 <= count <= len(matrix):
        cure = "give the lengths of the model's output, not of its input"
        shape = list(matrix.shape)
        raise LmPluginError(f"utterance {name}: is {shape}, but its length is {count}; {cure}")
    return matrix[:count]
