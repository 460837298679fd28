"""Finding the references of development speech where toolkits and people keep them."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike
from lm_plugin.evaluate.references import read_side, select_references
from lm_plugin.text.lines import read_lines, read_text

# Kaldi's name, then the usual ones, then that of a Hugging Face audio folder.
_TRANSCRIPT_NAMES = ("text", "text.txt", "ref.txt", "metadata.csv", "metadata.jsonl")
_KALDI_LISTS = ("wav.scp", "segments", "utt2spk")
_NEMO_TEXT = re.compile(r'(?s)\A(?=.*"audio_filepath"\s*:)(?=.*"text"\s*:)')
_SIDECAR_SUFFIXES = (".txt", ".lab")


def references_beside(speech: PathLike) -> dict[str, str]:
    """The references that come with a folder of speech, one recording, or a listing of them."""
    path = Path(speech)
    if not path.exists():
        raise file_error(path, "no such file or folder; check the path")
    if path.is_file() and {".json", ".jsonl"} & set(path.suffixes):
        if _NEMO_TEXT.search(read_text(path)):
            return read_side(path, "ref")
        if ".jsonl" in path.suffixes and (supervised := _in_cuts(path)):
            return supervised
    folder, chapters, sidecars = _places(path)
    if chapters:
        return {name: text for file in chapters for name, text in read_side(file, "ref").items()}
    for name in _TRANSCRIPT_NAMES:
        if (folder / name).is_file() and folder / name not in sidecars.values():
            return read_side(folder / name, "ref")
    if not sidecars:
        places = f"no *.trans.txt, {', '.join(_TRANSCRIPT_NAMES)} or .txt beside each recording"
        raise file_error(path, f"has no references ({places}); name them with --tune-ref FILE")
    return {name: " ".join(read_text(file).split()) for name, file in sidecars.items()}


def files_that_describe(speech: PathLike) -> list[Path]:
    """Wherever the references and the lists of that speech may be, so that none is overwritten."""
    path = Path(speech)
    folder, chapters, sidecars = _places(path)
    named = [folder / name for name in (*_TRANSCRIPT_NAMES, *_KALDI_LISTS)]
    return [file for file in (path, *named, *chapters, *sidecars.values()) if file.is_file()]


def _places(path: Path) -> tuple[Path, list[Path], dict[str, Path]]:
    """The speech's folder, its LibriSpeech transcripts, and the text beside each recording."""
    folder = path if path.is_dir() else path.parent
    files = _files_under(path) if path.is_dir() else [path, *folder.glob("*.trans.txt")]
    sidecars = {
        "_".join(file.stem.split()): file.with_suffix(suffix)
        for file in files
        for suffix in _SIDECAR_SUFFIXES
        if file.suffix not in ("", *_SIDECAR_SUFFIXES) and file.with_suffix(suffix).is_file()
    }
    return folder, [file for file in files if file.name.endswith(".trans.txt")], sidecars


def references_for(
    utterances: Collection[str], known: Mapping[str, str], origin: object
) -> dict[str, str]:
    """Each utterance's reference, which a table may list under its file, like ``clips/a.wav``."""
    by_stem = {"_".join(PurePosixPath(name).stem.split()): text for name, text in known.items()}
    is_unambiguous = len(by_stem) == len(known)
    return select_references({**by_stem, **known} if is_unambiguous else known, utterances, origin)


def _files_under(folder: Path) -> list[Path]:
    """Corpora are often put together from links, which ``rglob`` would not follow."""
    files, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        seen.add(Path(parent).resolve())
        folders[:] = [name for name in folders if Path(parent, name).resolve() not in seen]
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(files)


def _in_cuts(manifest: Path) -> dict[str, str]:
    """The text of each Lhotse cut that has supervisions."""
    references = {}
    for number, line in read_lines(manifest):
        try:
            cut = json.loads(line)
            spoken = sorted(cut.get("supervisions", []), key=lambda each: each["start"])
            if spoken:
                references["_".join(cut["id"].split())] = " ".join(each["text"] for each in spoken)
        except (ValueError, LookupError, TypeError, AttributeError):
            problem = "expected a Lhotse cut whose supervisions have text"
            raise file_error(manifest, f"{problem}; or give --tune-ref FILE", number) from None
    return references
