"""Finding the utterances of a folder, a Kaldi wav.scp or a Lhotse manifest."""

from __future__ import annotations

import contextlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.bad_inputs import BadInputs
from lm_plugin.acoustic.folders import find_files
from lm_plugin.acoustic.recording import Recording, Track
from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import read_lines, split_words
from lm_plugin.text.transcripts import group_documents

AUDIO_SUFFIXES = (".flac", ".wav", ".opus", ".ogg", ".mp3", ".aif", ".aiff", ".sph")
_UNREADABLE_SUFFIXES = (".m4a", ".mp4", ".aac", ".wma", ".webm", ".mkv", ".amr")

# NIST's names for the two sides of a telephone call.
_CHANNEL_LETTERS = {"A": 0, "B": 1}
_NOT_A_FILE = (
    "commands are never run and URLs never fetched; write the audio to files and list their paths"
)
# What taking a line apart may raise, when it is not of the expected form.
_MALFORMED = (ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RecursionError)


def find_recordings(source: PathLike, bad: BadInputs | None = None) -> dict[str, Recording]:
    """The utterances of an audio file, a folder, a wav.scp or a Lhotse manifest, by id.

    A folder that has a wav.scp is a Kaldi data folder. In any other, a file's name is its id.
    Bad entries are noted in ``bad`` and left out or, without it, refused all at once.
    """
    if bad is None:
        recordings = find_recordings(source, bad := BadInputs())
        bad.report(len(recordings))
        return recordings
    path = Path(source)
    if (path / "wav.scp").is_file():
        path = path / "wav.scp"
    if path.is_dir() or path.suffix.lower() in AUDIO_SUFFIXES + _UNREADABLE_SUFFIXES:
        files = find_files(path, AUDIO_SUFFIXES, bad, _UNREADABLE_SUFFIXES)
        return {name: Recording(file) for name, file in files.items()}
    listing = _Listing(path, bad)
    if listing.lines[0][1].startswith(("{", "[")):
        return _read_manifest(listing)
    recordings = _read_scp(listing)
    segments = path.with_name("segments")
    if path.name == "wav.scp" and segments.is_file():
        refused = {split_words(line)[0] for _, line in listing.lines}.difference(recordings)
        return _read_segments(_Listing(segments, bad), recordings, refused)
    return recordings


def documents_of(recordings: Mapping[str, Recording]) -> dict[str, str] | None:
    """Each utterance's document, in reading order. ``None`` if no recording has several.

    A recording's utterances are read by their start times. They stay in the document that their
    ids name, if they all name the same; otherwise the recording is a document of its own.
    """
    by_id = {name: key for key, names in group_documents(recordings).items() for name in names}
    by_recording: dict[str, list[str]] = {}
    for name in by_id:
        by_recording.setdefault(recordings[name].name or name, []).append(name)
    if len(by_recording) == len(by_id):
        return None
    documents = {}
    for recording, names in by_recording.items():
        agree = len({by_id[name] for name in names}) == 1
        for name in sorted(names, key=lambda each: recordings[each].start):
            documents[name] = by_id[name] if agree else recording
    return documents


class _Listing:
    """A file with an utterance on each line, and those that have been read from it."""

    def __init__(self, path: Path, bad: BadInputs) -> None:
        self.path, self._bad = path, bad
        self.lines = list(read_lines(path))
        if not self.lines:
            raise file_error(path, "lists no audio; give a folder, a wav.scp or a Lhotse manifest")
        self.recordings: dict[str, Recording] = {}

    @contextlib.contextmanager
    def reading_line(self, number: int, expected: str) -> Iterator[None]:
        """Note an error of the block against that line, and go on."""
        try:
            yield
        except LmPluginError as error:
            self._bad.add(file_error(self.path, str(error), number))
        except _MALFORMED:
            self._bad.add(file_error(self.path, f"expected {expected}", number))

    def add(self, name: str, recording: Recording) -> None:
        if name in self.recordings:
            raise LmPluginError(f"id {name!r} comes twice; give each utterance its own")
        end = recording.start if recording.end is None else recording.end
        if not 0 <= recording.start <= end < math.inf:
            raise LmPluginError(f"{name!r} does not end after it starts; correct its times")
        self.recordings[name] = recording

    def locate(self, location: str) -> Path:
        """Kaldi reads a relative path from the working folder; failing that, try beside this."""
        for file in (Path(location), self.path.parent / location):
            if os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises on too long a name
                return file
        raise LmPluginError(f"no such audio file: {location[:200]}; check the path")


