"""Calling the decoder and the joiner of a user's torch transducer, on their own device."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.integrations.icefall.onednn import OnednnJoiner
from lm_plugin.search.predictions import start_context


def is_transducer(model: Any) -> bool:
    """icefall's ``AsrModel`` has no joiner if it was trained for CTC alone."""
    return getattr(_unwrapped(model), "joiner", None) is not None


class Networks:
    """A stateless transducer of icefall. Tensors have a hypothesis a row.

    The device and dtype are looked up at each call, so the model may be moved at any time.
    """

    def __init__(self, model: Any) -> None:
        self._model = model = _unwrapped(model)
        if not is_transducer(model) or not hasattr(model.decoder, "context_size"):
            found = "it needs a joiner, and a stateless decoder with a context_size"
            raise LmPluginError(f"this must be the model that modified_beam_search takes: {found}")
        self.context_size: int = model.decoder.context_size
        self.blank: int = model.decoder.blank_id
        #: What the decoder sees before the first token.
        self.start_context: list[int] = start_context(self.context_size, self.blank)[0].tolist()
        # The joiner of icefall's first pruned transducer has no projections.
        self._has_projections = hasattr(model.joiner, "encoder_proj")
        self.torch = require("torch", "running a torch transducer")
        options = {"project_input": False} if self._has_projections else {}
        self._joiner = OnednnJoiner(functools.partial(model.joiner, **options), self.torch)

    def weight(self) -> Any:
        """One of the joiner's parameters, whose device and dtype its inputs must have."""
        own: Any = getattr(self._model.joiner, "parameters", tuple)()
        return next(itertools.chain(own, self._model.parameters()))

    def flat_parameters(self) -> Any:
        """A copy of the decoder's and the joiner's parameters, as one vector."""
        modules = self._model.decoder, self._model.joiner
        own = [each for module in modules for each in getattr(module, "parameters", tuple)()]
        return self.torch.cat([each.flatten() for each in own or [self.weight()]])

    def token_count(self) -> int:
        """How many tokens the joiner scores."""
        try:
            with self.torch.no_grad():
                predictions = self.predict(np.array([self.start_context], dtype=np.int64))
                return int(self.join(predictions, predictions).shape[1])
        except (AssertionError, IndexError, TypeError) as error:
            found = "cannot be called as those of icefall's pruned transducers and zipformers are"
            cure = "export the model to ONNX, and use lm-plugin decode"
            raise LmPluginError(f"this model's decoder and joiner {found}; {cure}") from error

    def project(self, encoder_out: Any, is_projected: bool) -> Any:
        """``[utterances, frames, width]`` as the joiner takes it."""
        weight = self.weight()
        encoder_out = encoder_out.to(device=weight.device, dtype=weight.dtype)
        if not self._has_projections:
            return encoder_out
        projection, width = self._model.joiner.encoder_proj, encoder_out.shape[2]
        wanted = getattr(projection, "out_features" if is_projected else "in_features", width)
        if width != wanted:
            side = "after" if is_projected else "before"
            raise LmPluginError(
                f"encoder_out has {width} columns, but the model has {wanted} {side} "
                "joiner.encoder_proj; give that output, or for CTC output leave the model out"
            )
        return encoder_out if is_projected else projection(encoder_out)

    def predict(self, contexts: Array) -> Any:
        """The projected decoder output for int64 ``[rows, context_size]``, where -1 is padding."""
        tokens = self.torch.from_numpy(contexts).to(self.weight().device)
        outputs = self._model.decoder(tokens, need_pad=False)
        if self._has_projections:
            outputs = self._model.joiner.decoder_proj(outputs)
        return outputs[:, 0]

    def join(self, frames: Any, predictions: Any) -> Any:
        """The logits as float32 ``[rows, tokens]``, since half precision is too coarse to rank."""
        return self._joiner(frames[:, None, None], predictions[:, None, None])[:, 0, 0].float()

    def internal_lm(self, predictions: Any) -> Any:
        """log P_ilm: the joiner's softmax over all but the blank, on an encoder frame of zeros."""
        logits = self.join(self.torch.zeros_like(predictions), predictions)
        logits[:, self.blank].fill_(-np.inf)
        return logits.log_softmax(dim=1)


def _unwrapped(model: Any) -> Any:
    """The model inside a ``DistributedDataParallel``."""
    return getattr(model, "module", model)
