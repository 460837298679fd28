"""Word times on the clock of each recording, and NIST's CTM format for them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Union

from lm_plugin.acoustic.frames import Frames
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike, writing
from lm_plugin.rescore.nbest import NbestList

#: A word's text, its start and end in seconds, and its confidence.
TimedWord = tuple[str, float, float, float]
#: What the lists were decoded from, or the name of the one recording that they all belong to.
Origin = Union[Mapping[str, Array], str, None]


def write_ctm(path: PathLike, lists: Iterable[NbestList], origin: Origin = None) -> None:
    """Write the best hypotheses as lines ``RECORDING 1 START DURATION WORD CONFIDENCE``.

    Args:
        path: The file to write.
        lists: Results of ``Decoder.decode`` or of a stream.
        origin: The frames that were decoded, so that segments and cuts are placed in their
            recordings; or a recording's name, for the utterances of one stream. By default each
            utterance is a recording of its own.

    >>> frames = {"talk-1": np.log(np.eye(34)[[0, 4, 5, 0]] + 1e-5)}
    >>> decoder = lm_plugin.Decoder("tokens.txt", seconds_per_frame=0.04)
    >>> lm_plugin.write_ctm("hyp.ctm", decoder.decode(frames))
    >>> open("hyp.ctm").read()
    'talk-1 1 0.040 0.080 FERRY ...'
    """
    recordings = words_by_recording(lists, origin)
    with writing(path) as stream:
        # sclite wants the lines sorted by recording, then by time.
        for name in sorted(recordings):
            words = sorted((word for own in recordings[name] for word in own), key=lambda w: w[1])
            field = "_".join(name.split())
            lines = (
                f"{field} 1 {start:.3f} {end - start:.3f} {text} {confidence:.3f}\n"
                for text, start, end, confidence in words
            )
            stream.write("".join(lines).encode())


def words_by_recording(
    lists: Iterable[NbestList], origin: Origin
) -> dict[str, list[list[TimedWord]]]:
    """For each recording, the words of each of its utterances."""
    recordings: dict[str, list[list[TimedWord]]] = {}
    for nbest in lists:
        name, offset = place_of(nbest.id, origin)
        words = []
        for text, start, end, confidence in nbest.hyps[0].words if nbest.hyps else ():
            if start is None or end is None or confidence is None:
                raise LmPluginError(f"{nbest.id} has no word times; only a Decoder's results do")
            words.append((text, offset + start, offset + end, confidence))
        recordings.setdefault(name, []).append(words)
    return recordings


def place_of(utterance: str, origin: Origin) -> tuple[str, float]:
    """The recording that an utterance belongs to, and the time there that its own count from."""
    if isinstance(origin, str):
        return origin, 0.0
    if isinstance(origin, Frames) and (recording := origin.recordings.get(utterance)):
        return recording.name or utterance, recording.start
    return utterance, 0.0
