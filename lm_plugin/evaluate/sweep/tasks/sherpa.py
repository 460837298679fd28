"""The task ``sherpa: AUDIO``: each model is exported, and then run in stock sherpa-onnx."""

from __future__ import annotations

import importlib.metadata
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require, warn
from lm_plugin.base.progress import progress
from lm_plugin.evaluate.decode_tuning import DEFAULT_DECODES, tune_decoding
from lm_plugin.evaluate.error_rate import measure
from lm_plugin.evaluate.references import select_references
from lm_plugin.evaluate.sherpa import DEFAULT_BEAM, SAMPLE_RATE, SherpaRecogniser
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.sweep.tasks.base import RecognitionTask
from lm_plugin.export.sherpa.exporting import OnnxExport, export_onnx
from lm_plugin.export.sherpa.sources import open_acoustics
from lm_plugin.export.sherpa.weights import OFFLINE, ONLINE, GraphWeights, graph_weights
from lm_plugin.text.lines import split_words
from lm_plugin.text.spellings import DEFAULT_SPELLINGS, spelling_map

Recordings = Mapping[str, Recording]


class SherpaTask(RecognitionTask):
    """A streaming transducer gets the online graph, and any other the offline one."""

    KEYS = (
        *("sherpa", "am", "spellings", "max_active_paths", "endpoints", "tune_decodes"),
        *(key for key in RecognitionTask.KEYS if key != "two_pass"),
    )

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root, GraphWeights._fields)
        require("onnx", "exporting to ONNX", "sherpa")
        require("sherpa_onnx", "decoding with sherpa-onnx", "sherpa")
        if (am := self._path("am")) is None:
            raise keys["sherpa"].error("sherpa needs the key am, a transducer's folder")
        self._am, self._endpoints = am, self._flag("endpoints")
        self._format = open_acoustics(am, None).graph_format or ONLINE
        if self._endpoints and self._format == OFFLINE:
            raise keys["endpoints"].error("only a streaming model has endpoints; remove this key")
        self._beam = self._count("max_active_paths", DEFAULT_BEAM)
        self._decodes = self._count("tune_decodes", DEFAULT_DECODES)
        self._first_weights = graph_weights(self.fixed, self._format, has_transducer=True)._asdict()
        self._spellings = self._path("spellings")

        common = ["sherpa", importlib.metadata.version("sherpa-onnx"), am, self._spellings]
        common += [self._beam, self._endpoints, self._first_weights]
        self._recordings, self.references = self._open("sherpa", "ref")
        self.test_inputs = [*common, _described(self._recordings), self._respellings()]
        if "tune" in keys:
            self._dev_recordings, self._dev_references = self._open("tune", "tune_ref")
            dev = [_described(self._dev_recordings), self._dev_references, self._respellings()]
            self.tune_inputs = [*common, *dev, self.fixed, self._decodes, self._cer]

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        def errors_with(weights: dict[str, float]) -> Array:
            hypotheses = self._run(files, weights, self._dev_recordings)["hypotheses"]
            counts = measure(self._dev_references, hypotheses, self._cer).counts
            return np.array([utterance.errors for utterance in counts.values()])

        try:
            return tune_decoding(errors_with, self._first_weights, self.fixed, self._decodes)
        except _NotExportedError:
            return self.fixed

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        if files.model is None:
            return {"hypotheses": self._transcribe(None, self._recordings), "weights": {}}
        try:
            return self._run(files, weights, self._recordings)
        except _NotExportedError as reason:
            warn(f"a system is not run in sherpa-onnx: {reason}")
            return {}

    def _run(
        self, files: ScorerFiles, weights: dict[str, float], recordings: Recordings
    ) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as folder:
            graph = self._export(files, weights, Path(folder) / "lm.onnx")
            return {
                "hypotheses": self._transcribe(graph.path, recordings),
                "weights": {name: value for name, value in graph.weights.items() if value},
                "bytes": graph.nbytes,
            }

    def _export(self, files: ScorerFiles, weights: dict[str, Any], path: Path) -> OnnxExport:
        assert files.model is not None
        if files.topics or files.cache:
            raise _NotExportedError("a graph cannot adapt as it goes")
        try:
            return export_onnx(files.model, path, am=self._am, spellings=self._spellings, **weights)
        except LmPluginError as error:
            raise _NotExportedError(str(error)) from error

    def _transcribe(self, graph: Path | None, recordings: Recordings) -> dict[str, str]:
        streaming = self._format == ONLINE
        sherpa = SherpaRecogniser(self._am, graph, self._respellings(), streaming, self._beam)
        return {
            name: sherpa.transcribe(recordings[name].samples(SAMPLE_RATE), self._endpoints).text
            for name in progress("Decoding in sherpa-onnx", recordings, unit="utt")
        }

    def _respellings(self) -> dict[str, str]:
        """sherpa-onnx writes MR where the references may have MISTER."""
        if self._spellings:
            return spelling_map(self._spellings)
        written = set(split_words(" ".join(self.references.values())))
        return {own: word for own, word in DEFAULT_SPELLINGS.items() if own not in written}

    def _count(self, key: str, default: int) -> int:
        return self._keys[key].integer(1) if key in self._keys else default

    def _open(self, key: str, reference_key: str) -> tuple[Recordings, dict[str, str]]:
        known, origin = self._read_references(key, reference_key)
        recordings = find_recordings(self.paths[key])
        return recordings, select_references(known, recordings, origin)


class _NotExportedError(LmPluginError):
    """A system has no graph, so it has no result on this task."""


def _described(recordings: Recordings) -> dict[str, Any]:
    """As JSON data, in which a path stands for its contents."""
    return {
        name: [recording.start, recording.end, *map(list, recording.tracks)]
        for name, recording in recordings.items()
    }
