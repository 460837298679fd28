"""The task ``perplexity: TEXT``."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from lm_plugin.evaluate.perplexity import perplexity_of
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.sweep.tasks.base import Task
from lm_plugin.text.documents import read_documents, read_spoken_documents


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
        result = perplexity_of(files.load(), self._text)
        return {"perplexity": result.perplexity, "words": result.words, "oovs": result.oovs}
