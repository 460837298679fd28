"""Simulated CTC output, for the demo and for tests. No language model has any part in it."""

from __future__ import annotations

import string
import zlib

import numpy as np

from lm_plugin.base.arrays import Array

TOKENS = ("<blk>", "|", "'", *string.ascii_uppercase)

_ALIKE = ("AEIOUY", "BPV", "DT", "CGKQX", "FHVW", "CJSZ", "MN", "LRW")
# Logits. Noise of standard deviation one is added to every token in every frame.
_CLEAR, _MUMBLED, _BOUNDARY, _SILENCE = 8.0, 3.0, 7.0, 12.0
_BLANK_IN_A_LETTER = 1.5
_ALIKE_LETTER, _UNLIKE_LETTER = 2.0, -4.0
_MUMBLED_FRACTION = 0.3


def simulate_log_probs(utterance: str, text: str) -> Array:
    """``[frames, TOKENS]`` for a text in their letters, seeded by the utterance's id.

    Each letter has one frame. Some words are mumbled: their letters hardly stand out from those
    that sound alike, or from the blank. So errors come a word at a time, as real ones do.
    """
    rng = np.random.default_rng(zlib.crc32(utterance.encode()))
    frames = [(0, _SILENCE)]
    for word in text.split():
        clarity = _MUMBLED if rng.random() < _MUMBLED_FRACTION else _CLEAR
        for token in map(TOKENS.index, word):
            if token == frames[-1][0]:
                frames.append((0, _SILENCE))
            frames.append((token, clarity))
        frames.append((1, _BOUNDARY))
    frames[-1] = 0, _SILENCE
    tokens, peaks = map(np.array, zip(*frames))
    logits = _confusions()[tokens] + rng.standard_normal((len(tokens), len(TOKENS)))
    logits[np.arange(len(tokens)), tokens] += peaks
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def _confusions() -> Array:
    """What each token adds to the logits of the others."""
    confusions = np.full((len(TOKENS), len(TOKENS)), _UNLIKE_LETTER)
    confusions[:, 0] = _BLANK_IN_A_LETTER
    for letters in _ALIKE:
        ids = [TOKENS.index(letter) for letter in letters]
        confusions[np.ix_(ids, ids)] = _ALIKE_LETTER
    np.fill_diagonal(confusions, 0)
    return confusions
