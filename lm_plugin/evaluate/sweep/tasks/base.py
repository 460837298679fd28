"""What all tasks have in common, and what those that measure an error rate have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from lm_plugin.evaluate.references import read_side
from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.tuning import tuning_leak
from lm_plugin.text.transcripts import group_documents, name_some, read_document_map


class Task(ABC):
    """A test set, and the way to run a system on it.

    The constructor and :meth:`check` read and check the inputs, so that a mistake is found before
    any long work. Long work that all systems share belongs in :meth:`prepare`. A task can be
    pickled, and :meth:`tune` and :meth:`test` change nothing, so they can run on a cluster.
    """

    #: The config keys that it takes. The first names the test set, and selects the kind of task.
    KEYS: ClassVar[tuple[str, ...]]
    #: Whether an adapted system takes the weights of its static one, because tuning is costly.
    ADAPTED_USES_STATIC_WEIGHTS: ClassVar[bool] = False

    #: ``WER``, ``CER`` or ``perplexity``.
    metric: str
    #: The text of the test set, by utterance id.
    references: dict[str, str]
    #: All that the results of :meth:`test` and :meth:`tune` depend on, beside their arguments:
    #: JSON data in which a path stands for its contents. With no ``tune_inputs``, nothing is tuned.
    #: :meth:`prepare` may be the one to set them.
    test_inputs: list[Any]
    tune_inputs: list[Any] | None = None

    def __init__(self, keys: Mapping[str, Setting], root: Path) -> None:
        self._keys, self._root = keys, root
        #: The files that the config names, by key.
        self.paths: dict[str, Path] = {}
        #: The weights that the config gives, which are never tuned.
        self.fixed: dict[str, float] = {}
        #: What a reader of the results should know about the task's files.
        self.warnings: list[str] = []
        document_map = self._path("document_map")
        self.documents = read_document_map(document_map) if document_map else None

    def check(self) -> None:
        """Find now, rather than after training, what would spoil the results."""
        group_documents(self.references, self.documents)

    def prepare(self) -> None:  # noqa: B027 - most tasks have nothing to prepare
        """Do the work that all systems share, once every task has been checked."""

    def tune(self, files: ScorerFiles) -> dict[str, float]:
        """The weights to test a system with."""
        return self.fixed

    @abstractmethod
    def test(self, files: ScorerFiles, weights: dict[str, float]) -> dict[str, Any]:
        """A system's result as JSON data, which is empty if the task cannot run that system.

        It holds ``hypotheses`` and all the ``weights`` used, or else ``perplexity``, ``words`` and
        ``oovs``. A task that converts the model first adds the converted size, as ``bytes``.
        """

    def _path(self, key: str) -> Path | None:
        if key in self._keys:
            self.paths[key] = self._keys[key].path(self._root)
        return self.paths.get(key)

    def _flag(self, key: str) -> bool:
        return key in self._keys and self._keys[key].flag()

    def _mapping(self, key: str, known: Iterable[str]) -> dict[str, Setting]:
        return self._keys[key].mapping(known) if key in self._keys else {}


class RecognitionTask(Task):
    """A task whose result is an error rate, and whose weights can be tuned on a second set."""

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
        """``weights`` are the names that the config's key ``weights`` may give values for."""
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

    def _adaptation_inputs(self) -> list[Any]:
        """What adaptation depends on. The map is a list here, because its order matters."""
        return [self._two_pass, self.documents and list(self.documents.items())]

    def _read_references(self, key: str, reference_key: str) -> tuple[dict[str, str], Path]:
        """The references of the speech that ``key`` names, and the path that they came from.

        Without a file of references, the folder must hold them, as LibriSpeech's do.
        """
        source, transcripts = self._path(key) or self._root, self._path(reference_key)
        if transcripts is None and not any(source.rglob("*.trans.txt")):
            raise self._keys[key].error(f"{key} needs its references; add the key {reference_key}")
        return read_side(transcripts or source, "ref"), transcripts or source
