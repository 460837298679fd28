"""Words that an acoustic model spells one way, and the LM and the references another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Union

from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import read_lines, split_words

Spellings = Union[PathLike, Mapping[str, str]]

_TITLES = {"MR": "MISTER", "MRS": "MISSUS", "DR": "DOCTOR"}
#: GigaSpeech abbreviates the titles that LibriSpeech writes out.
DEFAULT_SPELLINGS = _TITLES | {short.lower(): full.lower() for short, full in _TITLES.items()}


def spelling_map(spellings: Spellings) -> dict[str, str]:
    """The map itself, or that in a file of lines like ``MR MISTER``."""
    if isinstance(spellings, Mapping):
        for pair in spellings.items():
            if any(not isinstance(word, str) or split_words(word) != [word] for word in pair):
                raise LmPluginError(f"a spelling maps one word to one word, unlike {pair}")
        return dict(spellings)
    pairs: dict[str, str] = {}
    for number, line in read_lines(spellings):
        words = split_words(line)
        if len(words) != 2:
            expected = "the acoustic model's word and then the LM's, like `MR MISTER`"
            raise file_error(spellings, f"expected {expected}", number)
        if pairs.setdefault(words[0], words[1]) != words[1]:
            raise file_error(spellings, f"{words[0]!r} is mapped twice; keep one line", number)
    return pairs
