"""Our transducer search, with the decoder and the joiner on the device of a torch model.

The encoder output stays there too. In its place, the frame loop is given each frame's address:
the index of its utterance in the batch, and its own index in the utterance.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.integrations.icefall.device_joiner import (
    INTERNAL_LM,
    LOG_PROB,
    MEMBER,
    SCORE,
    TOKEN,
    DeviceJoiner,
    LiveHypotheses,
)
from lm_plugin.integrations.icefall.networks import Networks
from lm_plugin.jit.compiled import kernel
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.beams import Beams, Candidates
from lm_plugin.search.settings import Weights
from lm_plugin.search.transducer import TransducerSearch, take_pair
from lm_plugin.text.tokens.table import Tokens, token_table

_LEAST_SCORE = -1e30


class DeviceTransducer:
    """A torch transducer as the acoustic model of a ``Decoder``."""

    def __init__(self, model: Any, tokens: Tokens) -> None:
        self.networks = Networks(model)
        self.tokens = token_table(tokens, self.networks.blank, self.networks.token_count())
        #: That of the batch that is being searched. The lock keeps other threads' batches waiting.
        self.joiner: DeviceJoiner | None = None
        self._lock = threading.Lock()

    def new_search(self, setup: Setup, batch_size: int) -> TransducerSearch:
        return _DeviceSearch(setup, batch_size, self)

    @contextlib.contextmanager
    def holding(
        self, encoder_out: Any, lengths: Sequence[int], weights: Weights, *, is_projected: bool
    ) -> Iterator[list[Array]]:
        """Gives each utterance's addresses, float32 ``[frames, 2]``, to be searched meanwhile."""
        addresses = np.indices(encoder_out.shape[:2], dtype=np.float32).transpose(1, 2, 0)
        # A last frame whose columns are all equal would be taken for padding.
        addresses[..., 1] += 0.5
        with self._lock, self.networks.torch.no_grad():
            frames = self.networks.project(encoder_out, is_projected)
            self.joiner = DeviceJoiner(self.networks, frames, weights, self.tokens.end)
            try:
                yield [own[:length] for own, length in zip(addresses, lengths)]
            finally:
                self.joiner = None


class _DeviceSearch(TransducerSearch):
    def __init__(self, setup: Setup, batch_size: int, transducer: DeviceTransducer) -> None:
        super().__init__(setup, batch_size, transducer.networks.context_size)
        self._transducer = transducer
        #: float64: log P_ilm of each of the frame's candidates.
        self._internal_lm = np.empty(len(self.candidates.tokens))

    def check(self, frames: Array) -> str | None:
        return None

    def _propose(self, frames: Array, active: Array) -> None:
        beams, joiner = self.beams, self._transducer.joiner
        assert joiner, "frames are searched only inside DeviceTransducer.holding"
        counts = beams.counts[active]
        is_live = np.arange(counts.max()) < counts[:, None]
        members = beams.members[active, : is_live.shape[1]]
        acoustic = np.logaddexp(beams.log_prob_blank[members], beams.log_prob_nonblank[members])
        scores = np.where(is_live, acoustic + beams.fusion_scores[members], -np.inf)
        # Only differences keep their precision in float32, however long the utterance is.
        scores = (scores - np.maximum(scores[:, :1], _LEAST_SCORE)).astype(np.float32)
        addresses = frames[active].astype(np.int64)
        live = LiveHypotheses(addresses, is_live, scores, self.contexts[members[is_live]])
        pairs = joiner.best_pairs(live, self.pair_count, self.threshold)
        ids = self.blank, self.unknown
        _take_pairs(beams, self.candidates, active, acoustic, pairs, self._internal_lm, *ids)

    def _fusion_gains(self, parents: Array, tokens: Array) -> Array:
        gains = super()._fusion_gains(parents, tokens)
        return gains - self.weights.ilm_scale * self._internal_lm[: len(tokens)]


@kernel
def _take_pairs(
    beams: Beams,
    candidates: Candidates,
    active: Array,
    acoustic: Array,
    pairs: Array,
    internal_lm: Array,
    blank: int,
    unknown: int,
) -> None:
    """``acoustic`` and ``pairs`` have a row for each active beam. Fills in ``internal_lm``."""
    row = -1
    for beam in range(len(active)):
        candidates.offsets[beam + 1] = candidates.offsets[beam]
        if not active[beam]:
            continue
        row += 1
        for slot in beams.members[beam, : beams.counts[beam]]:
            beams.log_prob_blank[slot] = beams.log_prob_nonblank[slot] = -np.inf
        for pair in pairs[row]:
            # NaN ends the list too. The utterance is then refused, having no usable score.
            if not pair[SCORE] > -np.inf:
                break
            member, log_prob = int(pair[MEMBER]), float(pair[LOG_PROB])
            slot, score = beams.members[beam, member], acoustic[row, member] + log_prob
            # If the pair does not become a candidate, the next one that does overwrites this.
            internal_lm[candidates.offsets[beam + 1]] = pair[INTERNAL_LM]
            token = int(pair[TOKEN])
            take_pair(beams, candidates, beam, slot, token, score, log_prob, blank, unknown)
