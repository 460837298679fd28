"""The probability of an unknown word's spelling: an n-gram of the vocabulary's bytes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.jit.compiled import inlined
from lm_plugin.scoring.prefix_tree import ByteStrings

#: The letter that ends a word. It also pads the context at a word's start, which is therefore 0.
WORD_END = 0

# The letter of every byte that no word of the vocabulary has.
_OTHER = 1
_MOST_ENTRIES = 1 << 20
_HIGHEST_ORDER = 4


class LetterModel(NamedTuple):
    """A dense n-gram. A context is its letters read as the digits of one number."""

    #: int32 ``[256]``: each byte's letter, which is its column in ``log_probs``.
    letter_of_byte: Array
    #: float32 ``[contexts, letters]``: log P(letter | context).
    log_probs: Array
    #: The log of the mass that is left for spellings outside the vocabulary.
    log_unseen: float


def train_letter_model(spellings: ByteStrings) -> LetterModel:
    """Witten-Bell, with each word counted once, since unknown words look like the rare ones."""
    seen = np.flatnonzero(np.bincount(spellings.text, minlength=256))
    letter_of_byte = np.full(256, _OTHER, dtype=np.int32)
    letter_of_byte[seen] = np.arange(len(seen)) + 2
    size = len(seen) + 2
    order = max(n for n in range(1, _HIGHEST_ORDER + 1) if size**n <= _MOST_ENTRIES)

    letters = np.insert(letter_of_byte[spellings.text], spellings.offsets[1:], WORD_END)
    ngrams, in_word = letters.copy(), np.ones(len(letters), dtype=bool)
    probs = np.full((1, size), 1 / size)
    for back in range(1, order + 1):
        counts = np.bincount(ngrams, minlength=size**back).reshape(-1, size)
        probs = _witten_bell(counts, np.tile(probs, (len(counts) // len(probs), 1)))
        if back < order:
            earlier = np.roll(letters, back)
            in_word &= earlier != WORD_END
            ngrams += earlier * in_word * size**back
    log_probs = np.log(probs).astype(np.float32)
    word_starts = spellings.offsets[:-1] + np.arange(len(spellings.offsets) - 1)
    seen_mass = np.exp(np.add.reduceat(log_probs.take(ngrams), word_starts, dtype=float)).sum()
    return LetterModel(letter_of_byte, log_probs, float(np.log1p(-seen_mass)))


def _witten_bell(counts: Array, shorter: Array) -> Array:
    """P(c | h) = (N(h c) + T(h) · P(c | h')) / (N(h) + T(h)), with T(h) letter types after h."""
    types = np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
    return (counts + types * shorter) / (counts.sum(axis=1, keepdims=True) + types)


@inlined
def next_letter(model: LetterModel, context: int, byte: int) -> tuple[float, int]:
    """A byte's log-probability, and the context after it."""
    letter = model.letter_of_byte[byte]
    contexts, size = model.log_probs.shape
    return model.log_probs[context, letter], (context * size + letter) % contexts
