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
from lm_plugin.integrations.icefall.context_cache import ContextCache
from lm_plugin.integrations.icefall.device_joiner import ROW, DeviceJoiner, JoinerRows
from lm_plugin.integrations.icefall.kernels import Scratch, list_rows, take_best_pairs
from lm_plugin.integrations.icefall.networks import Networks
from lm_plugin.search.beam_search import Setup
from lm_plugin.search.ranking import Ranking
from lm_plugin.search.settings import Weights
from lm_plugin.search.transducer import TransducerSearch
from lm_plugin.text.tokens.table import Tokens, token_table


class DeviceTransducer:
    """A torch transducer as the acoustic model of a ``Decoder``."""

    def __init__(self, model: Any, tokens: Tokens) -> None:
        self.networks = Networks(model)
        self.tokens = token_table(tokens, self.networks.blank, self.networks.token_count())
        self.cache = ContextCache(self.networks, self.tokens.end)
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
        with self._lock, self.networks.torch.inference_mode():
            frames = self.networks.project(encoder_out, is_projected)
            self.cache.prepare(frames, with_internal_lm=bool(weights.ilm_scale))
            self.joiner = DeviceJoiner(self.networks, self.cache, frames, weights.blank_penalty)
            try:
                yield [own[:length] for own, length in zip(addresses, lengths)]
            finally:
                self.joiner = None


class _DeviceSearch(TransducerSearch):
    def __init__(self, setup: Setup, batch_size: int, transducer: DeviceTransducer) -> None:
        super().__init__(setup, batch_size, transducer.networks.context_size)
        self._transducer = transducer
        most_rows = batch_size * setup.beam.size
        self._rows = JoinerRows(np.empty((3, most_rows), np.int64), np.empty(most_rows, np.float32))
        self._scratch = Scratch(
            self.blank,
            self.unknown,
            self.threshold,
            rows=np.empty(self.slot_count, dtype=np.int64),
            pairs=Ranking.empty(self.pair_count),
            internal_lm=np.empty(len(self.candidates.tokens)),
        )

    def check(self, frames: Array) -> str | None:
        return None

    def _propose(self, frames: Array, active: Array) -> None:
        cache, joiner = self._transducer.cache, self._transducer.joiner
        assert joiner, "frames are searched only inside DeviceTransducer.holding"
        cache.reserve(len(self._rows.margins))
        addresses = frames[active].astype(np.int64)
        places = addresses[:, 0] * joiner.frames_per_utterance + addresses[:, 1]
        count = list_rows(
            self.beams, active, places, self.contexts, cache.index, self._rows, self._scratch.rows
        )
        cache.fill()
        rows = JoinerRows(self._rows.indices[:, :count], self._rows.margins[:count])
        likely = joiner.likely_tokens(rows, self.threshold, self.pair_count)
        offsets = likely[ROW].searchsorted(np.arange(count + 1, dtype=np.float32))
        take_best_pairs(self.beams, self.candidates, active, likely, offsets, self._scratch)

    def _fusion_gains(self, parents: Array, tokens: Array) -> Array:
        gains = super()._fusion_gains(parents, tokens)
        return gains - self.weights.ilm_scale * self._scratch.internal_lm[: len(tokens)]
