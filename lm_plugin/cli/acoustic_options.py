"""The options that name an acoustic model or its stored output, shared by commands that decode."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.cli.options import Command

if TYPE_CHECKING:
    from lm_plugin.acoustic.encoder_cache import EncoderCache
    from lm_plugin.acoustic.frames import Frames
    from lm_plugin.acoustic.model import AcousticModel
    from lm_plugin.text.tokens.table import Tokens

_MODEL_ONLY = ("device", "dtype", "window")
# Results are often kept in a model's folder, so only these files of it are protected.
_MODEL_FILES = ("*.onnx", "tokens.txt", "*config.json", "vocab.json", "*.safetensors", "*.bin")


@dataclasses.dataclass(frozen=True)
class AcousticOptions:
    """Exactly one of ``am`` and ``tokens`` is given."""

    am: str | None = None
    tokens: str | None = None
    blank: int | None = None
    device: str | None = None
    dtype: str | None = None
    window: float | None = None
    encoder_cache: str | None = None
    skip_bad: bool = False

    @property
    def inputs(self) -> list[str | None]:
        """The files that no output may replace."""
        if not self.am:
            return [self.tokens]
        return [str(file) for pattern in _MODEL_FILES for file in Path(self.am).glob(pattern)]

    @functools.cached_property
    def model(self) -> AcousticModel | None:
        from lm_plugin.acoustic.model import DEFAULT_WINDOW, AcousticModel

        if not self.am:
            return None
        window = DEFAULT_WINDOW if self.window is None else self.window
        return AcousticModel(self.am, device=self.device, dtype=self.dtype, window=window)

    @property
    def model_or_tokens(self) -> AcousticModel | Tokens:
        """The first argument of a ``Decoder``."""
        return self.model or str(self.tokens)

    def checked(self, source: str, threads: int | None = None) -> Frames:
        """The utterances of some audio or stored CTC output, after every one has been checked.

        Audio is not encoded yet, so a command can check its other inputs against the ids first.
        """
        from lm_plugin.acoustic.encoder_cache import EncoderCache
        from lm_plugin.acoustic.frames import checked_audio, checked_log_probs
        from lm_plugin.text.tokens.table import token_table

        if source not in self._checked:
            if self.model:
                store = EncoderCache(self.model, self.encoder_cache, threads)
                self._checked[source] = checked_audio(source, store, skip_bad=self.skip_bad), store
            else:
                width = token_table(str(self.tokens), self.blank).end
                frames = checked_log_probs(source, skip_bad=self.skip_bad, tokens=width)
                self._checked[source] = frames, None
        return self._checked[source][0]

    def inputs_of(self, source: str, threads: int | None = None) -> list[str]:
        """The files of some speech that no output may replace, after checking them."""
        from lm_plugin.acoustic.listings import kaldi_files

        frames = self.checked(source, threads)
        audio = {track.path for each in frames.recordings.values() for track in each.tracks}
        return list(map(str, [*kaldi_files(source), *(audio or frames.files.values())]))

    def frames(self, source: str, threads: int | None = None) -> Frames:
        """The same utterances, encoded and ready to be searched."""
        frames = self.checked(source, threads)
        if store := self._checked[source][1]:
            store.fill(frames.recordings.values())
        return frames

    @functools.cached_property
    def _checked(self) -> dict[str, tuple[Frames, EncoderCache | None]]:
        """Each source's utterances and, if it is audio, the cache that their frames go to."""
        return {}


_OPTIONS = (
    click.option(
        "--am",
        metavar="MODEL",
        help="A sherpa-onnx folder, or a Hugging Face CTC model as a folder or a hub name.",
    ),
    click.option(
        "--tokens", metavar="FILE", help="Instead of --am: AUDIO is CTC output over these."
    ),
    click.option(
        "--blank",
        metavar="ID",
        type=click.IntRange(min=0),
        help="The blank's id, if the token table does not name it.",
    ),
    click.option("--device", metavar="NAME", help="Where --am runs, like cuda:0.  [default: cpu]"),
    click.option(
        "--dtype",
        type=click.Choice(["float32", "bfloat16", "float16"]),
        help="What a Hugging Face model computes in.  [default: float32]",
    ),
    click.option(
        "--window",
        metavar="SECONDS",
        type=float,
        help="The most audio that a non-streaming model hears at once.  [default: 40]",
    ),
    click.option(
        "--encoder-cache",
        metavar="DIR",
        help="Where the encoder's output is kept."
        "  [default: $LM_PLUGIN_ENCODER_CACHE, or ~/.cache/lm-plugin/encoder]",
    ),
    click.option("--skip-bad", is_flag=True, help="Go on without inputs that cannot be read."),
)


def acoustic_options(command: Command) -> Command:
    """Add ``--am``, ``--tokens`` and their settings; the command gets them as one ``acoustic``."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> Any:
        names = [field.name for field in dataclasses.fields(AcousticOptions)]
        acoustic = AcousticOptions(**{name: arguments.pop(name) for name in names})
        if bool(acoustic.am) == bool(acoustic.tokens):
            raise click.UsageError(
                "give either --am MODEL for audio, or --tokens FILE for CTC output"
            )
        for name in _MODEL_ONLY:
            if acoustic.tokens and getattr(acoustic, name) is not None:
                raise click.UsageError(f"--{name} is for running a model, so it needs --am")
        return command(acoustic=acoustic, **arguments)

    return functools.reduce(lambda decorated, add: add(decorated), _OPTIONS[::-1], gather)
