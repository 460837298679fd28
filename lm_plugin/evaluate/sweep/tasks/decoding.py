"""The task ``decode: AUDIO``: first-pass beam search over audio, or over saved CTC output."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.frames import Frames, checked_log_probs, encode_audio
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.model import DTYPES, AcousticModel
from lm_plugin.base.errors import LmPluginError
from lm_plugin.evaluate.decode_tuning import DEFAULT_DECODES, tune_decoder
from lm_plugin.evaluate.references import select_references
from lm_plugin.evaluate.sweep.schema import BEAM, DECODING_WEIGHTS, read_options
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.sweep.tasks.base import RecognitionTask
from lm_plugin.search.decoder import Decoder
from lm_plugin.search.settings import Beam, Weights, default_weights


class DecodingTask(RecognitionTask):
    KEYS = (
        "decode",
        "am",
        "device",
        "dtype",
        "tokens",
        "blank",
        "spellings",
        "beam",
        "tune_decodes",
        *RecognitionTask.KEYS,
    )
    ADAPTED_USES_STATIC_WEIGHTS = True

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root, DECODING_WEIGHTS)
        if ("am" in keys) == ("tokens" in keys):
            raise keys["decode"].error("give either am, for audio, or tokens, for CTC output")
        self._acoustic = self._acoustic_model() if "am" in keys else self._path("tokens") or root
        self._spellings = self._path("spellings")
        self._blank = keys["blank"].integer() if "blank" in keys else None
        self._beam = Beam(**read_options(self._mapping("beam", BEAM), BEAM, root))
        self._decodes = (
            keys["tune_decodes"].integer() if "tune_decodes" in keys else DEFAULT_DECODES
        )
        self._frames: dict[str, Frames] = {}
        self.references = self._references("decode", "ref")
        if "tune" in keys:
            self._dev_references = self._references("tune", "tune_ref")

    def check(self) -> None:
        super().check()
        for key in ("device", "dtype"):
            if key in self._keys and "am" not in self._keys:
                raise self._keys[key].error(f"{key} is for running an acoustic model; add am")
        # The tokens and the blank are checked by making a decoder, which needs no frames.
        Decoder(self._acoustic, blank=self._blank)

    def prepare(self) -> None:
        model: Any = self._acoustic
        if isinstance(self._acoustic, AcousticModel):
            model = self.paths.get("am") or self._acoustic.fingerprint
            for key in self.paths.keys() & {"decode", "tune"}:
                self._frames[key] = encode_audio(self.paths[key], self._acoustic)
        # The default weights are inputs too: a release may change them.
        defaults = [default_weights(transducer, lm=True) for transducer in (True, False)]
        common = ["decode", model, self._blank, self._spellings, repr(self._beam), repr(defaults)]
        common += self._adaptation_inputs()
        self.test_inputs = [*common, _inputs_of(self._frames["decode"])]
        if "tune" in self._frames:
            dev = [_inputs_of(self._frames["tune"]), self._dev_references]
            self.tune_inputs = [*common, *dev, self.fixed, self._decodes, self._cer]
        if self.documents is None:
            # Kaldi's segments and Lhotse's cuts say which recording an utterance is from.
            self.documents = self._frames["decode"].documents

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        decoder, two_pass = self._decoder(files)
        transcribe = functools.partial(self._transcribe, decoder, two_pass, "tune")
        start = dataclasses.replace(decoder.default_weights, **self.fixed)
        references = self._dev_references
        best = tune_decoder(transcribe, references, start, self.fixed, self._decodes, self._cer)
        return dataclasses.asdict(best)

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        decoder, two_pass = self._decoder(files)
        used = dataclasses.replace(decoder.default_weights, **weights)
        return {
            "hypotheses": self._transcribe(decoder, two_pass, "decode", used),
            "weights": {name: value for name, value in dataclasses.asdict(used).items() if value},
        }

    def _decoder(self, files: ScorerFiles) -> tuple[Decoder, bool]:
        """A system's decoder, and whether it makes a second pass: only one that adapts does."""
        scorer = files.load() if files.model else None
        two_pass = self._two_pass and scorer is not None and scorer.adapts
        return Decoder(self._acoustic, scorer, self._spellings, blank=self._blank), two_pass

    def _transcribe(
        self, decoder: Decoder, two_pass: bool, key: str, weights: Weights
    ) -> dict[str, str]:
        documents = self.documents if "document_map" in self.paths else None
        lists = decoder.decode(
            self._frames[key], weights, self._beam, documents=documents, two_pass=two_pass
        )
        return {nbest.id: nbest.best for nbest in lists}

    def _acoustic_model(self) -> AcousticModel:
        """The model in the folder that ``am`` names or, if there is none, of that hub name."""
        keys = self._keys
        folder = self._path("am") if keys["am"].place(self._root).exists() else None
        device = keys["device"].text() if "device" in keys else None
        dtype = keys["dtype"].choice(DTYPES) if "dtype" in keys else None
        try:
            return AcousticModel(folder or keys["am"].text(), device=device, dtype=dtype)
        except LmPluginError as error:
            raise keys["am"].error(str(error)) from None

    def _references(self, key: str, reference_key: str) -> dict[str, str]:
        """Those of the speech that ``key`` names. CTC output is checked now, and audio listed."""
        known, origin = self._read_references(key, reference_key)
        if isinstance(self._acoustic, AcousticModel):
            return select_references(known, find_recordings(self.paths[key]), origin)
        self._frames[key] = checked_log_probs(self.paths[key], skip_bad=False)
        return select_references(known, self._frames[key], origin)


def _inputs_of(frames: Frames) -> list[Any]:
    return [frames.files, frames.documents and list(frames.documents.items())]
