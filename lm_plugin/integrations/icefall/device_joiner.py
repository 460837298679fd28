"""The device's half of a transducer search: from hypotheses to their best continuations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.integrations.icefall.networks import Networks
from lm_plugin.search.settings import Weights

#: The columns of a pair of a hypothesis and a token, as :meth:`DeviceJoiner.best_pairs` gives it.
#: They travel as one float32 array, which holds whole numbers up to 2²⁴ exactly.
SCORE, MEMBER, TOKEN, LOG_PROB, INTERNAL_LM = range(5)

_CACHE_BYTES = 32_000_000


class LiveHypotheses(NamedTuple):
    """One frame's hypotheses, in the beams that have such a frame. A member is one of a beam's."""

    #: int64 ``[beams, 2]``: each beam's utterance and frame in the encoder output.
    addresses: Array
    #: bool ``[beams, members]``: false where a beam is padded to the size of the largest.
    is_live: Array
    #: float32 ``[beams, members]``: the score so far less the beam's best, or −inf if padded.
    scores: Array
    #: int64 ``[live members, context_size]``: their last tokens, a beam after another.
    contexts: Array


class DeviceJoiner:
    """Joins one batch of projected encoder output with hypotheses, all on the model's device.

    Contexts recur, so the decoder's output and the internal LM's are cached there too. The cache
    ends with the batch, as the model's weights may change before the next.
    """

    def __init__(self, networks: Networks, frames: Any, weights: Weights, token_count: int) -> None:
        self._networks, self._frames, self._torch = networks, frames, networks.torch
        self._blank_penalty, self._with_internal_lm = weights.blank_penalty, bool(weights.ilm_scale)
        self._capacity = _CACHE_BYTES // (4 * (frames.shape[2] + token_count))
        #: The cache: each context's row in the two tensors, which are made when first needed.
        self._rows: dict[bytes, int] = {}
        self._predictions: Any = None
        self._internal_lm: Any = None

    def best_pairs(self, live: LiveHypotheses, count: int, threshold: float) -> Array:
        """float32 ``[beams, at most count, 5]``: each beam's best pairs, best first.

        A ``SCORE`` of −inf ends a beam's list. This is all that leaves the device in a frame.
        """
        torch = self._torch
        # Members of a beam that have the same context need only one row of the joiner.
        beams, cached = live.is_live.nonzero()[0], self._cache_rows(live.contexts)
        keys, member_rows = np.unique(beams * self._capacity + cached, return_inverse=True)
        row_beams, row_cached = np.divmod(keys, self._capacity)
        padded_rows = np.zeros(live.is_live.shape, dtype=np.int64)
        padded_rows[live.is_live] = member_rows

        indices = self._send(np.stack([*live.addresses[row_beams].T, row_cached]))
        tokens = self._best_tokens(*indices, count)[self._send(padded_rows)]
        scores = tokens[..., 1] + self._send(live.scores)[..., None]
        # As in the search on the host, a pair is measured against its own and the better members.
        floors = scores.amax(dim=2, keepdim=True).cummax(dim=1).values - threshold
        scores = scores.masked_fill(scores <= floors, -np.inf).flatten(1)
        scores, places = scores.topk(min(count, scores.shape[1]), dim=1)
        members = torch.div(places, tokens.shape[2], rounding_mode="floor")
        chosen = tokens.flatten(1, 2).gather(1, places[..., None].expand(-1, -1, 3))
        pairs = torch.cat([scores[..., None], members[..., None].float(), chosen], dim=2)
        return np.ascontiguousarray(pairs.cpu().numpy())

    def _best_tokens(self, utterances: Any, frames: Any, cached: Any, count: int) -> Any:
        """``[rows, at most count, 3]``: the ``TOKEN``, ``LOG_PROB`` and ``INTERNAL_LM`` of each."""
        predictions = self._predictions.index_select(0, cached)
        logits = self._networks.join(self._frames[utterances, frames], predictions)
        if self._blank_penalty:
            logits[:, self._networks.blank].sub_(self._blank_penalty)
        count = min(count, logits.shape[1])
        log_probs, tokens = logits.log_softmax(dim=1).topk(count, dim=1, sorted=False)
        if self._with_internal_lm:
            internal_lm = self._internal_lm.index_select(0, cached).gather(1, tokens)
        else:
            internal_lm = self._torch.zeros_like(log_probs)
        return self._torch.stack([tokens.float(), log_probs, internal_lm], dim=2)

    def _cache_rows(self, contexts: Array) -> Array:
        """int64: each context's row of the cache. The new ones go through the decoder together."""
        keys = contexts.view(f"V{contexts.itemsize * contexts.shape[1]}")[:, 0].tolist()
        distinct = dict.fromkeys(keys)
        new = [key for key in distinct if key not in self._rows]
        if len(self._rows) + len(new) > self._capacity:
            new, self._rows = list(distinct), {}
            self._capacity = max(self._capacity, 2 * len(new))
        if new:
            first = len(self._rows)
            self._rows.update(zip(new, range(first, first + len(new))))
            new_contexts = np.frombuffer(bytearray().join(new), np.int64).reshape(len(new), -1)
            predictions = self._networks.predict(new_contexts)
            self._predictions = self._stored(self._predictions, first, predictions)
            if self._with_internal_lm:
                internal_lm = self._networks.internal_lm(predictions)
                self._internal_lm = self._stored(self._internal_lm, first, internal_lm)
        return np.fromiter(map(self._rows.__getitem__, keys), np.int64, len(keys))

    def _stored(self, cache: Any, first: int, rows: Any) -> Any:
        if cache is None or len(cache) < self._capacity:
            cache = rows.new_empty((self._capacity, rows.shape[1]))
        cache[first : first + len(rows)].copy_(rows)
        return cache

    def _send(self, array: Array) -> Any:
        return self._torch.from_numpy(array).to(self._frames.device)
