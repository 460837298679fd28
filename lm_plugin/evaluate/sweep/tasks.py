"""What systems are tested on. A task reads its files at once, so that a mistake costs no time."""

from __future__ import annotations

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from lm_plugin.acoustic.frames import Frames, encode_audio, load_log_probs
from lm_plugin.acoustic.onnx_model import AcousticModel
from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.perplexity import perplexity
from lm_plugin.evaluate.references import read_side, references_of, select_references
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.tuning import hypothesis_errors, tune_decoding, tune_rescoring, tuning_leak
from lm_plugin.evaluate.wer import measure
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_readers import KALDI_ACOUSTIC_SCALE, read_nbest
from lm_plugin.rescore.nbest_rescoring import RescoringWeights, ScoredLists, score_lists
from lm_plugin.search.decoder import Decoder
from lm_plugin.search.settings import Beam, Weights, default_weights
from lm_plugin.text.documents import read_documents, read_spoken_documents
from lm_plugin.text.transcripts import group_documents, name_some, read_document_map

_TUNE_DECODES = 6
_BEAM_READERS: dict[str, Any] = {
    "size": Setting.integer,
    "candidates": Setting.integer,
    "threshold": Setting.number,
    "recombine": Setting.integer,
    "length_norm": Setting.flag,
}


class Task(ABC):
    """Picklable, and its two methods are pure, so any process that sees the files can run them."""

    KEYS: ClassVar[tuple[str, ...]]
    #: Whether an adapted system takes its static one's weights, because tuning is costly.
    SHARES_WEIGHTS: ClassVar[bool] = False

    metric: str
    references: dict[str, str]
    #: What the results of :meth:`test` and :meth:`tune` depend on, beside their arguments.
    test_inputs: list[Any]
    tune_inputs: list[Any] | None = None

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        self._keys, self._root = keys, root
        #: The files that the config names.
        self.paths: dict[str, Path] = {}
        #: Weights that are never tuned.
        self.fixed: dict[str, float] = {}
        #: What a reader of the results should know about its files.
        self.warnings: list[str] = []
        document_map = self._path("document_map")
        self.documents = read_document_map(document_map) if document_map else None

    def check(self) -> None:
        """Find now, rather than after training, what would spoil the results."""
        group_documents(self.references, self.documents)

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        return self.fixed

    @abstractmethod
    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        """The ``hypotheses`` and all the ``weights`` used, or else a ``perplexity``."""

    def _path(self, key: str) -> Path | None:
        if key in self._keys:
            self.paths[key] = self._keys[key].path(self._root)
        return self.paths.get(key)

    def _flag(self, key: str) -> bool:
        return key in self._keys and self._keys[key].flag()

    def _mapping(self, key: str, known: Iterable[str]) -> dict[str, Setting]:
        return self._keys[key].mapping(known) if key in self._keys else {}


class PerplexityTask(Task):
    KEYS = ("perplexity", "ids", "document_map")
    metric = "perplexity"

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root)
        path = self._path("perplexity") or root
        if self.documents or self._flag("ids"):
            spoken = read_spoken_documents(path, self.documents or "ids")
            self.references = {name: text for each in spoken for name, text in each.items()}
            self._text = [list(document.values()) for document in spoken]
        else:
            self._text = read_documents(path)
            sentences = enumerate(chain.from_iterable(self._text), 1)
            self.references = {f"sentence {number}": text for number, text in sentences}
        self.test_inputs = ["perplexity", self._text]

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        if files.model is None:
            return {}
        result = perplexity(files.load(), self._text)
        return {"perplexity": result.perplexity, "words": result.words, "oovs": result.oovs}


class RecognitionTask(Task):
    KEYS: ClassVar[tuple[str, ...]] = (
        "ref",
        "tune",
        "tune_ref",
        "weights",
        "document_map",
        "two_pass",
        "cer",
    )

    def __init__(self, keys: Mapping[str, Setting], root: Path, weights: Iterable[str]) -> None:
        super().__init__(keys, root)
        self._cer, self._two_pass = self._flag("cer"), self._flag("two_pass")
        self.metric = "CER" if self._cer else "WER"
        self.fixed = {
            name: item.number() for name, item in self._mapping("weights", weights).items()
        }
        self._dev_references: dict[str, str] = {}
        for key in ("tune_ref", "tune_decodes"):
            if key in keys and "tune" not in keys:
                raise keys[key].error(f"{key} needs the key tune; add it, or nothing is tuned")

    def check(self) -> None:
        super().check()
        group_documents(self._dev_references, self.documents)
        if "tune" in self.paths and self.paths["tune"].samefile(self.paths[self.KEYS[0]]):
            cause = "tuning on the test set flatters its results"
            raise self._keys["tune"].error(f"{cause}; give other data")
        if leak := tuning_leak(self._dev_references, self.references):
            self.warnings.append(leak)
        # One file may hold the references of both sets.
        listed = read_side(self.paths["ref"], "ref") if "ref" in self.paths else {}
        if untested := listed.keys() - self.references.keys() - self._dev_references.keys():
            self.warnings.append(f"ref also has {name_some(untested)}, which are not tested")


