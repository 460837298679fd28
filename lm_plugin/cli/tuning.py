"""The options of ``decode`` that choose, save and load its weights."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.base.errors import warn
from lm_plugin.base.files import check_writable
from lm_plugin.base.progress import status
from lm_plugin.search.settings import Beam, Weights

if TYPE_CHECKING:
    from lm_plugin.base.arrays import Array
    from lm_plugin.evaluate.tuned_weights import TunedWeights
    from lm_plugin.search.decoder import Decoder

Command = Callable[..., Any]

# What tuning takes over from the keywords of Decoder.decode.
_SHARED_SETTINGS = ("history", "two_pass", "hotwords", "threads")


@dataclasses.dataclass
class TuningOptions:
    """A command calls the methods in the order in which they stand here."""

    tune: str | None = None
    tune_ref: str | None = None
    weights_file: str | None = None
    save_weights: str | None = None
    #: The model file to keep the weights in, with ``--store-weights``.
    store_in: str | None = None
    #: What :meth:`choose` found, with ``--tune``.
    tuned: TunedWeights | None = None
    #: Whether the transcript goes to a stream, and so must not have the report among its lines.
    _is_piped: bool = False

    @property
    def inputs(self) -> list[str | None]:
        """The files that no output of the command may replace."""
        from lm_plugin.evaluate.dev_references import files_that_describe

        beside = map(str, files_that_describe(self.tune)) if self.tune else ()
        return [*beside, self.tune_ref, self.weights_file]

    def check(self, outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
        """Refuse mistakes before any long work. The first of ``outputs`` is the transcript."""
        from lm_plugin.adapt.bundling import check_can_store_weights

        written = [Path(output) for output in outputs if output]
        if self.tune_ref and not self.tune:
            raise click.UsageError("--tune-ref needs the speech that it transcribes; add --tune")
        transcript = written[0] if written else Path("-")
        self._is_piped = str(transcript) == "-" or (
            transcript.exists() and not transcript.is_file()
        )
        if self.tune and not self.save_weights and not self._is_piped:
            self.save_weights = str(transcript.with_suffix(".weights.json"))
        if self.save_weights:
            # Tuning may start from the weights that it then replaces.
            check_writable(self.save_weights, {*inputs, *self.inputs} - {self.weights_file})
            if Path(self.save_weights).resolve() in map(Path.resolve, written):
                raise click.UsageError("--save-weights names another of the outputs; change one")
        if self.store_in:
            check_can_store_weights(self.store_in)
        if self.tune:
            self._references  # noqa: B018 - reading them is the check

    def starting_weights(self, defaults: Weights, flags: Mapping[str, float]) -> Weights:
        """A flag overrides the file of ``--weights``, which replaces the defaults."""
        from lm_plugin.evaluate.weights_file import load_weights

        loaded = load_weights(self.weights_file) if self.weights_file else defaults
        return dataclasses.replace(loaded, **flags)

    def check_speech(
        self, listed: Callable[[str], Mapping[str, Array]], test: Mapping[str, Array]
    ) -> None:
        """Check the development speech before any is encoded. ``listed`` finds its utterances."""
        from lm_plugin.evaluate.dev_references import references_for

        if self.tune:
            dev = listed(self.tune)
            references_for(dev, self._references, self.tune_ref or self.tune)
            _check_leak(dev, test)

    def choose(
        self,
        decoder: Decoder,
        weights: Weights,
        beam: Beam,
        fixed: Collection[str],
        frames_of: Callable[[str], Mapping[str, Array]],
        settings: Mapping[str, Any],
    ) -> Weights:
        """The weights to decode with, tuned and saved if that was asked for.

        ``frames_of`` encodes some speech, and ``settings`` are the keywords of ``Decoder.decode``.
        """
        from lm_plugin.evaluate.tuned_weights import tune_weights

        if self.tune:
            frames = frames_of(self.tune)
            documents = settings.get("documents") or {}
            self.tuned = tune_weights(
                decoder,
                frames,
                self._references,
                weights,
                beam,
                fixed=fixed,
                # The map is that of the test speech, though it may cover both.
                documents=documents if documents.keys() >= frames.keys() else None,
                **{name: settings[name] for name in _SHARED_SETTINGS if name in settings},
            )
            weights = self.tuned.weights
        self.keep(decoder, weights)
        return weights

    def keep(self, decoder: Decoder, weights: Weights) -> None:
        """Save or store the weights, if that was asked for."""
        from lm_plugin.adapt.bundling import store_weights
        from lm_plugin.evaluate.weights_file import save_weights

        if self.save_weights:
            save_weights(self.save_weights, weights, self.tuned.figures if self.tuned else None)
        if self.store_in:
            store_weights(self.store_in, "transducer" if decoder.is_transducer else "ctc", weights)
            status(f"Stored the weights in {self.store_in}")

    def report(self, as_json: bool) -> dict[str, Any]:
        """Print the error rates, or with ``as_json`` only return them as keys to add."""
        if not (tuned := self.tuned):
            return {}
        if not as_json:
            rates = f"{tuned.before:.2f} before tuning, {tuned.after:.2f} after"
            if tuned.after == tuned.before:
                rates += " (no other weights were clearly better)"
            place = f"{tuned.metric} on {self.tune} ({tuned.utterances:,} utterances)"
            report = f"{place}: {tuned.no_lm:.2f} with no LM, {rates}"
            if self.save_weights:
                report += f"\nTo use these weights again, give --weights {self.save_weights}"
            click.echo(report, err=self._is_piped)
        return {"tuning": {**tuned.figures, "weights_file": self.save_weights}}

    @functools.cached_property
    def _references(self) -> dict[str, str]:
        from lm_plugin.evaluate.dev_references import references_beside
        from lm_plugin.evaluate.references import read_side

        assert self.tune
        return read_side(self.tune_ref, "ref") if self.tune_ref else references_beside(self.tune)


def _check_leak(dev: Mapping[str, Array], test: Mapping[str, Array]) -> None:
    """Encoder output is cached by the audio's content, so the same speech has the same file."""
    from lm_plugin.text.transcripts import name_some

    tested = {file.resolve() for file in getattr(test, "files", {}).values()}
    files = getattr(dev, "files", {})
    if both := [utterance for utterance, file in files.items() if file.resolve() in tested]:
        found = f"the speech to tune on shares {name_some(both)} with the speech to decode"
        warn(f"{found}, which flatters the result; keep the two apart")


