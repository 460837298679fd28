"""Words that an acoustic model spells one way, and the LM and the references another."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Mapping
from typing import Union

from lm_plugin.base.errors import LmPluginError, file_error
from lm_plugin.base.files import PathLike
from lm_plugin.text.lines import read_lines, split_words

Spellings = Union[PathLike, Mapping[str, str]]

_MOST_RESPELLINGS = 16
_MARKS_AROUND_WORDS = '.,;:?!"()“”«»¿¡'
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


def respelt(words: list[str], spellings: Mapping[str, str]) -> list[str]:
    """The words in their new spellings. Punctuation around a word stays where it is."""

    def respell(word: str) -> str:
        if word in spellings:
            return spellings[word]
        bare = word.strip(_MARKS_AROUND_WORDS)
        return word.replace(bare, spellings[bare], 1) if bare in spellings else word

    return list(map(respell, words)) if spellings else words


def written_forms(phrase: str, spellings: Mapping[str, str]) -> list[str]:
    """The phrase, then the other ways in which an acoustic model might write the same words."""
    forms = []
    for cased in (phrase, phrase.upper(), phrase.lower()):
        choices = [
            [word, *(own for own, shown in spellings.items() if shown == word)]
            for word in split_words(cased)
        ]
        for words in itertools.islice(itertools.product(*choices), _MOST_RESPELLINGS):
            text = " ".join(words)
            forms += [text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)]
    return list(dict.fromkeys(forms))
