"""Accepting and returning torch tensors, without importing torch."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from lm_plugin.base.arrays import Array


def is_tensor(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def as_array(value: Any) -> Array:
    return value.detach().cpu().numpy() if is_tensor(value) else np.asarray(value)


def like(array: Array, *arguments: Any) -> Any:
    """``array`` as a tensor on the device of the first tensor in ``arguments``, if there is one.

    Scores become float32, which is what decoders add them to.
    """
    for argument in arguments:
        if is_tensor(argument):
            values = array.astype(np.float32) if array.dtype.kind == "f" else array
            return sys.modules["torch"].from_numpy(values).to(argument.device)
    return array
