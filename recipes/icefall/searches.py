"""Reaching icefall's search functions, which live in one of its recipes and not in its package."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, require

SEARCHES = "egs/librispeech/ASR/pruned_transducer_stateless2"


def import_searches(checkout: Path) -> Any:
    """icefall's beam_search.py, unmodified."""
    if not (checkout / SEARCHES / "beam_search.py").is_file():
        raise file_error(checkout, f"has no {SEARCHES}/beam_search.py; give an icefall checkout")
    require("k2", "icefall")
    sys.path += [str(checkout), str(checkout / SEARCHES)]
    return importlib.import_module("beam_search")


def batches_by_length(frames: Mapping[str, Array], size: int) -> list[list[str]]:
    """Utterances of like length together, as icefall's data loaders give them."""
    names = sorted(frames, key=lambda name: len(frames[name]))
    return [names[first : first + size] for first in range(0, len(names), size)]
