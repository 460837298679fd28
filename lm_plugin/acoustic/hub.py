"""Telling a Hugging Face hub name from a mistyped folder, and fetching a model's small files."""

from __future__ import annotations

import difflib
import re
from pathlib import Path
from typing import Any

from lm_plugin.acoustic.bad_inputs import one_line
from lm_plugin.base.errors import LmPluginError, file_error, require, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import status

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
# All that describes a model's input and its tokens. No model has every one.
_SMALL_FILES = (
    "preprocessor_config.json",
    "tokenizer_config.json",
    "vocab.json",
    "tokenizer.json",
    "added_tokens.json",
    "special_tokens_map.json",
)


def hub_name(model: PathLike) -> str:
    """``model``, which is not a folder, if it has the form OWNER/NAME. Says how it is taken."""
    path = Path(model)
    if path.exists():
        raise file_error(model, "is not a folder; give the one that holds the model's files")
    if not isinstance(model, str) or not _HUB_NAME.fullmatch(model):
        cure = _suggestion(path) or "give a model's folder, or a hub name like OWNER/NAME"
        raise file_error(model, f"is not a folder; {cure}")
    notice = f"{model} is not a folder, so it is taken for a Hugging Face hub name"
    if path.parent.is_dir():
        warn("; ".join(filter(None, [notice, _suggestion(path)])))
    else:
        status(notice)
    return model


def fetch_description(name: str) -> Path:
    """A folder of the hub's cache, named for its commit, with the model's config and tokens.

    With no network, the newest that is in the cache. The weights are not fetched.
    """
    hub = require("huggingface_hub", f"{name} is not a folder, and taking it for a hub name", "hf")
    errors = require("huggingface_hub.utils", "reading the Hugging Face hub", "hf")
    try:
        folder = Path(hub.hf_hub_download(name, "config.json")).parent
        for file in _SMALL_FILES:
            try:
                # Asked for by its commit, a file that is in the cache needs no request.
                hub.hf_hub_download(name, file, revision=folder.name)
            except errors.EntryNotFoundError:
                continue
    except Exception as error:  # Each HTTP library that the hub has used has errors of its own.
        raise _download_error(name, error, errors) from None
    return folder


def _download_error(name: str, error: Exception, errors: Any) -> LmPluginError:
    if isinstance(error, errors.GatedRepoError):
        problem = "its hub model is gated; accept its terms there, and run `hf auth login`"
    elif isinstance(error, (errors.RepositoryNotFoundError, errors.HFValidationError)):
        cure = _suggestion(Path(name)) or "check the name, or run `hf auth login` if it is private"
        problem = f"the Hugging Face hub has no such model; {cure}"
    elif isinstance(error, errors.LocalEntryNotFoundError):
        cure = _suggestion(Path(name)) or "connect to the network, or give a copy's folder"
        problem = f"the Hugging Face hub cannot be reached and its cache has no such model; {cure}"
    elif isinstance(error, errors.EntryNotFoundError):
        cure = "if it is a sherpa-onnx model, download it and give its folder"
        problem = f"the hub model has no config.json; {cure}"
    else:
        problem = f"asking the Hugging Face hub for it failed ({one_line(error)}); try again"
    return file_error(name, f"is not a folder, and {problem}")


def _suggestion(path: Path) -> str | None:
    """A question about the folder beside ``path`` that has nearly its name."""
    try:
        folders = [entry.name for entry in path.parent.iterdir() if entry.is_dir()]
    except OSError:
        return None
    nearest = difflib.get_close_matches(path.name, folders, n=1)
    return f"did you mean {path.parent / nearest[0]}?" if nearest else None
