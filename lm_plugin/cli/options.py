"""The options that build a scorer, shared by every command that scores."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.base.errors import LmPluginError

if TYPE_CHECKING:
    from lm_plugin.models.protocol import StaticModel
    from lm_plugin.scoring.history import History
    from lm_plugin.scoring.scorer import Scorer

Command = Callable[..., Any]


@dataclasses.dataclass(frozen=True)
class ScorerOptions:
    """The values of ``--lm`` and of the options that adapt it."""

    lm: str | None
    topics: str | None = None
    cache: bool | None = None
    static: bool = False
    unigram: str | None = None
    start_text: str | None = None
    history: str | None = None
    strength: float | None = None
    update_rate: float | None = None
    normaliser_memory: str | None = None

    @property
    def inputs(self) -> list[str | None]:
        """The files that no output may replace. A history may, so that it can be carried on."""
        return [self.lm, self.topics, self.unigram, self.start_text]

    @property
    def adapts(self) -> bool:
        """Whether the scorer will keep a history, by these options or by the model's own file."""
        from lm_plugin.models.bundle import Bundle
        from lm_plugin.store.container import is_container

        if self.topics or self.cache:
            return True
        if self.static or not (self.lm and is_container(self.lm)):
            return False
        lm = self._model
        return isinstance(lm, Bundle) and (
            (lm.has_topics and not self.unigram) or (lm.cache and self.cache is None)
        )

    @functools.cached_property
    def _model(self) -> StaticModel:
        from lm_plugin.models.loading import load

        if not self.lm:
            raise LmPluginError("no model was given; add --lm MODEL")
        return load(self.lm)

    def build(self) -> tuple[Scorer, History | None]:
        """The scorer, and the history that every document starts from. Needs ``lm``."""
        from lm_plugin.adapt.topics import load_topics
        from lm_plugin.scoring.history import History
        from lm_plugin.scoring.scorer import Scorer
        from lm_plugin.text.documents import read_documents, sentence_words

        if (self.start_text or self.history) and not self.adapts:
            raise LmPluginError("a static model has no use for a history; add --topics or --cache")
        history = History.load(self.history) if self.history else None
        documents = read_documents(self.start_text) if self.start_text else []
        scorer = Scorer(
            self._model,
            load_topics(self.topics) if self.topics else None,
            self.cache,
            static=self.static,
            unigram=self.unigram,
            strength=self.strength,
            update_rate=self.update_rate,
            normaliser_memory=self.normaliser_memory,
        )
        scorer.start(history)  # Refuses another scorer's history now.
        if not documents:
            return scorer, history
        from lm_plugin.evaluate.perplexity import check_oov_rate

        sentences = [sentence_words(line) for document in documents for line in document]
        known = [word in scorer.vocabulary for sentence in sentences for word in sentence]
        check_oov_rate(known.count(False), len(known), "the start text's")
        return scorer, scorer.read(sentences, history)


_ADAPTATION_OPTIONS = (
    click.option("--topics", metavar="TOPICS", help="Adapt word by word with these topics."),
    click.option(
        "--cache/--no-cache",
        default=None,
        help="Favour the document's recent words and pairs.  [default: if trained with --adapt]",
    ),
    click.option("--static", is_flag=True, help="Do not adapt a model trained with --adapt."),
    click.option(
        "--unigram",
        metavar="FILE",
        help="Rescale to a fixed distribution: a word and its count or probability on each line.",
    ),
    click.option("--start-text", metavar="TEXT", help="Read this before each document."),
    click.option("--history", metavar="FILE", help="Start each document from a saved history."),
    click.option(
        "--strength", type=float, help="How far to rescale, from 0 to 1.  [default: the topics']"
    ),
    click.option(
        "--update-rate",
        type=float,
        help="The least weight of a new word in the topic weights.  [default: the topics']",
    ),
    click.option(
        "--normaliser-memory",
        metavar="SIZE",
        help="The most memory for normalisers.  [default: 70MB for 128 topics]",
    ),
)


def document_options(command: Command) -> Command:
    """Add the options that say where documents end; the command gets them as one ``split``."""

    @click.option("--ids", is_flag=True, help="Each line starts with an utterance id.")
    @click.option(
        "--document-map", metavar="FILE", help="Lines `UTTERANCE DOCUMENT`; implies --ids."
    )
    @click.option("--blank-lines", is_flag=True, help="A blank line ends a document.")
    @functools.wraps(command)
    def gather(ids: bool, document_map: str | None, blank_lines: bool, **arguments: Any) -> Any:
        from lm_plugin.text.transcripts import read_document_map

        if blank_lines and (ids or document_map):
            raise click.UsageError("documents come from ids or from blank lines, not from both")
        named = "ids" if ids else "blank-lines" if blank_lines else "files"
        return command(
            split=read_document_map(document_map) if document_map else named, **arguments
        )

    return gather


def scorer_options(lm_required: bool = True) -> Callable[[Command], Command]:
    """Add ``--lm`` and the adaptation options; the command gets them as one ``scoring``."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**arguments: Any) -> Any:
            names = [field.name for field in dataclasses.fields(ScorerOptions)]
            scoring = ScorerOptions(**{name: arguments.pop(name) for name in names})
            if not scoring.lm and scoring != ScorerOptions(None):
                raise LmPluginError("adaptation needs a model to adapt; add --lm MODEL")
            return command(scoring=scoring, **arguments)

        lm = click.option("--lm", metavar="MODEL", required=lm_required, help="Model or ARPA file.")
        return functools.reduce(lambda f, add: add(f), [*_ADAPTATION_OPTIONS[::-1], lm], gather)

    return decorate
