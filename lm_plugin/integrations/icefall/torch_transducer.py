"""A sherpa-onnx transducer with the interface of the torch models that icefall searches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lm_plugin.acoustic.model import AcousticModel
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.scoring.tensors import as_array, like
from lm_plugin.search.predictions import Transducer
from lm_plugin.text.tokens.table import token_table


class TorchTransducer:
    """Runs on the CPU. The ONNX files include the projections, so those here do nothing.

    With it, ``modified_beam_search(model, *model.batch(utterances))`` needs no checkpoint.
    """

    def __init__(self, model: AcousticModel) -> None:
        if model.transducer is None:
            raise LmPluginError("that is a CTC model; give its frames to icefall's CTC search")
        self._torch = require("torch", "icefall's search")
        table = token_table(model.tokens)
        self.blank_id = table.blank or 0
        self.unk_id = self.blank_id if table.unknown is None else table.unknown
        self.decoder = _Decoder(model.transducer, self.blank_id, table.end)
        self.joiner = _Joiner(model.transducer)
        self.device = self._torch.device("cpu")

    def parameters(self) -> Iterator[Any]:
        """icefall asks for these only to learn the device."""
        yield self._torch.zeros(1)

    @staticmethod
    def batch(utterances: Sequence[Array]) -> tuple[Any, Any]:
        """``encoder_out`` and ``encoder_out_lens`` for some utterances' frames."""
        torch = require("torch", "icefall's search")
        padded = torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, utterances)), True)
        return padded, torch.tensor([len(frames) for frames in utterances])


class _Decoder:
    def __init__(self, transducer: Transducer, blank_id: int, vocab_size: int) -> None:
        self._transducer = transducer
        self.blank_id, self.vocab_size = blank_id, vocab_size
        self.context_size = transducer.context_size

    def __call__(self, y: Any, need_pad: bool = True) -> Any:
        contexts = as_array(y).astype(np.int64)
        if need_pad:
            contexts = np.pad(contexts, ((0, 0), (self.context_size - 1, 0)), constant_values=-1)
        if contexts.shape[1] != self.context_size:
            windows = np.lib.stride_tricks.sliding_window_view(contexts, self.context_size, axis=1)
            contexts = windows.reshape(-1, self.context_size).copy()
        outputs = self._transducer.predict(contexts)
        return like(outputs.reshape(len(y), -1, outputs.shape[1]), y)


class _Joiner:
    def __init__(self, transducer: Transducer) -> None:
        self._transducer = transducer

    def encoder_proj(self, projected: Any) -> Any:
        return projected

    decoder_proj = encoder_proj

    def __call__(self, encoder_out: Any, decoder_out: Any, project_input: bool = True) -> Any:
        frames, predictions = np.broadcast_arrays(as_array(encoder_out), as_array(decoder_out))
        *shape, width = frames.shape
        logits = self._transducer.join(frames.reshape(-1, width), predictions.reshape(-1, width))
        return encoder_out.new_tensor(logits.reshape(*shape, -1))
