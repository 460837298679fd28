"""Running a joiner on the CPU through oneDNN, which torch uses for tensors of its mkldnn layout.

The joiner's matrix product is most of a search's time. On an AMD EPYC, torch 1.13's default for it
took over twice as long as oneDNN. ``torch.backends.mkldnn.enabled = False`` turns this off.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

# oneDNN compiles code for each new shape, so the rows are padded to a multiple of this.
_ROW_MULTIPLE = 16
# With fewer rows, changing their layout costs more than it saves.
_LEAST_ROWS = 64


class OnednnJoiner:
    """Calls ``join(frames, predictions)``, whose tensors are ``[rows, 1, 1, width]``."""

    def __init__(self, join: Callable[[Any, Any], Any], torch: Any) -> None:
        self._join, self._torch = join, torch
        #: Whether this joiner has only operations that oneDNN has. ``None`` until it is tried.
        self.is_supported: bool | None = None if torch.backends.mkldnn.is_available() else False

    def __call__(self, frames: Any, predictions: Any) -> Any:
        torch = self._torch
        is_suitable = frames.device.type == "cpu" and frames.dtype == torch.float32
        if len(frames) < _LEAST_ROWS or not is_suitable or not torch.backends.mkldnn.enabled:
            return self._join(frames, predictions)
        if self.is_supported:
            return self._join_converted(frames, predictions)
        logits = self._join(frames, predictions)
        if self.is_supported is None:
            try:
                converted = self._join_converted(frames, predictions)
                self.is_supported = torch.allclose(converted, logits, atol=1e-3)
            except (RuntimeError, TypeError):
                self.is_supported = False
        return logits

    def _join_converted(self, frames: Any, predictions: Any) -> Any:
        padding = frames.new_zeros((-len(frames) % _ROW_MULTIPLE, *frames.shape[1:]))
        inputs = (self._torch.cat([each, padding]).to_mkldnn() for each in (frames, predictions))
        return self._join(*inputs).to_dense()[: len(frames)]
