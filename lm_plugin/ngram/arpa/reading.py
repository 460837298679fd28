"""From an ARPA file's entries to a back-off table, repairing what toolkits leave odd."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import file_error, warn
from lm_plugin.base.files import PathLike
from lm_plugin.base.threads import thread_map
from lm_plugin.ngram.arpa.entries import (
    LEAST_LOG10,
    LN_10,
    SpellingTable,
    parse_entries,
    parse_unigrams,
)
from lm_plugin.ngram.arpa.sections import Piece, Sections
from lm_plugin.ngram.assembly import Assembler, Entries
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS, UNKNOWN, Vocabulary


def read_arpa(path: PathLike) -> BackoffTable:
    """Read an ARPA file, plain or compressed. One warning lists whatever had to be repaired."""
    sections = Sections(path)
    words, orders = _parse(path, sections)
    repairs = _check_counts(sections.declared, orders) + _clip_probabilities(orders)
    vocabulary = _renumber(words, orders)
    listed = sum(len(entries.log_probs) for entries in orders)

    unigrams = orders.pop(0)
    is_listed = np.bincount(unigrams.words[0], minlength=len(vocabulary)) > 0
    log_probs, log_backoffs = np.zeros((2, len(vocabulary)), dtype=np.float32)
    log_probs[unigrams.words[0]] = unigrams.log_probs
    log_backoffs[unigrams.words[0]] = unigrams.log_backoffs
    repairs += _complete_special_words(log_probs, is_listed)

    assembler = Assembler(vocabulary, log_probs, log_backoffs)
    distinct = int(is_listed.sum())
    while orders:
        distinct += assembler.add_order(orders.pop(0))
    table = assembler.table()
    if distinct < listed:
        repairs.append(f"kept the last of repeated n-grams ({listed - distinct:,} dropped)")
    if added := table.ngram_set.ngram_count + int(is_listed.sum()) - distinct:
        repairs.append(f"added missing parts of longer n-grams ({added:,}), changing no score")
    if repairs:
        warn(f"{path}: {'; '.join(repairs)}")
    return table


def _parse(path: PathLike, pieces: Iterable[Piece]) -> tuple[list[str], list[Entries]]:
    """The file's words, the special ones first, and each order's entries as places among them."""
    numbers = {word.encode(): number for number, word in enumerate(SPECIAL_WORDS)}
    orders: list[Entries] = []
    for order, section in itertools.groupby(pieces, key=lambda piece: piece.order):
        if order == 1:
            spelt, values = zip(*(parse_unigrams(path, piece) for piece in section))
            unigrams = list(itertools.chain.from_iterable(spelt))
            if b"<unk>" not in unigrams and b"<UNK>" in unigrams:
                numbers = {b"<UNK>": UNKNOWN, b"<s>": BEGIN, b"</s>": END}
            places = [numbers.setdefault(word, len(numbers)) for word in unigrams]
            orders.append(Entries.joined(values)._replace(words=np.array([places], np.int32)))
            index = SpellingTable.of(list(numbers))
            continue
        while len(orders) < order - 1:
            orders.append(Entries.of(np.empty((len(orders) + 1, 0))))
        parsed = thread_map(lambda piece: parse_entries(path, piece, index), section)  # noqa: B023
        orders.append(Entries.joined(list(parsed)))
    if not orders or not orders[0].words.size:
        raise file_error(path, "has no 1-grams, so it holds no model; build it again")
    # An empty top order matters only if backing off from it costs something.
    while not orders[-1].words.size and not orders[-2].log_backoffs.any():
        orders.pop()
    return [*SPECIAL_WORDS, *map(bytes.decode, list(numbers)[len(SPECIAL_WORDS) :])], orders


def _check_counts(declared: dict[int, int], orders: list[Entries]) -> list[str]:
    found = {order: len(entries.log_probs) for order, entries in enumerate(orders, 1)}
    wrong = [
        f"{found.get(order, 0):,} {order}-grams, not {declared.get(order, 0):,}"
        for order in sorted({*found, *declared})
        if found.get(order, 0) != declared.get(order, 0)
    ]
    return [f"the header's counts are wrong: read {' and '.join(wrong)}"] if wrong else []


def _clip_probabilities(orders: list[Entries]) -> list[str]:
    positive = sum(np.count_nonzero(entries.log_probs > 0) for entries in orders)
    for entries in orders:
        np.minimum(entries.log_probs, 0, out=entries.log_probs)
    return [f"read positive log-probabilities as 0 ({positive:,})"] if positive else []


def _renumber(words: list[str], orders: list[Entries]) -> Vocabulary:
    """A vocabulary with small ids for the words in most bigrams. ``orders`` is changed to it."""
    guide = orders[:2][-1].words.ravel()
    vocabulary = Vocabulary.by_frequency(words, np.bincount(guide, minlength=len(words)))
    ids = vocabulary.ids(words)

    def renumber(column: Array) -> None:
        column[:] = ids[column]

    list(thread_map(renumber, (column for entries in orders for column in entries.words)))
    return vocabulary


def _complete_special_words(log_probs: Array, is_listed: Array) -> list[str]:
    repairs = []
    # It is never predicted, whatever the file says: lmplz gives it a probability of one.
    log_probs[BEGIN] = LOG_ZERO
    if not is_listed[UNKNOWN]:
        log_probs[UNKNOWN] = LEAST_LOG10 * LN_10
        repairs.append(f"there is no <unk>, so unknown words get log10 probability {LEAST_LOG10:g}")
    if not is_listed[BEGIN]:
        repairs.append("there is no <s>, so sentences start with no context")
    if not is_listed[END]:
        log_probs[END] = log_probs.min(where=log_probs > LOG_ZERO / 2, initial=0)
        repairs.append("there is no </s>, so it gets the probability of the rarest word")
    return repairs
