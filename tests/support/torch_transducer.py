"""``TinyTransducer`` as torch modules with icefall's interface, and a simulated GPU."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_flatten, tree_map

from tests.support.acoustic import TOKENS, TinyTransducer

#: The encoder's output has this many more columns than its projection.
EXTRA_COLUMNS = 3


class _Decoder(torch.nn.Module):
    context_size, blank_id = 2, 0

    def __init__(self):
        super().__init__()
        self.biases = torch.nn.Parameter(torch.tensor(TinyTransducer().biases))

    def forward(self, y, need_pad=True):
        assert not need_pad
        return 2 * (self.biases[0][y[:, :1]] + self.biases[1][y[:, 1:]])


class _Joiner(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder_proj = _linear(torch.eye(len(TOKENS), len(TOKENS) + EXTRA_COLUMNS))
        self.decoder_proj = _linear(0.5 * torch.eye(len(TOKENS)))

    def forward(self, encoder_out, decoder_out, project_input=True):
        assert not project_input and encoder_out.ndim == decoder_out.ndim == 4
        assert encoder_out.dtype == decoder_out.dtype == self.decoder_proj.weight.dtype
        return encoder_out + decoder_out


def _linear(weight):
    layer = torch.nn.Linear(*reversed(weight.shape), bias=False)
    layer.weight.data = weight
    return layer


def torch_transducer():
    return torch.nn.ModuleDict({"decoder": _Decoder(), "joiner": _Joiner()}).eval()


def padded(utterances, extra_columns=0):
    """A batch and its lengths. The padding would be heard as speech, were it searched."""
    batch = torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, utterances)), True)
    for row, frames in zip(batch, utterances):
        row[len(frames) :, TOKENS.index("▁Q")] = 50
    lengths = torch.tensor([len(frames) for frames in utterances])
    return torch.nn.functional.pad(batch, (0, extra_columns)), lengths


class SimulatedGpu(TorchFunctionMode):
    """Inside ``with``, marked CPU tensors follow the rules of a GPU's.

    An operation on tensors of both devices fails, as does ``numpy()``. ``transfers`` has the number
    of values in each copy to the host, and the reading of a single value counts as one.
    """

    DEVICE = torch.device("cuda", 7)

    def __init__(self, *tensors):
        super().__init__()
        self.transfers = []
        for tensor in tensors:
            tensor.is_on_gpu = True

    def __torch_function__(self, function, types, args=(), kwargs=None):
        leaves = tree_flatten((args, kwargs or {}))[0]
        places = {hasattr(each, "is_on_gpu") for each in leaves if isinstance(each, torch.Tensor)}
        is_on_gpu, name = True in places, function.__name__
        if getattr(function, "__self__", None) is torch.Tensor.device and is_on_gpu:
            return self.DEVICE
        assert len(places) < 2, f"{name} was given tensors of both devices"
        assert not (is_on_gpu and name in ("numpy", "__array__")), "a GPU's tensor is no array"
        if is_on_gpu and name in ("cpu", "tolist", "item", "__bool__", "__int__", "__float__"):
            self.transfers.append(args[0].numel())
            return function(args[0].clone())
        is_moved = any(isinstance(each, torch.device) and each == self.DEVICE for each in leaves)
        args, kwargs = tree_map(self._real_device, (args, kwargs or {}))
        result = function(*args, **kwargs)
        if is_moved and not is_on_gpu:
            result = result.clone()
        for each in result if isinstance(result, (tuple, list)) else [result]:
            if isinstance(each, torch.Tensor) and (is_on_gpu or is_moved):
                each.is_on_gpu = True
        return result

    def _real_device(self, value):
        return torch.device("cpu") if isinstance(value, torch.device) else value
