"""The options that a sweep's config may give to each step, and how each value is read.

These are public, so they are written out here and not derived from the functions that take them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lm_plugin.evaluate.sweep.settings import Setting
from lm_plugin.models.families import FAMILIES
from lm_plugin.ngram.smoothing import SMOOTHINGS

#: Turns a setting into a value. The path is the folder that inputs are found from.
Reader = Callable[[Setting, Path], Any]
Schema = Mapping[str, Reader]


def read_options(keys: Mapping[str, Setting], schema: Schema, root: Path) -> dict[str, Any]:
    """The values of those ``keys`` that the schema has."""
    return {key: schema[key](value, root) for key, value in keys.items() if key in schema}


def _plain(read: Callable[..., Any], *arguments: Any) -> Reader:
    """The reader of a value that is not a path."""
    return lambda setting, _root: read(setting, *arguments)


_FLAG, _TEXT, _SIZE = _plain(Setting.flag), _plain(Setting.text), _plain(Setting.size)
_NUMBER, _INTEGERS = _plain(Setting.number), _plain(Setting.integers)
_FROM_ZERO, _FROM_ONE = _plain(Setting.integer, 0), _plain(Setting.integer, 1)

#: The arguments of ``lm_plugin.compress``.
COMPRESS: Schema = {"size": _SIZE, "ngrams": _FROM_ZERO, "bits": _FROM_ZERO}

#: The arguments of ``lm_plugin.train``.
TRAIN: Schema = {
    **COMPRESS,
    "adapt": _FLAG,
    "topics": Setting.path,
    "order": _FROM_ONE,
    "smoothing": _plain(Setting.choice, SMOOTHINGS),
    "family": _plain(Setting.choice, FAMILIES),
    "vocab_size": _FROM_ONE,
    "words": Setting.path,
    "cutoffs": _INTEGERS,
    "held_out": Setting.path,
    "units": Setting.file_or_name,
    "memory": _SIZE,
    "scheduler": _TEXT,
    "questions": _TEXT,
    "triggers": _FROM_ZERO,
    "regularisation": _NUMBER,
    "ids": _FLAG,
    "threads": _FROM_ONE,
}

#: The arguments of ``lm_plugin.train_topics``.
TOPICS: Schema = {
    "num_topics": _FROM_ONE,
    "size": _SIZE,
    "vocab_size": _FROM_ONE,
    "documents": _TEXT,
    "document_length": _FROM_ONE,
    "passes": _FROM_ONE,
    "seed": _FROM_ZERO,
    "threads": _FROM_ONE,
    "scheduler": _TEXT,
}

#: What KenLM's tools are run with.
KENLM: Schema = {
    "order": _plain(Setting.integer, 2),
    "vocab_size": _FROM_ONE,
    "prune": _INTEGERS,
    "bits": _FROM_ONE,
}

#: The arguments of ``lm_plugin.Beam``.
BEAM: Schema = {
    "size": _FROM_ONE,
    "candidates": _FROM_ONE,
    "threshold": _NUMBER,
    "recombine": _FROM_ZERO,
    "length_norm": _FLAG,
}

DECODING_WEIGHTS = ("lm_scale", "token_bonus", "word_bonus", "ilm_scale", "blank_penalty")
RESCORING_WEIGHTS = ("lm_scale", "word_bonus", "token_bonus", "oov_penalty", "replace")
