"""Building each model and topics file that a config lists, unless it is already there."""

from __future__ import annotations

import functools
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import lm_plugin
from lm_plugin.adapt.topics import Topics
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import write_text
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sweep.config import BUILT_IN, STATIC, Adaptation, Config, Point
from lm_plugin.evaluate.sweep.kenlm import KenlmTools, write_plain_text
from lm_plugin.evaluate.sweep.stages import Built, Stages
from lm_plugin.models.bundle import Bundle
from lm_plugin.ngram.counts import DEFAULT_ORDER, Counts, count_ngrams
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.store.container import is_container
from lm_plugin.text.corpus import Corpus, read_corpus
from lm_plugin.training.held_out import learn_topics


class ScorerFiles(NamedTuple):
    """All that a job needs to know of a system. Without ``model`` there is no LM."""

    model: Path | None = None
    topics: Path | None = None
    cache: bool = False

    def load(self) -> Scorer:
        assert self.model is not None
        topics = lm_plugin.load_topics(self.topics) if self.topics else None
        return Scorer(lm_plugin.load(self.model), topics, self.cache or None)


class System(NamedTuple):
    """A model and its adaptation: a row of the table."""

    series: str
    model: str
    adaptation: str
    files: ScorerFiles
    training_seconds: float | None = None

    @property
    def label(self) -> str:
        adaptation = "" if self.adaptation == STATIC else self.adaptation
        return ", ".join(filter(None, (self.series, self.model, adaptation)))

    @property
    def nbytes(self) -> int:
        return sum(path.stat().st_size for path in (self.files.model, self.files.topics) if path)

    @property
    def is_bare(self) -> bool:
        """Whether this is the model's file alone, with no adaptation added by the config."""
        return self.adaptation in (STATIC, BUILT_IN)

    @property
    def static_key(self) -> tuple[str, str]:
        """What an adapted system has in common with its bare one."""
        return self.series, self.model


NO_LM = System("no LM", "", STATIC, ScorerFiles())


