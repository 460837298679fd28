"""The task ``decode: AUDIO``: first-pass beam search over audio, or over saved CTC output."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.frames import Frames, encode_audio, load_log_probs
from lm_plugin.acoustic.onnx_model import AcousticModel
from lm_plugin.evaluate.decode_tuning import DEFAULT_DECODES, tune_decoder
from lm_plugin.evaluate.references import select_references
from lm_plugin.evaluate.sweep.schema import BEAM, DECODING_WEIGHTS, read_options
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.sweep.tasks.base import RecognitionTask
from lm_plugin.search.decoder import Decoder
from lm_plugin.search.settings import Beam, Weights, default_weights


class DecodingTask(RecognitionTask):
    KEYS = ("decode", "am", "tokens", "spellings", "beam", "tune_decodes", *RecognitionTask.KEYS)
    ADAPTED_USES_STATIC_WEIGHTS = True

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root, DECODING_WEIGHTS)
        if ("am" in keys) == ("tokens" in keys):
            raise keys["decode"].error("give either am, for audio, or tokens, for CTC output")
        folder, self._spellings = self._path("am"), self._path("spellings")
        self._acoustic = AcousticModel(folder) if folder else keys["tokens"].path(root)
        self._beam = Beam(**read_options(self._mapping("beam", BEAM), BEAM, root))
        self._decodes = (
            keys["tune_decodes"].integer() if "tune_decodes" in keys else DEFAULT_DECODES
        )
        # The default weights are inputs too: a release may change them.
        defaults = [default_weights(transducer, lm=True) for transducer in (True, False)]
        common: list[Any] = ["decode", folder or self._path("tokens"), self._spellings]
        common += [repr(self._beam), repr(defaults), *self._adaptation_inputs()]
        self._frames, self.references = self._open("decode", "ref")
        self.test_inputs = [*common, self._frames.files]
        if "tune" in keys:
            self._dev_frames, self._dev_references = self._open("tune", "tune_ref")
            dev = [self._dev_frames.files, self._dev_references]
            self.tune_inputs = [*common, *dev, self.fixed, self._decodes, self._cer]

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        decoder, two_pass = self._decoder(files)
        transcribe = functools.partial(self._transcribe, decoder, two_pass, self._dev_frames)
        start = dataclasses.replace(decoder.default_weights, **self.fixed)
        references = self._dev_references
        best = tune_decoder(transcribe, references, start, self.fixed, self._decodes, self._cer)
        return dataclasses.asdict(best)

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        decoder, two_pass = self._decoder(files)
        used = dataclasses.replace(decoder.default_weights, **weights)
        return {
            "hypotheses": self._transcribe(decoder, two_pass, self._frames, used),
            "weights": {name: value for name, value in dataclasses.asdict(used).items() if value},
        }

    def _decoder(self, files: ScorerFiles) -> tuple[Decoder, bool]:
        """A system's decoder, and whether it makes a second pass: only one that adapts does."""
        scorer = files.load() if files.model else None
        two_pass = self._two_pass and scorer is not None and scorer.adapts
        return Decoder(self._acoustic, scorer, self._spellings), two_pass

    def _transcribe(
        self, decoder: Decoder, two_pass: bool, frames: Frames, weights: Weights
    ) -> dict[str, str]:
        lists = decoder.decode(
            frames, weights, self._beam, documents=self.documents, two_pass=two_pass
        )
        return {nbest.id: nbest.best for nbest in lists}

    def _open(self, key: str, reference_key: str) -> tuple[Frames, dict[str, str]]:
        known, origin = self._read_references(key, reference_key)
        if isinstance(self._acoustic, AcousticModel):
            frames = encode_audio(self.paths[key], self._acoustic)
        else:
            frames = load_log_probs(self.paths[key])
        return frames, select_references(known, frames, origin)
