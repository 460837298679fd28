"""A plain ARPA reader and scorer, for the compiled ones to agree with."""

import math
from pathlib import Path

import numpy as np

from lm_plugin.text.vocabulary import BEGIN, END

CASES = Path(__file__).parents[1] / "cases"


def plain_read(text):
    """Each n-gram's log10 probability and back-off."""
    entries, order = {}, 0
    for fields in map(str.split, text.replace("<UNK>", "<unk>").splitlines()):
        if fields and fields[0].endswith("-grams:"):
            order = int(fields[0][1:-7])
        elif order and len(fields) > order:
            backoff = float(fields[order + 1]) if len(fields) > order + 1 else 0.0
            entries[tuple(fields[1 : order + 1])] = (float(fields[0]), backoff)
    return entries


def plain_log10(entries, sentence):
    order = max(map(len, entries))

    def log10(ngram):
        if ngram in entries:
            return entries[ngram][0]
        if len(ngram) == 1:
            return -100
        return entries.get(ngram[:-1], (0, 0))[1] + log10(ngram[1:])

    known = [word if (word,) in entries else "<unk>" for word in sentence.split()]
    words = ("<s>", *known, "</s>")
    return sum(log10(words[:end][-order:]) for end in range(2, len(words) + 1))


def arpa_text(lines_by_order):
    """An ARPA file with these lines, and a header that counts them."""
    orders = list(enumerate(lines_by_order, 1))
    header = [f"ngram {order}={len(lines)}" for order, lines in orders]
    body = [line for order, lines in orders for line in ("", f"\\{order}-grams:", *lines)]
    return "\n".join(["\\data\\", *header, *body, "", "\\end\\", ""])


def table_log10(table, sentence):
    words = sentence.split(" ") if sentence else []
    ids = np.array([[BEGIN, *table.vocabulary.ids(words), END]])
    return sum(table.score(ids[:, :end])[0] for end in range(2, ids.size + 1)) / math.log(10)
