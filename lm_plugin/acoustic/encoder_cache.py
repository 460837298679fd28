"""Running the encoder on a set of recordings, and keeping its output on disk."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from lm_plugin.acoustic.bad_inputs import BadInputs
from lm_plugin.acoustic.frame_files import map_array, write_pieces
from lm_plugin.acoustic.model import AcousticModel
from lm_plugin.acoustic.recording import Recording
from lm_plugin.base.cores import core_count
from lm_plugin.base.errors import LmPluginError, warn
from lm_plugin.base.files import PathLike, check_writable, file_digest, writing
from lm_plugin.base.progress import progress
from lm_plugin.base.threads import thread_map
from lm_plugin.text.transcripts import name_some

# Part of each key. Raise it when the features, the padding or the windows change.
_ENCODING_VERSION = 2
# Times in listings are rounded, so an end that is this little past the audio is no mistake.
_ROUNDING_SECONDS = 0.05
_CURE = "choose another folder with --encoder-cache or LM_PLUGIN_ENCODER_CACHE, or make room"


class EncoderCache:
    """A .npy file for each utterance, named by a digest of the encoder and the audio."""

    def __init__(self, model: AcousticModel, folder: PathLike | None, threads: int | None) -> None:
        self._model, self._threads = model, threads or core_count()
        self._folder = _default_folder() if folder is None else Path(folder)
        self._fingerprint = model.fingerprint
        # The segments of a long recording all need its digest.
        self._file_digest = functools.cache(file_digest)

    def path_of(self, recording: Recording) -> Path:
        tracks = [(self._file_digest(path), channels) for path, channels in recording.tracks]
        key = _ENCODING_VERSION, self._fingerprint, tracks, recording.start, recording.end
        return self._folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.npy"

    def usable(self, recordings: Mapping[str, Recording], bad: BadInputs) -> dict[str, Recording]:
        """The recordings that are in the cache or can be read. The others are noted in ``bad``."""
        usable, overrunning = {}, []
        outcomes = thread_map(self._inspect, recordings.values(), self._threads)
        with progress("Checking audio", outcomes, len(recordings), "utt") as bar:
            for outcome, (name, recording) in zip(bar, recordings.items()):
                if isinstance(outcome, LmPluginError):
                    bad.add(outcome)
                    continue
                usable[name] = recording
                if outcome > _ROUNDING_SECONDS:
                    overrunning.append(name)
        if overrunning:
            cure = "what there is will be decoded, but check the times and that the audio is whole"
            warn(f"the end of {name_some(overrunning)} is past the end of the audio; {cure}")
        return usable

    def fill(self, recordings: Iterable[Recording]) -> None:
        """Encode those that are not in the cache."""
        by_path = {self.path_of(recording): recording for recording in recordings}
        missing = {path: recording for path, recording in by_path.items() if not _is_whole(path)}
        if not missing:
            return
        check_writable(next(iter(missing)), cure=_CURE)
        with self._model.encoder.using_cores(self._threads, len(missing)) as at_once:
            encoded = thread_map(self._encode, missing.values(), at_once)
            with progress("Encoding", encoded, len(missing), "utt") as bar:
                for _ in bar:
                    pass

    def _inspect(self, recording: Recording) -> float | LmPluginError:
        """What is wrong with a recording, or else how far its end lies past its audio."""
        try:
            if not _is_whole(self.path_of(recording)):
                recording.check()
            return recording.missing_seconds()
        except LmPluginError as error:
            return error

    def _encode(self, recording: Recording) -> None:
        rate = self._model.sample_rate
        with writing(self.path_of(recording), _CURE) as file:
            write_pieces(file, self._model.stream().run(recording.blocks(rate), rate))


def _default_folder() -> Path:
    if folder := os.environ.get("LM_PLUGIN_ENCODER_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lm-plugin/encoder"


def _is_whole(path: Path) -> bool:
    try:
        return map_array(path).ndim == 2
    except LmPluginError:
        return False
