"""The options of ``decode`` that set up the search."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.cli.acoustic_options import AcousticOptions
from lm_plugin.cli.options import Command
from lm_plugin.search.settings import Beam, Weights

if TYPE_CHECKING:
    from lm_plugin.scoring.hotwords import Hotwords
    from lm_plugin.scoring.scorer import Scorer
    from lm_plugin.search.decoder import Decoder
    from lm_plugin.search.endpoints import EndpointRule

_POSITIVE = click.FloatRange(min=0, min_open=True)


@dataclasses.dataclass(frozen=True)
class SearchOptions:
    #: The weights that were given as flags, by name.
    weights: dict[str, float]
    beam: Beam
    spellings: str | None
    lodr: str | None
    hotwords: str | None
    hotword_boost: float | None
    seconds_per_frame: float | None
    endpoints: bool | None
    endpoint_silence: float | None
    endpoint_length: float | None

    def __post_init__(self) -> None:
        if self.hotword_boost is not None and not self.hotwords:
            raise click.UsageError("--hotword-boost needs the phrases; add --hotwords FILE")
        if self.endpoints is False and (self.endpoint_silence or self.endpoint_length):
            raise click.UsageError("--no-endpoints leaves no use for an endpoint's settings")

    @property
    def inputs(self) -> list[str | None]:
        """The files that no output may replace."""
        return [self.lodr, self.spellings, self.hotwords]

    def decoder(self, acoustic: AcousticOptions, scorer: Scorer | None) -> Decoder:
        from lm_plugin.models.loading import load
        from lm_plugin.scoring.scorer import Scorer
        from lm_plugin.search.decoder import Decoder

        return Decoder(
            acoustic.model_or_tokens,
            scorer,
            {} if self.spellings == "none" else self.spellings,
            Scorer(load(self.lodr), static=True) if self.lodr else None,
            blank=acoustic.blank,
            seconds_per_frame=self.seconds_per_frame,
        )

    def read_hotwords(self) -> Hotwords | None:
        from lm_plugin.base.errors import warn
        from lm_plugin.scoring.hotwords import Hotwords

        hotwords = Hotwords(self.hotwords, self.hotword_boost) if self.hotwords else None
        if self.hotwords and not hotwords:
            warn(f"{self.hotwords} holds no hotwords; write a phrase on each line")
        return hotwords

    @property
    def endpoint_rules(self) -> bool | tuple[EndpointRule, ...] | None:
        """The ``endpoints`` argument of ``Decoder.decode``."""
        from lm_plugin.search.endpoints import sherpa_rules

        if self.endpoint_silence or self.endpoint_length:
            return sherpa_rules(self.endpoint_silence, self.endpoint_length)
        return self.endpoints


_OPTIONS = (
    click.option(
        "--spellings",
        metavar="FILE",
        help="Lines like `MR MISTER`, or `none`.  [default: MR, MRS, DR]",
    ),
    click.option("--hotwords", metavar="FILE", help="Phrases to favour, as `PHRASE [:BOOST]`."),
    click.option(
        "--hotword-boost", type=float, help="For those that have none.  [default: by their length]"
    ),
    click.option("--lodr", metavar="MODEL", help="A low-order token model to subtract."),
    click.option("--lm-scale", type=float, help="The LM's weight."),
    click.option("--token-bonus", type=float, help="Added for each token."),
    click.option("--word-bonus", type=float, help="Added for each word."),
    click.option("--ilm-scale", type=float, help="How much of the internal LM to subtract."),
    click.option("--lodr-scale", type=float, help="How much of the LODR model to subtract."),
    click.option("--blank-penalty", type=float, help="Taken off the blank's logit."),
    click.option(
        "--beam", "size", default=Beam.size, show_default=True, help="Hypotheses to keep."
    ),
    click.option("--candidates", type=int, help="What the LM scores in a frame, before the cut."),
    click.option(
        "--threshold",
        default=Beam.threshold,
        show_default=True,
        help="Drop what is this far behind.",
    ),
    click.option(
        "--recombine",
        default=Beam.recombine,
        show_default=True,
        help="Keep the best of hypotheses that end in the same this many words; 0 keeps all.",
    ),
    click.option("--length-norm", is_flag=True, help="Choose by score per token, as icefall does."),
    click.option(
        "--endpoints/--no-endpoints",
        default=None,
        help="Cut recordings at pauses.  [default: with --live, and those of over 3,000 frames]",
    ),
    click.option(
        "--endpoint-silence",
        metavar="SECONDS",
        type=_POSITIVE,
        help="The pause that ends an utterance.  [default: 1.2]",
    ),
    click.option(
        "--endpoint-length",
        metavar="SECONDS",
        type=_POSITIVE,
        help="The longest that an utterance runs without one.  [default: 20]",
    ),
    click.option(
        "--seconds-per-frame", type=float, help="The frame rate of stored CTC output, for times."
    ),
)


def search_options(command: Command) -> Command:
    """Add the options of the search; the command gets them as one ``search``."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> Any:
        def take(kind: Any) -> dict[str, Any]:
            names = {field.name for field in dataclasses.fields(kind)}
            return {name: arguments.pop(name) for name in names & arguments.keys()}

        flags = {name: value for name, value in take(Weights).items() if value is not None}
        search = SearchOptions(flags, Beam(**take(Beam)), **take(SearchOptions))
        return command(search=search, **arguments)

    return functools.reduce(lambda decorated, add: add(decorated), _OPTIONS[::-1], gather)
