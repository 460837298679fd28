"""The internal LM of an icefall transducer, for a hook that is asked a token at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.integrations.icefall.networks import Networks
from lm_plugin.scoring.tensors import as_array

Context = tuple[int, ...]

_MEMORY_BYTES = 64_000_000
_LARGEST_BATCH = 256


class InternalLm:
    """P_ilm is the joiner's softmax over all but the blank, on an encoder frame of zeros.

    The search asks about a new context one frame after making it, at the earliest. So new contexts
    are queued, and go through the model as one batch when the first of them is needed.
    """

    def __init__(self, model: Any, token_count: int) -> None:
        self._model, self._networks, self._token_count = model, Networks(model), token_count
        if (scored := self._networks.token_count()) != token_count:
            found = f"there are {token_count} tokens, but the joiner has {scored}"
            raise LmPluginError(f"{found}; use the model's own tokens.txt")
        self._rows: dict[Context, Array] = {}
        self._waiting: list[Context] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return InternalLm, (self._model, self._token_count)

    def start(self) -> Context:
        return tuple(self._networks.start_context)

    def step(self, context: Context, token: int) -> tuple[float, Context]:
        row = self._rows.get(context)
        if row is None:
            row = self._fetch(context)
        following = (*context[1:], token)
        if following not in self._rows:
            self._waiting.append(following)
        return row.item(token), following

    def _fetch(self, context: Context) -> Array:
        if 4 * self._token_count * len(self._rows) > _MEMORY_BYTES:
            self._rows = {}
        waiting, self._waiting = self._waiting[-_LARGEST_BATCH:], []
        contexts = list(dict.fromkeys([context, *waiting]))
        rows = self._compute(contexts)
        self._rows.update(zip(contexts, rows))
        return rows[0]

    def _compute(self, contexts: list[Context]) -> Array:
        with self._networks.torch.no_grad():
            predictions = self._networks.predict(np.array(contexts, dtype=np.int64))
            return as_array(self._networks.internal_lm(predictions))
