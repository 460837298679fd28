"""Giving some of an adapted model's bytes to a decision tree, which is mixed with its n-gram.

A tree shares what it learns between similar histories. Beyond a few megabytes, that gains more than
further n-grams do. docs/results.md has the measurements.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lm_plugin.base.progress import status
from lm_plugin.base.sizes import format_size
from lm_plugin.models.backoff.budget import FEWEST_WORDS
from lm_plugin.models.families import FAMILIES
from lm_plugin.models.mixture import Mixture
from lm_plugin.models.protocol import StaticModel
from lm_plugin.models.target import Target
from lm_plugin.ngram.counts import Counts
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.vocabulary import SPECIAL_WORDS

# On less text a tree is no better than an n-gram. On more, it takes too long and too much memory.
_LEAST_WORDS, _MOST_WORDS = 5_000_000, 100_000_000
_LEAST_STATIC_BYTES = 2_500_000
_TREE_FRACTION, _MOST_TREE_BYTES = 0.45, 2_500_000
# A tree that is trained already is kept in a smaller file up to this fraction of it.
_MOST_KEPT_FRACTION = 0.55
_MIXTURE_HEADER_BYTES = 400
_EQUAL_WEIGHTS = np.array([0.5, 0.5])


def tree_bytes_for(source: Corpus | Counts, static_bytes: int | None) -> int:
    """How much of a static model of that size should be a tree. It may be nothing."""
    if not isinstance(source, Corpus) or static_bytes is None or static_bytes < _LEAST_STATIC_BYTES:
        return 0
    is_of_words = len(source.vocabulary) > FEWEST_WORDS + len(SPECIAL_WORDS)
    if not (is_of_words and _LEAST_WORDS <= len(source.ids) <= _MOST_WORDS):
        return 0
    return min(int(_TREE_FRACTION * static_bytes), _MOST_TREE_BYTES)


def train_tree(corpus: Corpus, size: int) -> StaticModel:
    status(f"Training a tree of {format_size(size)} to mix in; give --order for n-grams alone")
    return FAMILIES["tree"].trainer()(corpus, Target(size))


def is_worth_keeping(tree: StaticModel, target: Target) -> bool:
    return target.size is None or tree.nbytes <= _MOST_KEPT_FRACTION * target.size


def mixed_with(
    tree: StaticModel, make_ngram: Callable[[Target], StaticModel], target: Target
) -> StaticModel:
    """The tree, and the n-gram that fits the rest of the target."""
    rest = target.size and max(target.size - tree.nbytes - _MIXTURE_HEADER_BYTES, 1)
    return Mixture.of([tree, make_ngram(replace(target, size=rest))], _EQUAL_WEIGHTS)
