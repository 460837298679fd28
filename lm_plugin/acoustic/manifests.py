"""The audio of Lhotse's recordings and cuts, and of NeMo's manifests."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.folders import SAME_ID_CURE, as_id
from lm_plugin.acoustic.list_file import NOT_A_FILE, ListFile
from lm_plugin.acoustic.recording import Recording, Track
from lm_plugin.base.errors import LmPluginError
from lm_plugin.text.manifests import utterance_id


def read_manifest(listing: ListFile) -> dict[str, Recording]:
    expected = "a Lhotse recording, an unmixed cut that has one, or NeMo's audio_filepath"
    lines = listing.lines
    files: dict[str, Path] = {}
    is_array = lines[0][1].startswith("[")
    for number, text in [(1, "".join(line for _, line in lines))] if is_array else lines:
        with listing.reading_line(number, expected):
            entries = json.loads(text) if is_array else [json.loads(text)]
            if not entries:
                raise LmPluginError("lists no utterance; check how it was made")
            for entry in entries:
                with listing.reading_line(number, expected):
                    if "audio_filepath" in entry:
                        recording = _nemo_entry(listing, entry, files)
                    else:
                        recording = _lhotse_entry(listing, entry)
                    listing.add(as_id(utterance_id(entry, number)), recording)
    return listing.recordings


def _nemo_entry(listing: ListFile, entry: dict[str, Any], files: dict[str, Path]) -> Recording:
    """A file's name is its recording's id. ``files`` gathers the file of each id."""
    path = listing.locate(entry["audio_filepath"])
    name = as_id(path.stem)
    if not files.setdefault(name, path).samefile(path):
        raise LmPluginError(f"{path} has the same id as {files[name]}; {SAME_ID_CURE}")
    if entry.get("offset") is None:
        # Without an offset, the duration only describes the file, and is often rounded.
        return Recording(path)
    start, duration = float(entry["offset"]), float(entry.get("duration") or 0)
    return Recording(path, start, start + duration if duration else None, name=name)


def _lhotse_entry(listing: ListFile, entry: dict[str, Any]) -> Recording:
    recording = entry.get("recording", entry)
    if any(step["name"] != "Resample" for step in recording.get("transforms") or ()):
        raise LmPluginError("the audio is augmented; use the unperturbed manifest")
    sources = recording["sources"]
    # A MonoCut names one channel, and a MultiCut a list of them.
    wanted = None if recording is entry else entry.get("channel")
    if wanted is None:
        tracks = [Track(_source_file(listing, source)) for source in sources]
    else:
        tracks = _tracks(listing, sources, wanted if isinstance(wanted, list) else [wanted])
    (path, channels), *others = tracks
    if recording is entry:
        return Recording(path, other_tracks=tuple(others))
    start, name = float(entry["start"]), as_id(recording.get("id", path.stem))
    end = start + float(entry["duration"])
    return Recording(path, start, end, channels, name, tuple(others))


def _tracks(listing: ListFile, sources: list[dict[str, Any]], wanted: list[int]) -> list[Track]:
    """A source is a file, with the number that the recording gives to each of its channels."""
    if absent := set(wanted).difference(*(source["channels"] for source in sources)):
        raise LmPluginError(f"the recording has no channel {min(absent)}; correct the cut")
    tracks = []
    for source in sources:
        numbers = source["channels"]
        if columns := tuple(column for column, number in enumerate(numbers) if number in wanted):
            tracks.append(Track(_source_file(listing, source), columns))
    return tracks


def _source_file(listing: ListFile, source: dict[str, Any]) -> Path:
    if source["type"] in ("command", "url"):
        raise LmPluginError(NOT_A_FILE)
    if source["type"] != "file":
        raise LmPluginError(f"the source's type is {source['type']!r}; use 'file'")
    return listing.locate(source["source"])
