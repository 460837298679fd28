"""CTC models of the transformers library. It and torch are imported only to run the model."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.bad_inputs import one_line
from lm_plugin.acoustic.encoder import Encoder, WindowedEncoder, padded
from lm_plugin.acoustic.frame_files import loads_tensors_safely
from lm_plugin.acoustic.hub import Snapshot
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.base.files import file_digest
from lm_plugin.base.progress import is_quiet, status
from lm_plugin.text.lines import read_lines
from lm_plugin.text.tokens.table import TokenTable, token_table

_PURPOSE = "running a Hugging Face model"
# The convolutions fail on a handful of samples, so a shorter utterance is padded to this.
_SHORTEST_SECONDS = 0.2
# Early wav2vec2 recognisers were saved under the second name.
_CTC_ARCHITECTURES = ("CTC", "Wav2Vec2ForMaskedLM")
# Only training reads this weight, and many checkpoints leave it out.
_TRAINING_ONLY = "masked_spec_embed"
# What the output of a folder's model depends on. Trainer's checkpoints hold much else.
_MODEL_FILES = ("config.json", "*processor_config.json", "*.safetensors", "pytorch_model*.bin")


class HuggingFaceFolder:
    """A saved model or, with ``snapshot``, the small files of one in the hub's cache."""

    def __init__(self, folder: Path, snapshot: Snapshot | None = None) -> None:
        self.folder, self.snapshot = folder.absolute(), snapshot
        self.name = snapshot.name if snapshot else str(folder)
        self.config = _read_json(folder / "config.json")
        architectures = self.config.get("architectures") or ["CTC"]
        if not any(part in str(architectures) for part in _CTC_ARCHITECTURES):
            cure = "give one that was fine-tuned with CTC, like facebook/wav2vec2-base-960h"
            raise file_error(self.name, f"is a {architectures[0]}, not a CTC model; {cure}")
        self.tokens = self._read_tokens()

    def check(self, device: str, dtype: str) -> None:
        """Only torch can judge the device, so that waits until the model is loaded."""

    def transducer(self) -> None:
        return None

    def encoder(self, device: str, dtype: str, window: float) -> Encoder:
        return HuggingFaceEncoder(self, device, dtype, window)

    def digest(self) -> str:
        """Changes whenever the model's output could."""
        if self.snapshot:
            return self.folder.name  # The commit.
        files = sorted(file for pattern in _MODEL_FILES for file in self.folder.glob(pattern))
        return hashlib.sha256(" ".join(map(file_digest, files)).encode()).hexdigest()

    def stated_sample_rate(self) -> int | None:
        # From transformers 5 on, the feature extractor's settings are saved in the processor's.
        for name in ("processor_config.json", "preprocessor_config.json"):
            settings = _read_json(self.folder / name) if (self.folder / name).is_file() else {}
            if rate := settings.get("feature_extractor", settings).get("sampling_rate"):
                return rate
        return None

    def _read_tokens(self) -> TokenTable:
        files = [self.folder / "vocab.json", self.folder / "tokenizer.json"]
        if not (file := next(filter(Path.is_file, files), None)):
            cure = "save the processor beside the model, with processor.save_pretrained"
            raise file_error(self.name, f"has no vocab.json or tokenizer.json; {cure}")
        width = self.config.get("vocab_size")
        table = token_table(file, width=width)
        if table.blank is None:
            # transformers trains CTC with the padding token as the blank.
            return token_table(table, self.config.get("pad_token_id"), width)
        return table


