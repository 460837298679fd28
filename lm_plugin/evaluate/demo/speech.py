"""The demo with a real recogniser: a synthetic voice reads, and wav2vec2 listens."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lm_plugin.acoustic.bad_inputs import one_line
from lm_plugin.base.errors import LmPluginError, require
from lm_plugin.base.files import writing
from lm_plugin.base.progress import progress, status
from lm_plugin.base.threads import thread_map
from lm_plugin.evaluate.demo.addresses import Addresses, write_if_changed, write_references

RECOGNISER = "facebook/wav2vec2-base-960h"
CONFIG = f"""\
# `lm-plugin demo` writes this file afresh. Edit a copy, and give that to `lm-plugin sweep`.
title: State of the Union addresses, recognised by wav2vec2
note: >-
  The recogniser and the text are real, with whole addresses held out. The voice is synthetic
  (Piper's en_US-john-medium), so the error rates on people's speech will differ.
data: data
text: train
memory: false

series:
  trigram:
    train: {{order: 3}}
    sizes: [40kB, 150kB, 600kB, 2MB]

tasks:
  synthetic speech:
    decode: speech/test
    ref: speech/test/text
    tune: speech/dev
    tune_ref: speech/dev/text
    am: {RECOGNISER}
"""

# About two and six minutes of speech. A second of it takes 0.4 s of a core to make and recognise.
_SENTENCES_PER_ADDRESS = {"dev": 2, "test": 5}
_VOICES, _VOICE = "rhasspy/piper-voices", "en/en_US/john/medium/en_US-john-medium.onnx"
# The files of each model on the hub, and how it is announced.
_DOWNLOADS = {
    _VOICES: ((f"{_VOICE}.json", _VOICE), "Piper's voice en_US-john-medium (64 MB)"),
    RECOGNISER: (
        ("config.json", "preprocessor_config.json", "vocab.json", "model.safetensors"),
        f"{RECOGNISER} (378 MB)",
    ),
}
_PURPOSE, _EXTRA = "the demo with speech", "speech-demo"


class DownloadError(LmPluginError):
    """A model is not in the hub's cache, and could not be fetched."""


def prepare_speech_demo(folder: Path) -> Path:
    """Write the data and the config into ``folder``, and return the config's path."""
    require("piper", _PURPOSE, _EXTRA)
    status("The voice is synthetic: Piper reads held-out addresses, and wav2vec2 listens")
    voice = _download(_VOICES)[_VOICE]
    _download(RECOGNISER)
    addresses = Addresses(folder / "data")
    texts: dict[Path, str] = {}
    for part, count in _SENTENCES_PER_ADDRESS.items():
        speech, sentences = folder / "data/speech" / part, addresses.held_out(part, count)
        write_references(speech / "text", sentences, speech)
        texts |= {speech / f"{name}.flac": each.published for name, each in sentences.items()}
    if missing := {path: text for path, text in texts.items() if not path.is_file()}:
        _speak(missing, voice)
    write_if_changed(folder / "demo.yaml", CONFIG)
    return folder / "demo.yaml"


def _download(model: str) -> dict[str, Path]:
    """Where each of a model's files is. The hub is asked only if its cache lacks one."""
    hub = require("huggingface_hub", _PURPOSE, _EXTRA)
    files, description = _DOWNLOADS[model]
    with contextlib.suppress(FileNotFoundError):
        return {
            file: Path(hub.hf_hub_download(model, file, local_files_only=True)) for file in files
        }
    status(f"Downloading {description} from Hugging Face, to {hub.constants.HF_HUB_CACHE}")
    try:
        return {file: Path(hub.hf_hub_download(model, file)) for file in files}
    except Exception as error:  # Each HTTP library that the hub has used has errors of its own.
        is_unreachable = isinstance(error, FileNotFoundError)
        cause = "Hugging Face cannot be reached" if is_unreachable else one_line(error)
        raise DownloadError(f"could not download {description}: {cause}") from None


def _speak(texts: Mapping[Path, str], voice_file: Path) -> None:
    """Write each text's audio to its path."""
    piper, runtime, soundfile = (
        require(module, _PURPOSE, _EXTRA) for module in ("piper", "onnxruntime", "soundfile")
    )
    # Piper's own session would start a thread for each core of the host, whatever the CPU quota.
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1
    voice = piper.PiperVoice(
        session=runtime.InferenceSession(str(voice_file), options, ["CPUExecutionProvider"]),
        config=piper.PiperConfig.from_dict(json.loads(Path(f"{voice_file}.json").read_bytes())),
    )
    # Without its random noise the voice says the same every time, so the results repeat.
    steady = piper.SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0)

    def speak(path: Path) -> None:
        chunks = [chunk.audio_float_array for chunk in voice.synthesize(texts[path], steady)]
        with writing(path) as stream:
            soundfile.write(stream, np.concatenate(chunks), voice.config.sample_rate, format="FLAC")

    for _ in progress("Speaking", thread_map(speak, texts), len(texts), "utt"):
        pass
