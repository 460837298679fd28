"""The files that ``decode`` writes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lm_plugin.base.files import check_writable
from lm_plugin.cli.options import Command

if TYPE_CHECKING:
    from lm_plugin.rescore.nbest import NbestList
    from lm_plugin.search.ctm import Origin

_DEFAULT_LIST_LENGTH = 10


@dataclasses.dataclass(frozen=True)
class OutputOptions:
    output: str | None
    nbest_output: str | None
    nbest: int | None
    ctm: str | None
    subtitles: str | None

    @property
    def files(self) -> dict[str, str]:
        """Each file that is asked for, by its flag."""
        named = {
            "-o": self.output,
            "--nbest-output": self.nbest_output,
            "--ctm": self.ctm,
            "--subtitles": self.subtitles,
        }
        return {flag: path for flag, path in named.items() if path}

    @property
    def list_length(self) -> int:
        return (self.nbest or _DEFAULT_LIST_LENGTH) if self.nbest_output else 1

    def check(self, inputs: Sequence[str | None]) -> None:
        """Refuse mistakes before any long work."""
        from lm_plugin.search.subtitles import subtitle_files

        if self.nbest and not self.nbest_output:
            raise click.UsageError("--nbest needs a file for the lists; add --nbest-output FILE")
        flags: dict[Path, str] = {}
        for flag, path in self.files.items():
            check_writable(path, inputs)
            if (other := flags.setdefault(Path(path).resolve(), flag)) != flag:
                raise click.UsageError(f"{other} and {flag} name the same file; change one")
        if self.subtitles:
            subtitle_files(self.subtitles, ())

    def check_recordings(self, utterances: Iterable[str], origin: Origin) -> None:
        """Refuse one file of subtitles for several recordings, before those are searched."""
        from lm_plugin.search.ctm import place_of
        from lm_plugin.search.subtitles import subtitle_files

        if self.subtitles:
            subtitle_files(self.subtitles, {place_of(name, origin)[0] for name in utterances})

    def write(self, lists: Sequence[NbestList], origin: Origin) -> None:
        from lm_plugin.rescore.nbest import write_nbest
        from lm_plugin.search.ctm import write_ctm
        from lm_plugin.search.subtitles import write_subtitles
        from lm_plugin.text.transcripts import write_transcripts

        if self.nbest_output:
            write_nbest(self.nbest_output, lists)
        if self.output:
            write_transcripts(self.output, {nbest.id: nbest.best for nbest in lists})
        if self.ctm:
            write_ctm(self.ctm, lists, origin)
        if self.subtitles:
            write_subtitles(self.subtitles, lists, origin)


_OPTIONS = (
    click.option("-o", "--output", metavar="HYP", help="Kaldi text to write."),
    click.option("--ctm", metavar="FILE", help="Write each word's times and confidence."),
    click.option(
        "--subtitles",
        metavar="FILE",
        help="Write .srt or .vtt. For several recordings, put {id} in the name.",
    ),
    click.option("--nbest-output", metavar="FILE", help="Write n-best lists, as JSON Lines."),
    click.option(
        "--nbest", type=click.IntRange(min=1), help="The length of those lists.  [default: 10]"
    ),
)


def output_options(command: Command) -> Command:
    """Add the options that name files to write; the command gets them as one ``outputs``."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> Any:
        names = [field.name for field in dataclasses.fields(OutputOptions)]
        outputs = OutputOptions(**{name: arguments.pop(name) for name in names})
        return command(outputs=outputs, **arguments)

    return functools.reduce(lambda decorated, add: add(decorated), _OPTIONS[::-1], gather)
