"""The transcripts in NeMo's and Lhotse's JSON manifests."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

from lm_plugin.base.errors import LmPluginError, file_error, warn
from lm_plugin.text.lines import Block, split_words

#: The number of an entry's line, an utterance id, and that utterance's words.
Transcript = tuple[int, str, str]

# An object with its first key, alone or first in a list. `{NOISE} HELLO` does not match. Comments
# above it are allowed for, so that they get an error and do not make the keys into words.
_JSON_OBJECT = re.compile(rb'\s*((//|#|```).*\n\s*)*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_JSON_NAME = re.compile(r"\.jsonl?(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)
# What Lhotse adds to the ids of copies at another speed, tempo, volume or reverberation.
_PERTURBED = re.compile(r"(_(sp|tp|vp)[\d.]+|_rvb)+$")
# NeMo and Lhotse use the first of each. WeNet and Hugging Face's data sets use the others.
TEXT_KEYS = ("text", "txt", "sentence", "transcript", "transcription", "reference", "ref")
_ID_KEYS = ("id", "key", "utt_id")
_AUDIO_KEYS = ("audio_filepath", "file_name", "path")
_EXPECTED = "give a NeMo manifest, or Lhotse's supervisions or cuts"


class RecordingsError(LmPluginError):
    """A manifest lists audio and no text, as one that lies beside the supervisions does."""


def is_json(name: object, head: bytes) -> bool:
    """Whether a file that starts with ``head`` is JSON, and not sentences."""
    named_so = bool(_JSON_NAME.search(str(name))) and head.lstrip().startswith((b"{", b"["))
    return named_so or bool(_JSON_OBJECT.match(head))


def manifest_transcripts(
    name: object, blocks: Iterable[Block], whole_paths: bool = False
) -> Iterator[Transcript]:
    """Each utterance of a manifest, whether that has an entry a line or is one JSON list.

    icefall's training cuts hold every utterance at three speeds. Counting it three times would
    leave no n-gram seen once, and so ruin the discounts. Such copies are therefore given once.
    ``whole_paths`` is that of :func:`utterance_id`.
    """
    seen: set[int] = set()
    copies, has_text = 0, False
    for number, entry in _entries(name, blocks):
        if "sources" in entry and "text" not in entry:
            raise RecordingsError(f"{name}: lists recordings, and has no text; {_EXPECTED}")
        for utterance in _utterances(name, number, entry):
            text = _first_of(utterance, TEXT_KEYS)
            if not isinstance(text, (str, type(None))):
                raise file_error(name, f"its text is {text!r:.40}; make it a string", number)
            if text is None:
                continue
            if "\0" in text:
                raise file_error(name, "its text has a NUL character; remove it", number)
            has_text, its_id = True, utterance_id(utterance, number, whole_paths)
            if "recording_id" in utterance:
                original = hash((_PERTURBED.sub("", its_id), text))
                if original in seen:
                    copies += 1
                    continue
                seen.add(original)
            yield number, its_id, " ".join(split_words(text))
    if copies:
        warn(f"{name}: left out {copies:,} copies of utterances, such as speed-perturbed ones")
    if not has_text:
        warn(f"{name}: no entry of this manifest has any text")


def _entries(name: object, blocks: Iterable[Block]) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = (line for block in blocks for line in block.lines())
    for position, (number, line) in enumerate(lines):
        if position == 0 and (line.startswith("[") or line == "{"):
            # One value over many lines. Blank lines are put back, so that errors name the line.
            rest = {number: line, **dict(lines)}
            text = "\n".join(rest.get(each, "") for each in range(number, max(rest) + 1))
            value = _parsed(name, text, number)
            entries = value if isinstance(value, list) else [value]
        else:
            entries = [_parsed(name, line, number)]
        for entry in entries:
            if not isinstance(entry, dict):
                raise file_error(name, f"is JSON, but not a manifest; {_EXPECTED}", number)
            yield number, entry


def _parsed(name: object, text: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        message = f"is not valid JSON ({getattr(error, 'msg', error)}); correct or remove the line"
        raise file_error(name, message, line) from None


def _utterances(name: object, number: int, entry: Any) -> Iterator[dict[str, Any]]:
    """The objects of an entry that may have a ``text``: itself, or a cut's supervisions."""
    if not isinstance(entry, dict):
        raise file_error(name, f"has {entry!r:.40} for a cut or a supervision; {_EXPECTED}", number)
    if isinstance(entry.get("tracks"), list):  # Lhotse's MixedCut
        for track in entry["tracks"]:
            yield from _utterances(name, number, isinstance(track, dict) and track.get("cut"))
    elif isinstance(entry.get("supervisions"), list):
        for supervision in entry["supervisions"]:
            yield from _utterances(name, number, supervision)
    elif any(key in entry for key in (*TEXT_KEYS, "recording_id")):
        yield entry
    elif "feat_value" not in entry:  # Lhotse's PaddingCut is silence.
        keys = ", ".join(list(entry)[:8])
        raise file_error(name, f'the entry has no "text" (only {keys}); {_EXPECTED}', number)


def utterance_id(utterance: dict[str, Any], number: int, whole_paths: bool = False) -> str:
    """Lhotse gives an id. NeMo's is the audio file's name, with any offset in milliseconds.

    With ``whole_paths`` the name keeps its folders and suffix, which tell like-named files apart.
    """
    if (given := _first_of(utterance, _ID_KEYS)) is not None:
        return str(given)
    audio, offset = _first_of(utterance, _AUDIO_KEYS), utterance.get("offset")
    name = f"line-{number}"
    if isinstance(audio, str):
        name = audio if whole_paths else PurePosixPath(audio).stem
    return f"{name}-{1000 * offset:.0f}" if isinstance(offset, (int, float)) else name


def _first_of(entry: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((entry[key] for key in keys if key in entry), None)
