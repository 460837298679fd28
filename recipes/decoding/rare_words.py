"""A list of hotwords made of a test set's rare words, and the errors on and off that list."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

import lm_plugin
from lm_plugin.evaluate.alignment import align
from lm_plugin.text.vocabulary import SPECIAL_WORDS


class Split(NamedTuple):
    """Error rates in percent. An inserted word counts on the side that it belongs to itself."""

    listed: float
    others: float
    overall: float


def rare_words(
    lm: lm_plugin.StaticModel, references: Mapping[str, str], common: int
) -> tuple[list[str], list[str]]:
    """The references' words outside the LM's ``common`` likeliest, and such words never spoken.

    The second list is in a random order, so any beginning of it will do as distractors.
    """
    words = list(lm.vocabulary)
    ranked = [words[index] for index in np.argsort(-lm.word_frequencies(), kind="stable")]
    ranked = [word for word in ranked if word not in SPECIAL_WORDS]
    spoken = {word for text in references.values() for word in text.split()}
    unspoken = [word for word in ranked[common:] if word not in spoken]
    np.random.default_rng(0).shuffle(unspoken)
    return sorted(spoken.difference(ranked[:common])), unspoken


def split_errors(
    references: Mapping[str, str], texts: Mapping[str, str], listed: Container[str]
) -> Split:
    errors, words = np.zeros((2, 2))
    for name, text in texts.items():
        for ref, hyp in align(references[name], text):
            side = int((ref or hyp) not in listed)
            errors[side] += ref != hyp
            words[side] += bool(ref)
    on_list, off_list = (100 * errors / words).tolist()
    return Split(on_list, off_list, 100 * errors.sum() / words.sum())