class RescoringTask(RecognitionTask):
    KEYS = ("rescore", "acoustic_scale", *RecognitionTask.KEYS)

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root, RescoringWeights._fields)
        scale = (
            keys["acoustic_scale"].number() if "acoustic_scale" in keys else KALDI_ACOUSTIC_SCALE
        )
        shared = ["rescore", scale, self._two_pass, self.documents and list(self.documents.items())]
        path = self._path("rescore") or root
        self._lists = read_nbest(path, scale)
        self.references = references_of(self._lists, path, self._path("ref"))
        self.test_inputs = [*shared, RescoringWeights(), path]
        if dev_path := self._path("tune"):
            self._dev_lists = read_nbest(dev_path, scale)
            self._dev_references = references_of(self._dev_lists, dev_path, self._path("tune_ref"))
            self.tune_inputs = [*shared, dev_path, self._path("tune_ref"), self.fixed, self._cer]

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        scored = self._score(self._dev_lists, files, RescoringWeights(**self.fixed))
        return tune_rescoring(scored, self._dev_errors, self.fixed)._asdict()

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        if files.model is None:
            return {"hypotheses": {nbest.id: nbest.best for nbest in self._lists}, "weights": {}}
        chosen = RescoringWeights(**weights)
        hypotheses = self._score(self._lists, files, chosen).transcripts(chosen)
        return {"hypotheses": hypotheses, "weights": chosen._asdict()}

    @functools.cached_property
    def _dev_errors(self) -> Array:
        return hypothesis_errors(self._dev_lists, self._dev_references, self._cer)

    def _score(
        self, lists: list[NbestList], files: ScorerFiles, weights: RescoringWeights
    ) -> ScoredLists:
        return score_lists(lists, files.load(), weights, self.documents, two_pass=self._two_pass)


class DecodingTask(RecognitionTask):
    KEYS = ("decode", "am", "tokens", "spellings", "beam", "tune_decodes", *RecognitionTask.KEYS)
    SHARES_WEIGHTS = True

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root, ("lm_scale", "token_bonus", "ilm_scale", "blank_penalty"))
        if ("am" in keys) == ("tokens" in keys):
            raise keys["decode"].error("give either am, for audio, or tokens, for CTC output")
        folder, self._spellings = self._path("am"), self._path("spellings")
        self._acoustic = AcousticModel(folder) if folder else keys["tokens"].path(root)
        beam = self._mapping("beam", _BEAM_READERS)
        self._beam = Beam(**{name: _BEAM_READERS[name](item) for name, item in beam.items()})
        self._decodes = keys["tune_decodes"].integer() if "tune_decodes" in keys else _TUNE_DECODES
        # Defaults are inputs too: a release may change them.
        defaults = [default_weights(transducer, lm=True) for transducer in (True, False)]
        shared: list[Any] = [
            "decode",
            folder or self._path("tokens"),
            self._spellings,
            repr(self._beam),
        ]
        shared += [repr(defaults), self._two_pass, self.documents and list(self.documents.items())]
        self._frames, self.references = self._open("decode", "ref")
        self.test_inputs = [*shared, self._frames.files]
        if "tune" in keys:
            self._dev_frames, self._dev_references = self._open("tune", "tune_ref")
            dev = [self._dev_frames.files, self._dev_references]
            self.tune_inputs = [*shared, *dev, self.fixed, self._decodes, self._cer]

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        decoder = Decoder(self._acoustic, files.load(), self._spellings)

        def errors_with(weights: dict[str, float]) -> Array:
            hypotheses = self._decode(decoder, self._dev_frames, weights, files)
            counts = measure(self._dev_references, hypotheses, self._cer).counts
            return np.array([utterance.errors for utterance in counts.values()])

        start = {**dataclasses.asdict(decoder.default_weights), **self.fixed}
        return tune_decoding(errors_with, start, self.fixed, self._decodes)

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        decoder = Decoder(self._acoustic, files.load() if files.model else None, self._spellings)
        used = {**dataclasses.asdict(decoder.default_weights), **weights}
        hypotheses = self._decode(decoder, self._frames, used, files)
        return {"hypotheses": hypotheses, "weights": {k: v for k, v in used.items() if v}}

    def _decode(
        self, decoder: Decoder, frames: Frames, weights: dict[str, float], files: ScorerFiles
    ) -> dict[str, str]:
        two_pass = self._two_pass and bool(files.topics or files.cache)
        lists = decoder.decode(
            frames, Weights(**weights), self._beam, documents=self.documents, two_pass=two_pass
        )
        return {nbest.id: nbest.best for nbest in lists}

    def _open(self, key: str, reference_key: str) -> tuple[Frames, dict[str, str]]:
        """Without a file of references, the folder must hold them, as LibriSpeech's do."""
        source, transcripts = self._path(key) or self._root, self._path(reference_key)
        if transcripts is None and not any(source.rglob("*.trans.txt")):
            raise self._keys[key].error(f"{key} needs its references; add the key {reference_key}")
        known = read_side(transcripts or source, "ref")
        if isinstance(self._acoustic, AcousticModel):
            frames = encode_audio(source, self._acoustic)
        else:
            frames = load_log_probs(source)
        return frames, select_references(known, frames, transcripts or source)


def open_task(setting: Setting, root: Path) -> Task:
    """A task's first key in ``KEYS`` says which kind it is."""
    kinds = (DecodingTask, RescoringTask, PerplexityTask)
    keys = setting.mapping({key for kind in kinds for key in kind.KEYS})
    named = [kind for kind in kinds if kind.KEYS[0] in keys]
    if len(named) != 1:
        raise setting.error(f"{setting.key} needs one of the keys decode, rescore and perplexity")
    task = named[0](setting.mapping(named[0].KEYS), root)
    task.check()
    return task