class HuggingFaceEncoder(WindowedEncoder):
    """Any ``AutoModelForCTC``, behind its own feature extractor."""

    def __init__(self, source: HuggingFaceFolder, device: str, dtype: str, window: float) -> None:
        super().__init__(window)
        self._source, self._device, self._dtype = source, device, dtype

    @property
    def width(self) -> int:
        return self._source.tokens.end

    @functools.cached_property
    def sample_rate(self) -> int:  # type: ignore[override]
        # Reading the file spares importing transformers when the model's output is cached.
        return self._source.stated_sample_rate() or self._extractor.sampling_rate

    @functools.cached_property
    def samples_per_frame(self) -> int:  # type: ignore[override]
        config = self._source.config
        if {"conv_dim", "conv_stride"} <= config.keys() and not config.get("add_adapter"):
            # wav2vec2 and its kin say so, which spares loading them when their output is cached.
            return math.prod(config["conv_stride"])
        return super().samples_per_frame

    @contextlib.contextmanager
    def using_cores(self, cores: int, utterances: int) -> Iterator[int]:
        # torch's threads wait for each other at every layer, which is slow on a busy machine. But
        # each utterance takes memory of its own, so only two are run side by side.
        torch = require("torch", _PURPOSE, "hf")
        at_once = min(cores, utterances, 2) if self._model.device.type == "cpu" else 1
        before = torch.get_num_threads()
        torch.set_num_threads(cores // at_once)
        try:
            yield at_once
        finally:
            torch.set_num_threads(before)

    def run(self, samples: Array) -> Array:
        torch, model = require("torch", _PURPOSE, "hf"), self._model
        samples = padded(samples, int(_SHORTEST_SECONDS * self.sample_rate))
        inputs = self._extractor(samples, sampling_rate=self.sample_rate, return_tensors="pt")
        try:
            with torch.inference_mode():
                # This converts the floats, and only moves a mask.
                logits = model(**inputs.to(device=model.device, dtype=model.dtype)).logits[0]
                log_probs = logits.float().log_softmax(dim=-1).cpu()
        except RuntimeError as error:
            cure = "try a shorter window, or another dtype or device"
            raise self._failure(f"could not be run; {cure}", error) from None
        if log_probs.isnan().any():
            raise file_error(self._source.name, f"gives NaN in {self._dtype}; try another dtype")
        return log_probs.numpy()

    @functools.cached_property
    def _extractor(self) -> Any:
        # Not AutoProcessor: where a model comes with an n-gram, that would load the n-gram too.
        return self._load("AutoFeatureExtractor")

    @functools.cached_property
    def _model(self) -> Any:
        torch, name = require("torch", _PURPOSE, "hf"), self._source.name
        try:
            torch.zeros(1, device=self._device)
        except Exception as error:  # Each kind of device fails in its own way.
            cure = "give one like cpu, cuda:0 or mps that this torch supports"
            problem = f"torch cannot use the device {self._device!r} ({one_line(error)})"
            raise LmPluginError(f"{problem}; {cure}") from None
        status(f"Loading {name} on {self._device}, in {self._dtype}")
        model, report = self._load(
            "AutoModelForCTC",
            output_loading_info=True,
            # None allows pytorch_model.bin too, which is then read as tensors only.
            use_safetensors=None if loads_tensors_safely(torch) else True,
        )
        if missing := sorted(key for key in report["missing_keys"] if _TRAINING_ONLY not in key):
            problem = f"its weights lack {missing[0]}, so its output would be random"
            raise file_error(name, f"{problem}; give a model that was fine-tuned with CTC")
        return model.eval().to(device=self._device, dtype=getattr(torch, self._dtype))

    def _load(self, loader: str, **options: Any) -> Any:
        transformers, source = require("transformers", _PURPOSE, "hf"), self._source
        if source.snapshot:
            options.update(revision=source.folder.name, local_files_only=source.snapshot.is_offline)
            # transformers would otherwise ask the hub to convert an old checkpoint.
            os.environ.setdefault("DISABLE_SAFETENSORS_CONVERSION", "1")
        try:
            with _quiet(transformers):
                return getattr(transformers, loader).from_pretrained(
                    source.name if source.snapshot else source.folder,
                    trust_remote_code=False,
                    **options,
                )
        except MemoryError:
            raise
        except ImportError as error:
            raise self._failure("needs another package; install it", error) from None
        except Exception as error:  # transformers passes on the errors of many libraries.
            if "trust_remote_code" in str(error):
                cure = "save its CTC output yourself, and decode that with --tokens"
                problem = "needs code of its own, which is never run"
                raise file_error(source.name, f"{problem}; {cure}") from None
            cure = "check the network" if source.snapshot else "check that its files are whole"
            raise self._failure(f"could not be loaded; {cure}", error) from None

    def _failure(self, message: str, error: Exception) -> LmPluginError:
        return file_error(self._source.name, f"{message} ({one_line(error)})")


@contextlib.contextmanager
def _quiet(transformers: Any) -> Iterator[None]:
    """Hide the report on loaded weights, which we check ourselves and which alarms needlessly."""
    logging = transformers.logging
    with contextlib.ExitStack() as restore:
        restore.callback(logging.set_verbosity, logging.get_verbosity())
        logging.set_verbosity_error()
        if is_quiet() and logging.is_progress_bar_enabled():
            restore.callback(logging.enable_progress_bar)
            logging.disable_progress_bar()
        yield


def _read_json(path: Path) -> dict[str, Any]:
    text = "".join(line for _, line in read_lines(path))
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(parsed := json.loads(text), dict):
            return parsed
    raise file_error(path, "is not a whole JSON object; copy it again")
