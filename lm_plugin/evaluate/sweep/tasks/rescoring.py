"""The task ``rescore: NBEST``."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lm_plugin.base.arrays import Array
from lm_plugin.evaluate.references import references_of
from lm_plugin.evaluate.sweep.schema import RESCORING_WEIGHTS
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.sweep.tasks.base import RecognitionTask
from lm_plugin.evaluate.tuning import best_weights, hypothesis_errors
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.rescore.nbest_readers import KALDI_ACOUSTIC_SCALE, read_nbest
from lm_plugin.rescore.nbest_scores import ScoredLists, score_lists
from lm_plugin.rescore.weights import RescoringWeights, weights_for
from lm_plugin.scoring.scorer import Scorer


class RescoringTask(RecognitionTask):
    KEYS = ("rescore", "acoustic_scale", *RecognitionTask.KEYS)

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        super().__init__(keys, root, RESCORING_WEIGHTS)
        scale = (
            keys["acoustic_scale"].number() if "acoustic_scale" in keys else KALDI_ACOUSTIC_SCALE
        )
        # The default weights are inputs too: a release may change them.
        common = ["rescore", scale, vars(RescoringWeights()), *self._adaptation_inputs()]
        path = self._path("rescore") or root
        self._lists = read_nbest(path, scale)
        self.references = references_of(self._lists, path, self._path("ref"))
        self.test_inputs = [*common, path]
        if dev_path := self._path("tune"):
            self._dev_lists = read_nbest(dev_path, scale)
            self._dev_references = references_of(self._dev_lists, dev_path, self._path("tune_ref"))
            self.tune_inputs = [*common, dev_path, self._path("tune_ref"), self.fixed, self._cer]

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        scorer = files.load()
        start = weights_for(scorer, None, **self.fixed)
        scored = self._score(self._dev_lists, scorer, start)
        return vars(best_weights(scored, self._dev_errors, start, self.fixed))

    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        if files.model is None:
            return {"hypotheses": {nbest.id: nbest.best for nbest in self._lists}, "weights": {}}
        scorer = files.load()
        chosen = weights_for(scorer, None, **weights)
        hypotheses = self._score(self._lists, scorer, chosen).transcripts(chosen)
        return {"hypotheses": hypotheses, "weights": vars(chosen)}

    @functools.cached_property
    def _dev_errors(self) -> Array:
        return hypothesis_errors(self._dev_lists, self._dev_references, self._cer)

    def _score(
        self, lists: list[NbestList], scorer: Scorer, weights: RescoringWeights
    ) -> ScoredLists:
        two_pass = self._two_pass and scorer.adapts
        return score_lists(lists, scorer, weights, self.documents, two_pass=two_pass)
