"""The internal LM of an icefall transducer, for a hook that is asked a token at a time."""

from __future__ import annotations

from typing import Any

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.scoring.tensors import as_array

Context = tuple[int, ...]

_MEMORY_BYTES = 64_000_000
_LARGEST_BATCH = 256


class InternalLm:
    """P_ilm is the joiner's softmax over all but the blank, on an encoder frame of zeros.

    A context is asked about a frame after it arises, at the earliest. So new ones wait, and all
    go through the model together when the first is needed.
    """

    def __init__(self, model: Any, token_count: int) -> None:
        if not hasattr(getattr(model, "decoder", None), "context_size"):
            raise LmPluginError("transducer must be the model that modified_beam_search is given")
        self._model, self._token_count = model, token_count
        self._rows: dict[Context, Array] = {}
        self._waiting: list[Context] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return InternalLm, (self._model, self._token_count)

    def start(self) -> Context:
        decoder = self._model.decoder
        return (-1,) * (decoder.context_size - 1) + (decoder.blank_id,)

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
        torch, model = require("torch", "a transducer's internal LM"), self._model
        with torch.no_grad():
            tokens = torch.tensor(contexts, device=next(model.parameters()).device)
            outputs = model.joiner.decoder_proj(model.decoder(tokens, need_pad=False).unsqueeze(1))
            logits = model.joiner(torch.zeros_like(outputs), outputs, project_input=False)
            logits = logits.reshape(len(contexts), -1).float()
            if logits.shape[1] != self._token_count:
                found = (
                    f"there are {self._token_count} tokens, but the joiner has {logits.shape[1]}"
                )
                raise LmPluginError(f"{found}; use the model's own tokens.txt")
            logits[:, model.decoder.blank_id] = -torch.inf
            return as_array(logits.log_softmax(dim=1))
