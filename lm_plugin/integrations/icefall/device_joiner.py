"""The device's half of a transducer search: from hypotheses to the tokens that may follow them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.integrations.icefall.context_cache import ContextCache
from lm_plugin.integrations.icefall.networks import Networks

#: What :meth:`DeviceJoiner.likely_tokens` gives for each token. All four travel in one float32
#: array, which holds whole numbers up to 2²⁴ exactly.
ROW, TOKEN, LOG_PROB, INTERNAL_LM = range(4)
#: The fields of ``JoinerRows.indices``.
FRAME, CONTEXT, LEADER = range(3)

# The host decides which tokens are kept, in float64. This lets through any that are borderline.
_ROUNDING = 1e-3
# Up to this threshold few tokens pass it, and limiting their number would cost more than it saves.
_NARROW_THRESHOLD = 10.0


class JoinerRows(NamedTuple):
    """One frame's input to the joiner. A beam's hypotheses that have one context share a row."""

    #: int64 ``[3, rows]``: each row's ``FRAME`` among all the batch's, its ``CONTEXT`` in the
    #: cache, and the row of its ``LEADER``, which is the best hypothesis of its beam.
    indices: Array
    #: float32 ``[rows]``: how far the row's best hypothesis is behind that leader.
    margins: Array


class DeviceJoiner:
    """Joins one batch of projected encoder output with hypotheses, all on the model's device."""

    def __init__(
        self, networks: Networks, cache: ContextCache, frames: Any, blank_penalty: float
    ) -> None:
        self._networks, self._cache, self._blank_penalty = networks, cache, blank_penalty
        self.frames_per_utterance, self._frames = frames.shape[1], frames.flatten(0, 1)

    def likely_tokens(self, rows: JoinerRows, threshold: float, most: int) -> Array:
        """float32 ``[4, tokens]``, in the order of the rows: all that leaves the device in a frame.

        It has every token that may be within ``threshold`` of its beam's best continuation, and
        among the ``most`` best.
        """
        torch, cache = self._networks.torch, self._cache
        (frames, contexts, leaders), margins = map(self._send, rows)
        logits = self._networks.join(
            self._frames.index_select(0, frames), cache.predictions.index_select(0, contexts)
        )
        if self._blank_penalty:
            logits[:, self._networks.blank].sub_(self._blank_penalty)
        log_probs, token_count = logits.log_softmax(dim=1), logits.shape[1]

        peaks = log_probs.amax(dim=1)
        floors = torch.maximum(peaks, peaks.index_select(0, leaders) + margins) - threshold
        if threshold > _NARROW_THRESHOLD and most < token_count:
            floors = torch.maximum(floors, log_probs.topk(most, dim=1).values[:, -1])
        places = (log_probs > (floors - _ROUNDING)[:, None]).flatten().nonzero()[:, 0]
        own_rows = torch.div(places, token_count, rounding_mode="floor")
        tokens, log_probs = places - own_rows * token_count, log_probs.take(places)
        if cache.internal_lm is None:
            internal_lm = torch.zeros_like(log_probs)
        else:
            internal_lm = cache.internal_lm.take(contexts.take(own_rows) * token_count + tokens)
        return torch.stack([own_rows.float(), tokens.float(), log_probs, internal_lm]).cpu().numpy()

    def _send(self, array: Array) -> Any:
        return self._networks.torch.from_numpy(np.ascontiguousarray(array)).to(self._frames.device)