def tuning_options(command: Command) -> Command:
    """Add the options about weights; the command gets them as one ``tuning``."""

    @click.option("--tune", metavar="DEV_AUDIO", help="Choose the weights on this speech first.")
    @click.option(
        "--tune-ref", metavar="FILE", help="Its references.  [default: those found beside it]"
    )
    @click.option("--weights", "weights_file", metavar="FILE", help="Use weights that were saved.")
    @click.option(
        "--save-weights",
        metavar="FILE",
        help="Save the weights used.  [default with --tune: HYP's name, ending in .weights.json]",
    )
    @click.option("--store-weights", is_flag=True, help="Keep the weights used in the --lm file.")
    @functools.wraps(command)
    def gather(
        tune: str | None,
        tune_ref: str | None,
        weights_file: str | None,
        save_weights: str | None,
        store_weights: bool,
        **arguments: Any,
    ) -> Any:
        given = click.get_current_context().params
        if store_weights and not given.get("lm"):
            raise click.UsageError("--store-weights needs a model to keep them in; add --lm MODEL")
        if store_weights and given.get("lodr"):
            cure = "use --save-weights FILE"
            raise click.UsageError(f"weights for --lodr would not suit the model alone; {cure}")
        store_in = given["lm"] if store_weights else None
        tuning = TuningOptions(tune, tune_ref, weights_file, save_weights, store_in)
        return command(tuning=tuning, **arguments)

    return gather
