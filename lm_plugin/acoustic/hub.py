"""Telling a Hugging Face hub name from a mistyped folder, and fetching a model's small files."""

from __future__ import annotations

import difflib
import functools
import re
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from lm_plugin.acoustic.bad_inputs import one_line
from lm_plugin.base.errors import LmPluginError, file_error, require, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.progress import status

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
# All that describes a model's input and its tokens. No model has every one.
_SMALL_FILES = (
    "preprocessor_config.json",
    "processor_config.json",
    "tokenizer_config.json",
    "vocab.json",
    "tokenizer.json",
    "added_tokens.json",
    "special_tokens_map.json",
)


class Snapshot(NamedTuple):
    """One version of a hub model."""

    name: str
    #: Its folder in the hub's cache, which is named for the commit.
    folder: Path
    #: Whether the hub could not be reached, so that only what is in the cache can be used.
    is_offline: bool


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


def fetch_description(name: str) -> Snapshot:
    """Put a model's config and tokens in the hub's cache. The weights are not fetched.

    With no network, the newest version that is in the cache is used.
    """
    hub = require("huggingface_hub", f"{name} is not a folder, and taking it for a hub name", "hf")
    errors = require("huggingface_hub.utils", "reading the Hugging Face hub", "hf")
    is_offline = not _is_reachable(hub, name)
    download = functools.partial(hub.hf_hub_download, name, local_files_only=is_offline)
    try:
        folder = Path(download("config.json")).parent
        for file in _SMALL_FILES:
            # The cache also remembers which files a commit does not have.
            if not is_offline and not hub.try_to_load_from_cache(name, file, revision=folder.name):
                try:
                    download(file, revision=folder.name)
                except errors.EntryNotFoundError as error:
                    if _status_of(error) != HTTPStatus.NOT_FOUND:
                        raise
    except Exception as error:  # Each HTTP library that the hub has used has errors of its own.
        raise _download_error(name, error, errors) from None
    return Snapshot(name, folder, is_offline)


def _is_reachable(hub: Any, name: str) -> bool:
    """Ask once. With no network, the hub's client would try each file again for half a minute."""
    try:
        url = hub.hf_hub_url(name, "config.json")
        hub.get_hf_file_metadata(url, timeout=hub.constants.HF_HUB_ETAG_TIMEOUT)
    except Exception as error:
        # A refusal is an answer too, and the download will explain it.
        return _status_of(error) is not None
    return True


def _status_of(error: BaseException) -> int | None:
    """The hub's answer, if it gave one. A mirror's plain 404 comes wrapped as a network failure."""
    responses = (getattr(each, "response", None) for each in (error, error.__cause__))
    return next((response.status_code for response in responses if response is not None), None)


def _download_error(name: str, error: Exception, errors: Any) -> LmPluginError:
    is_uncached = isinstance(error, errors.LocalEntryNotFoundError)
    is_absent = isinstance(error, (errors.RepositoryNotFoundError, errors.HFValidationError))
    if isinstance(error, errors.GatedRepoError):
        problem = "its hub model is gated; accept its terms there, and run `hf auth login`"
    elif is_absent or (is_uncached and _status_of(error) == HTTPStatus.NOT_FOUND):
        cure = _suggestion(Path(name)) or "check the name, or run `hf auth login` if it is private"
        problem = f"the Hugging Face hub has no such model; {cure}"
    elif is_uncached:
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