class Builder:
    """Reads and counts the text at most once, and only if some stage needs it."""

    def __init__(self, config: Config, stages: Stages) -> None:
        self._config, self._stages = config, stages
        self._reading_seconds = 0.0
        self._counted: tuple[int, Counts, float] | None = None
        if any(point.method == "kenlm" for point in config.points):
            self._kenlm = KenlmTools.find(config.kenlm_tools)

    @functools.cached_property
    def corpus(self) -> Corpus:
        corpus, self._reading_seconds = _timed(lambda: read_corpus(self._config.text))
        return corpus

    def systems(self) -> list[System]:
        """No LM, then each model followed by its adaptations."""
        systems = [NO_LM]
        self._stages.folder.mkdir(parents=True, exist_ok=True)
        for abandoned in self._stages.folder.glob("scratch-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix="scratch-", dir=self._stages.folder) as scratch:
            for point in self._config.points:
                model = self._model(point, Path(scratch))
                bare = Adaptation(BUILT_IN if _adapts(model.path) else STATIC)
                if bare.name == BUILT_IN and point.adaptations:
                    cause = f"{point.series}, {point.name} adapts by itself"
                    raise LmPluginError(f"{self._config.file}: {cause}; give it no adaptations")
                for adaptation in [bare, *point.adaptations]:
                    topics = self._topics_of(adaptation)
                    files = ScorerFiles(model.path, topics and topics.path, adaptation.cache)
                    extra = (topics and topics.seconds) or 0.0
                    seconds = None if model.seconds is None else model.seconds + extra
                    systems.append(
                        System(point.series, point.name, adaptation.name, files, seconds)
                    )
        return systems

    def _model(self, point: Point, scratch: Path) -> Built:
        if point.method == "files" and point.source:
            return Built(point.source)
        label = f"{point.series}, {point.name}"

        def make(target: Path) -> float:
            try:
                if point.method == "kenlm":
                    return self._build_kenlm(target, scratch / "text", **point.options)
                if point.source:
                    model = lm_plugin.load(point.source)
                    return _save(target, lambda: lm_plugin.compress(model, **point.options))
                return self._train(target, **point.options)
            except LmPluginError as error:
                raise LmPluginError(f"{self._config.file}: {label}: {error}") from error

        inputs = [point.method, point.source or self._config.text, point.options]
        return self._stages.build(
            "kenlm" if point.method == "kenlm" else "model", label, inputs, make
        )

    def _train(self, target: Path, **options: Any) -> float:
        text, seconds = self._text_for(options)
        if options.get("adapt") and "topics" not in options and isinstance(text, Corpus):
            options["topics"], more_seconds = self._learnt_topics
            seconds += more_seconds
        return seconds + _save(target, lambda: lm_plugin.train(text, **options))

    @functools.cached_property
    def _learnt_topics(self) -> tuple[Topics | None, float]:
        """The topics that ``adapt`` would learn for each size. They are learnt only once."""

        def learn(target: Path) -> float:
            topics, seconds = _timed(lambda: learn_topics(self.corpus))
            # An empty file records that the text gives no topics.
            if topics is None:
                write_text(target, "")
            else:
                topics.save(target)
            return seconds

        built = self._stages.build("topics", "topics", ["adapt", self._config.text], learn)
        topics = lm_plugin.load_topics(built.path) if built.path.stat().st_size else None
        return topics, built.seconds or 0.0

    def _text_for(self, options: dict[str, Any]) -> tuple[list[Path] | Corpus | Counts, float]:
        """What to train from, and the seconds it took, which count for every model that uses it."""
        if "memory" in options or "scheduler" in options or options.get("ids"):
            return self._config.text, 0.0  # These change how the text is read and counted.
        corpus = self.corpus
        # Deleted interpolation holds out some of the text, and units and topics come from it.
        if (
            options.get("family", "backoff") != "backoff"
            or options.get("smoothing") == "jelinek-mercer"
            or "units" in options
            or options.get("adapt")
        ):
            return corpus, self._reading_seconds
        order = options.get("order", DEFAULT_ORDER)
        if self._counted is None or self._counted[0] != order:
            self._counted = None  # Frees the last order's counts first.
            self._counted = order, *_timed(lambda: count_ngrams(corpus, order))
        return self._counted[1], self._reading_seconds + self._counted[2]

    def _build_kenlm(
        self, target: Path, text: Path, vocab_size: int | None = None, **options: Any
    ) -> float:
        if not text.exists():
            write_plain_text(self._config.text, text)
        words = None
        if vocab_size is not None:
            words = self.corpus.vocabulary.limited(self.corpus.word_counts(), vocab_size)
        return self._kenlm.build(target, text, words, **options)

    def _topics_of(self, adaptation: Adaptation) -> Built | None:
        if not isinstance(adaptation.topics, dict):
            return Built(adaptation.topics) if adaptation.topics else None
        options = dict(adaptation.topics)
        size = options.pop("size", None)

        def train(target: Path) -> float:
            # In the corpus, utterance ids would be words.
            text = self._config.text if options.get("documents") == "ids" else self.corpus
            seconds = _save(target, lambda: lm_plugin.train_topics(text, **options))
            return self._reading_seconds + seconds

        whole = self._stages.build("topics", "topics", [self._config.text, options], train)
        if size is None:
            return whole

        def shrink(target: Path) -> float:
            seconds = _save(target, lambda: lm_plugin.load_topics(whole.path).shrunk(size))
            return (whole.seconds or 0.0) + seconds

        return self._stages.build(
            "topics", f"topics, {format_size(size)}", [whole.path, size], shrink
        )


def _adapts(model: Path) -> bool:
    if not is_container(model):
        return False
    lm = lm_plugin.load(model)
    return isinstance(lm, Bundle) and bool(lm.adaptation)


def _save(target: Path, make: Callable[[], Any]) -> float:
    return _timed(lambda: make().save(target))[1]


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start