def _read_scp(listing: _Listing) -> dict[str, Recording]:
    for number, line in listing.lines:
        with listing.reading_line(number, "an id and the path of an audio file"):
            name, _, *_ = split_words(line)
            location = line[len(name) :].strip()
            if location.endswith("|"):
                raise LmPluginError(_NOT_A_FILE)
            listing.add(name, Recording(listing.locate(location.strip('"'))))
    return listing.recordings


def _read_segments(
    listing: _Listing, recordings: Mapping[str, Recording], refused: set[str]
) -> dict[str, Recording]:
    """``refused`` are the recordings whose own lines in wav.scp have been reported."""
    expected = "an id, a recording, its start and end in seconds, and perhaps a channel"
    for number, line in listing.lines:
        with listing.reading_line(number, expected):
            name, recording, start, end, *rest = split_words(line)
            if recording in refused:
                continue
            if recording not in recordings:
                raise LmPluginError(f"wav.scp has no recording {recording!r}; add a line for it")
            times = float(start), None if float(end) == -1 else float(end)
            channels = None
            if rest:
                (channel,) = rest
                channels = (int(_CHANNEL_LETTERS.get(channel, channel)),)
            listing.add(name, Recording(recordings[recording].path, *times, channels, recording))
    return listing.recordings


def _read_manifest(listing: _Listing) -> dict[str, Recording]:
    expected = "a Lhotse recording, or a cut that has one; mixed cuts are not read"
    lines = listing.lines
    is_array = lines[0][1].startswith("[")
    for number, text in [(1, "".join(line for _, line in lines))] if is_array else lines:
        with listing.reading_line(number, expected):
            entries = json.loads(text) if is_array else [json.loads(text)]
            if not entries:
                raise LmPluginError("lists no utterance; check how it was made")
            for entry in entries:
                with listing.reading_line(number, expected):
                    listing.add("_".join(entry["id"].split()), _manifest_entry(listing, entry))
    return listing.recordings


def _manifest_entry(listing: _Listing, entry: dict[str, Any]) -> Recording:
    recording = entry.get("recording", entry)
    if any(step["name"] != "Resample" for step in recording.get("transforms") or ()):
        raise LmPluginError("the audio is augmented; use the unperturbed manifest")
    sources = recording["sources"]
    # A MonoCut names one channel, and a MultiCut a list of them.
    wanted = None if recording is entry else entry.get("channel")
    if wanted is None:
        tracks = [Track(_source_file(listing, sources[0]))]
    else:
        tracks = _tracks(listing, sources, wanted if isinstance(wanted, list) else [wanted])
    (path, channels), *others = tracks
    if recording is entry:
        return Recording(path)
    start, name = float(entry["start"]), "_".join(recording.get("id", path.stem).split())
    return Recording(path, start, start + entry["duration"], channels, name, tuple(others))


def _tracks(listing: _Listing, sources: list[dict[str, Any]], wanted: list[int]) -> list[Track]:
    """A source is a file, with the number that the recording gives to each of its channels."""
    if absent := set(wanted).difference(*(source["channels"] for source in sources)):
        raise LmPluginError(f"the recording has no channel {min(absent)}; correct the cut")
    tracks = []
    for source in sources:
        numbers = source["channels"]
        if columns := tuple(column for column, number in enumerate(numbers) if number in wanted):
            tracks.append(Track(_source_file(listing, source), columns))
    return tracks


def _source_file(listing: _Listing, source: dict[str, Any]) -> Path:
    if source["type"] in ("command", "url"):
        raise LmPluginError(_NOT_A_FILE)
    if source["type"] != "file":
        raise LmPluginError(f"the source's type is {source['type']!r}; use 'file'")
    return listing.locate(source["source"])
