"""Seeded, simulated text for tests."""

import numpy as np


def spell(number):
    """A, B, ..., Z, AA, AB, ...: words that share prefixes, as real ones do."""
    letters = ""
    number += 1
    while number:
        number, digit = divmod(number - 1, 26)
        letters = chr(ord("A") + digit) + letters
    return letters


def markov_sentences(count=400, words=60, seed=0):
    """Sentences with Zipfian words and second-order structure. The seed picks only the sample."""
    rng = np.random.default_rng(seed)
    zipf = 1 / np.arange(1, words + 1)
    sentences = []
    for length in rng.integers(1, 14, count):
        ids = [0, 0]
        for draw, kind in zip(rng.choice(words, length, p=zipf / zipf.sum()), rng.random(length)):
            follows = 7 * ids[-1] + draw % 3 if kind < 0.4 else 3 * ids[-1] + 5 * ids[-2]
            ids.append(int(follows % words if kind < 0.6 else draw))
        sentences.append(" ".join(map(spell, ids[2:])))
    return sentences
