"""Finding the utterances of a folder, a Kaldi wav.scp, or a Lhotse or NeMo manifest."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from lm_plugin.acoustic.bad_inputs import BadInputs
from lm_plugin.acoustic.folders import find_files
from lm_plugin.acoustic.list_file import NOT_A_FILE, ListFile
from lm_plugin.acoustic.manifests import read_manifest
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.errors import LmPluginError
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import split_words
from lm_plugin.text.transcripts import group_documents

AUDIO_SUFFIXES: tuple[str, ...] = (
    ".flac",
    ".wav",
    ".opus",
    ".ogg",
    ".mp3",
    ".aif",
    ".aiff",
    ".sph",
)
AUDIO_SUFFIXES += (".aifc", ".au", ".caf", ".oga", ".rf64", ".w64")
_VIDEO_SUFFIXES = (".mp4", ".webm", ".mkv", ".mov", ".avi", ".3gp")
_UNREADABLE_SUFFIXES = (".m4a", ".m4b", ".aac", ".wma", ".amr", *_VIDEO_SUFFIXES)

# NIST's names for the two sides of a telephone call.
_CHANNEL_LETTERS = {"A": 0, "B": 1}


def find_recordings(source: PathLike, bad: BadInputs | None = None) -> dict[str, Recording]:
    """The utterances of an audio file, a folder, a wav.scp or a manifest, by id.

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
    listing = ListFile(path, bad)
    if listing.lines[0][1].startswith(("{", "[")):
        return read_manifest(listing)
    recordings = _read_scp(listing)
    segments = path.with_name("segments")
    if path.name == "wav.scp" and segments.is_file():
        refused = {split_words(line)[0] for _, line in listing.lines}.difference(recordings)
        return _read_segments(ListFile(segments, bad), recordings, refused)
    return recordings


def kaldi_files(source: PathLike) -> list[Path]:
    """The lists and the transcripts of a Kaldi data folder, if ``source`` is one or its wav.scp."""
    path = Path(source)
    folder = path.parent if path.name == "wav.scp" else path
    if not (folder / "wav.scp").is_file():
        return []
    return [folder / name for name in ("wav.scp", "segments", "text", "utt2spk")]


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


def _read_scp(listing: ListFile) -> dict[str, Recording]:
    for number, line in listing.lines:
        with listing.reading_line(number, "an id and the path of an audio file"):
            name, _, *_ = split_words(line)
            location = line[len(name) :].strip()
            if location.endswith("|"):
                raise LmPluginError(NOT_A_FILE)
            listing.add(name, Recording(listing.locate(location.strip('"'))))
    return listing.recordings


def _read_segments(
    listing: ListFile, recordings: Mapping[str, Recording], refused: set[str]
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
