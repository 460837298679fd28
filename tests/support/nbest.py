"""Seeded, simulated n-best lists."""

import numpy as np

from lm_plugin.rescore.nbest import Hypothesis, NbestList
from tests.support.texts import markov_sentences, spell


def noisy_lists(count=60, seed=1, documents=6):
    """Lists of unequal length: each reference and copies with a word changed, scored at random."""
    rng = np.random.default_rng(seed)

    def changed(words):
        at = rng.integers(len(words))
        return " ".join([*words[:at], *map(spell, rng.integers(70, size=at % 3)), *words[at + 1 :]])

    lists = []
    for index, reference in enumerate(markov_sentences(count, seed=seed)):
        texts = [reference, *(changed(reference.split()) for _ in range(index % 5))]
        hyps = [Hypothesis(text, rng.normal()) for text in texts]
        hyps.sort(key=lambda hyp: -hyp.score)
        lists.append(NbestList(f"{seed}-{index % documents}-{index}", hyps, reference))
    return lists
