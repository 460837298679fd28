"""The file that ``decode --tune`` writes and ``decode --weights`` reads: a little JSON."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from lm_plugin.base.errors import LmPluginError, file_error, unknown_name
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.search.settings import Weights
from lm_plugin.text.lines import read_text

_FORMAT, _VERSION = "lm-plugin weights", 1


def save_weights(path: PathLike, weights: Weights, tuning: Mapping[str, Any] | None = None) -> None:
    """``tuning`` says how they were found. It is for people, and is not read back."""
    content = {"format": _FORMAT, "version": _VERSION, "weights": dataclasses.asdict(weights)}
    if tuning:
        content["tuning"] = dict(tuning)
    write_text(path, json.dumps(content, indent=2) + "\n")


def load_weights(path: PathLike) -> Weights:
    """Read the weights that tuning saved. Any that the file does not name are 0.

    Args:
        path: A file from ``decode --tune``, ``--save-weights`` or :meth:`TunedWeights.save`.

    >>> _ = open("weights.json", "w").write('{"version": 1, "weights": {"lm_scale": 0.4}}')
    >>> lm_plugin.load_weights("weights.json").lm_scale
    0.4
    """
    cure = "give a file that `lm-plugin decode --tune` or `--save-weights` wrote"
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"is not JSON; {cure}", getattr(error, "lineno", None)) from None
    weights = content.get("weights") if isinstance(content, dict) else None
    if not weights or not isinstance(weights, dict) or content.get("format", _FORMAT) != _FORMAT:
        raise file_error(path, f"holds no decoding weights; {cure}")
    if (version := content.get("version", _VERSION)) != _VERSION:
        raise file_error(path, f"has version {version!r}, not {_VERSION}; upgrade lm-plugin")
    return parse_weights(weights, path)


def parse_weights(weights: Mapping[str, Any], path: object) -> Weights:
    """Check the weights that the file ``path`` gives by name."""
    known = [field.name for field in dataclasses.fields(Weights)]
    for name in weights.keys() - known:
        raise file_error(path, unknown_name("weight", name, known))
    try:
        return Weights(**weights)
    except LmPluginError as error:
        raise file_error(path, str(error)) from None
