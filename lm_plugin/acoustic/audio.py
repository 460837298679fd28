"""Finding the utterances of a folder, a Kaldi wav.scp or a Lhotse manifest, and reading them."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error, require
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import read_lines, split_words

AUDIO_SUFFIXES = (".flac", ".wav", ".opus", ".ogg", ".mp3", ".aif", ".aiff", ".sph")
_UNREADABLE_SUFFIXES = (".m4a", ".mp4", ".aac", ".wma", ".webm", ".mkv", ".amr")

_BLOCK_SAMPLES = 1 << 20
# libsndfile reads what there is of a cut file, and says so only in its log.
_CUT_WAV = re.compile(r"data : (\d+) \(should be (\d+)\)")
_CUT_OGG = re.compile(r"lacks an end-of-stream bit.*\n.*Junk after the last page")
# A WAV file that was written to a pipe claims a length from here up.
_UNKNOWN_LENGTH = 0x7FFF0000
# What Python puts in a file's name for a byte that it cannot decode.
_UNDECODED = re.compile("[\udc80-\udcff]")


class Recording(NamedTuple):
    """An utterance: a file, or the part of it between two times in seconds."""

    path: Path
    start: float = 0.0
    end: float | None = None
    #: ``None`` mixes all the channels.
    channel: int | None = None

    def samples(self, rate: int) -> Array:
        """One channel of float32 samples in [-1, 1], at ``rate``."""
        soundfile = require("soundfile", "reading audio", "audio")
        try:
            with soundfile.SoundFile(self.path) as sound:
                samples, own_rate = self._read(sound), sound.samplerate
        except (RuntimeError, OSError) as error:
            cause = getattr(error, "error_string", str(error)).rstrip(".")
            cure = "copy it again, or convert it to FLAC or WAV"
            raise file_error(self.path, f"cannot be read as audio ({cause}); {cure}") from None
        if not len(samples):
            raise file_error(self.path, f"holds no audio from {self.start:g} s on; leave it out")
        if not np.isfinite(samples).all():
            raise file_error(self.path, "has samples that are not numbers; export it again")
        if own_rate == rate:
            return samples
        return require("soxr", "resampling audio", "audio").resample(samples, own_rate, rate)

    def _read(self, sound: Any) -> Array:
        if _is_cut(sound.extra_info):
            raise file_error(self.path, "is cut short; copy it again")
        if (self.channel or 0) >= sound.channels:
            raise file_error(self.path, f"has no channel {self.channel}; correct the manifest")
        times = self.start, np.inf if self.end is None else self.end
        first, last = (round(min(time * sound.samplerate, sound.frames)) for time in times)
        if first:
            sound.seek(first)
        # A damaged header may promise any length, so nothing is allocated on its word.
        pieces, left = [np.empty(0, dtype=np.float32)], last - first
        while left > 0:
            block = sound.read(min(left, _BLOCK_SAMPLES), dtype="float32", always_2d=True)
            if not len(block):
                break
            pieces.append(block.mean(axis=1) if self.channel is None else block[:, self.channel])
            left -= len(block)
        return np.concatenate(pieces)


def _is_cut(log: str) -> bool:
    if lengths := _CUT_WAV.search(log):
        return int(lengths[2]) < int(lengths[1]) < _UNKNOWN_LENGTH
    return bool(_CUT_OGG.search(log))


def find_recordings(source: PathLike) -> dict[str, Recording]:
    """The utterances of an audio file, a folder, a wav.scp or a Lhotse manifest, by id.

    A folder that has a wav.scp is a Kaldi data folder. In any other, a file's name is its id.
    """
    path = Path(source)
    if (path / "wav.scp").is_file():
        path = path / "wav.scp"
    if path.is_dir() or path.suffix.lower() in AUDIO_SUFFIXES:
        return {name: Recording(file) for name, file in find_files(path, AUDIO_SUFFIXES).items()}
    if path.suffix.lower() in _UNREADABLE_SUFFIXES:
        raise file_error(path, f"{path.suffix} audio is not read; convert it to FLAC or WAV")
    lines = list(read_lines(path))
    if not lines:
        raise file_error(path, "lists no audio; give a folder, a wav.scp or a Lhotse manifest")
    if lines[0][1].startswith(("{", "[")):
        return _unique(path, _manifest_entries(path, lines))
    recordings = _unique(path, _scp_entries(path, lines))
    segments = path.with_name("segments")
    if path.name == "wav.scp" and segments.is_file():
        return _unique(segments, _segment_entries(segments, recordings))
    return recordings


def find_files(source: Path, suffixes: Collection[str]) -> dict[str, Path]:
    """One file, or a folder's files at any depth, by their names without the suffix."""
    if not source.exists():
        raise file_error(source, "no such file or folder; check the path")
    files: dict[str, Path] = {}
    for file in _walk(source, set()) if source.is_dir() else [source]:
        if file.suffix.lower() in suffixes:
            name = "_".join(file.stem.split())
            if _UNDECODED.search(name):
                raise file_error(ascii(str(file)), "its name is not UTF-8; rename it")
            if files.setdefault(name, file) != file:
                raise file_error(file, f"has the same id as {files[name]}; rename one of them")
    if not files:
        raise file_error(source, f"holds no {', '.join(suffixes)} file; check the path")
    return files


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Corpora are often put together from links, which ``rglob`` would not follow."""
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith("."):
            continue
        if not entry.is_dir():
            yield entry
        elif entry.resolve() not in seen:
            yield from _walk(entry, seen)


_Lines = list[tuple[int, str]]
_Entries = Iterator[tuple[int, str, Recording]]


def _unique(path: Path, entries: _Entries) -> dict[str, Recording]:
    recordings: dict[str, Recording] = {}
    for number, name, recording in entries:
        if name in recordings:
            raise file_error(path, f"id {name!r} comes twice; give each utterance its own", number)
        end = recording.start + 1 if recording.end is None else recording.end
        if not 0 <= recording.start < end < np.inf:
            raise file_error(path, f"{name!r} does not end after it starts; correct it", number)
        recordings[name] = recording
    if not recordings:
        raise file_error(path, "lists no utterance; check how it was made")
    return recordings


def _scp_entries(path: Path, lines: _Lines) -> _Entries:
    for number, line in lines:
        name = split_words(line)[0]
        location = line[len(name) :].strip()
        if location.endswith("|"):
            raise _command_error(path, number)
        if not location:
            raise file_error(path, "expected an id and the path of an audio file", number)
        yield number, name, Recording(_locate(path, number, location.strip('"')))


def _segment_entries(path: Path, recordings: dict[str, Recording]) -> _Entries:
    for number, line in read_lines(path):
        try:
            name, recording, start, end = split_words(line)
            times = float(start), None if float(end) == -1 else float(end)
            yield number, name, Recording(recordings[recording].path, *times)
        except (ValueError, KeyError):
            expected = "an id, a recording of wav.scp, and its start and end in seconds"
            raise file_error(path, f"expected {expected}", number) from None


def _manifest_entries(path: Path, lines: _Lines) -> _Entries:
    is_array = lines[0][1].startswith("[")
    for number, text in [(1, "".join(line for _, line in lines))] if is_array else lines:
        try:
            parsed = json.loads(text)
            for entry in parsed if is_array else [parsed]:
                yield number, "_".join(entry["id"].split()), _manifest_entry(path, number, entry)
        except LmPluginError:
            raise
        except (ValueError, ArithmeticError, LookupError, TypeError, AttributeError, RuntimeError):
            expected = "a Lhotse recording, or a cut that has one; mixed cuts are not read"
            raise file_error(path, f"expected {expected}", number) from None


def _manifest_entry(path: Path, number: int, entry: dict[str, Any]) -> Recording:
    recording = entry.get("recording", entry)
    if any(step["name"] != "Resample" for step in recording.get("transforms") or ()):
        raise file_error(path, "the audio is augmented; use the unperturbed manifest", number)
    named = entry.get("channel")
    named = named[0] if isinstance(named, list) and len(named) == 1 else named
    channel = named if isinstance(named, int) else None
    sources = recording["sources"]
    sources = [each for each in sources if channel is None or channel in each["channels"]]
    source = sources[0]
    if source["type"] in ("command", "url"):
        raise _command_error(path, number)
    if source["type"] != "file":
        raise file_error(path, f"the source's type is {source['type']!r}; use 'file'", number)
    file = _locate(path, number, source["source"])
    if recording is entry:
        return Recording(file)
    start = float(entry["start"])
    column = None if channel is None else source["channels"].index(channel)
    return Recording(file, start, start + entry["duration"], column)


def _locate(listing: Path, number: int, location: str) -> Path:
    """Kaldi reads a relative path from the working folder; failing that, try beside the list."""
    for file in (Path(location), listing.parent / location):
        if os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises on a name that is too long
            return file
    raise file_error(listing, f"no such audio file: {location[:200]}; check the path", number)


def _command_error(path: Path, number: int) -> Exception:
    cure = "write the audio to files and list their paths"
    return file_error(path, f"commands are never run and URLs never fetched; {cure}", number)
