"""The batches that icefall's scripts pass, which stay on their device."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.scoring.tensors import as_array, is_tensor
from lm_plugin.search.settings import Beam, Weights


def checked_batch(batch: Any) -> Any:
    if not is_tensor(batch):
        batch = require("torch", "icefall.beam_search").as_tensor(np.asarray(batch))
    if batch.ndim != 3 or not batch.is_floating_point():
        found = f"{batch.dtype}{list(batch.shape)}"
        raise LmPluginError(f"expected floats as [utterances, frames, width], not {found}")
    return batch


def checked_lengths(lengths: Any, batch: Any) -> list[int]:
    counts, (utterances, frames, _) = as_array(lengths), batch.shape
    if counts.shape != (utterances,) or (utterances and counts.dtype.kind not in "iu"):
        found = f"{counts.dtype}{list(counts.shape)}"
        raise LmPluginError(f"{utterances} utterances need as many whole lengths, not {found}")
    if utterances and not 0 <= counts.min() <= counts.max() <= frames:
        cure = "give the encoder's output lengths, not those of the features"
        raise LmPluginError(f"lengths must be from 0 to the batch's {frames} frames; {cure}")
    return counts.tolist()


class BestTokens(Mapping[str, Array]):
    """Each utterance's CTC output, with −inf for the tokens that the search would not try.

    CTC scores do not depend on the hypotheses, so those tokens leave the device in one transfer.
    ``extents`` has each utterance's index in the batch and its number of frames.
    """

    def __init__(
        self,
        ctc_output: Any,
        extents: Mapping[str, tuple[int, int]],
        weights: Weights,
        beam: Beam,
    ) -> None:
        torch = require("torch", "searching a tensor")
        self._extents, self._width = extents, ctc_output.shape[2]
        # One more than is tried, as a penalty may push the blank out. A bonus can lift it from
        # anywhere, so then all are needed.
        count = (beam.candidates or beam.size) + 1 if weights.blank_penalty >= 0 else self._width
        ctc_output = ctc_output.detach()
        log_probs, tokens = ctc_output.topk(min(count, self._width), dim=2)
        self._best = torch.stack([log_probs.float(), tokens.float()]).cpu().numpy()
        first = ctc_output[:1, :1].float()
        if first.numel() and bool((first.min() >= 0) & ((first.sum() - 1).abs() < 0.01)):
            raise LmPluginError("ctc_output holds probabilities; give their logarithms")

    def __len__(self) -> int:
        return len(self._extents)

    def __iter__(self) -> Iterator[str]:
        return iter(self._extents)

    def __getitem__(self, utterance: str) -> Array:
        index, length = self._extents[utterance]
        log_probs, tokens = self._best[:, index, :length]
        frames = np.full((length, self._width), -np.inf, dtype=np.float32)
        np.put_along_axis(frames, tokens.astype(np.int64), log_probs, axis=1)
        return frames
