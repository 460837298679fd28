"""N-gram models straight from their equations, on dictionaries, to check the fast ones against."""

import math
from collections import Counter, defaultdict

import numpy as np


def plain_counts(sentences, order):
    counts = Counter()
    for sentence in sentences:
        words = ("<s>", *sentence.split(), "</s>")
        for length in range(1, order + 1):
            counts.update(words[i : i + length] for i in range(len(words) - length + 1))
    return counts


def as_dict(tree, values):
    """Each n-gram's value, by its words."""
    words = list(tree.vocabulary)
    return {
        tuple(words[i] for i in ngram): value
        for order, level in enumerate(values, 1)
        for ngram, value in zip(tree.ngrams(order).tolist(), level.tolist())
    }


def by_context(counts):
    """The counts after each context. Nothing predicts <s>."""
    contexts = defaultdict(dict)
    for ngram, count in counts.items():
        if ngram[-1] != "<s>":
            contexts[ngram[:-1]][ngram[-1]] = count
    return contexts


class PlainBackoff:
    """The ARPA recursion over a table's entries."""

    def __init__(self, table):
        self.order = table.order
        self.words = [word for word in table.vocabulary if word != "<s>"]
        self.log_probs = as_dict(table.ngram_set, table.log_probs)
        self.log_backoffs = as_dict(table.ngram_set, table.log_backoffs)

    def log_prob(self, context, word):
        context = tuple(context)[max(len(context) - self.order + 1, 0) :]
        if (*context, word) in self.log_probs:
            return self.log_probs[(*context, word)]
        return self.log_backoffs.get(context, 0.0) + self.log_prob(context[1:], word)

    def distribution(self, context):
        return np.array([math.exp(self.log_prob(context, word)) for word in self.words])

    def score(self, sentence):
        known = [word if (word,) in self.log_probs else "<unk>" for word in sentence.split()]
        words = ["<s>", *known, "</s>"]
        return sum(self.log_prob(words[:i], words[i]) for i in range(1, len(words)))


def context_sums(table):
    """What each context of a table sums to."""
    size = len(table.vocabulary)
    sums = [np.exp(table.log_probs[0], dtype=float).sum(keepdims=True)]
    for order in range(1, table.order):
        contexts = table.ngram_set.ngrams(order)
        words = np.tile(np.arange(size, dtype=np.int32), len(contexts))
        ngrams = np.column_stack([contexts.repeat(size, axis=0), words])
        sums.append(np.exp(table.score(ngrams)).reshape(-1, size).sum(axis=1))
    return np.concatenate(sums)
