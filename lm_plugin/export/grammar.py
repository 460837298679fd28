"""A back-off model as a weighted automaton, G, and as OpenFst's files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, require, warn
from lm_plugin.base.files import PathLike, replacing, writing
from lm_plugin.base.progress import progress
from lm_plugin.ngram.arpa.writing import compressor
from lm_plugin.ngram.table import LOG_ZERO, BackoffTable
from lm_plugin.rescore.lattice import EPSILON, FINAL, is_word
from lm_plugin.text.vocabulary import BEGIN, END, SPECIAL_WORDS, UNKNOWN, Vocabulary

DISAMBIGUATION = "#0"

# The label of a word that the symbol table lacks.
_NO_LABEL = -2
_LINES_PER_WRITE = 1 << 16


class Grammar(NamedTuple):
    """Arcs by source and then by label, with natural-log scores. State 0 is the start.

    A back-off arc has the output ``EPSILON``. As in k2, a sentence ends by an arc labelled
    ``FINAL`` to the last state.
    """

    #: int32 [arcs] each: the states that an arc leaves and enters.
    sources: Array
    targets: Array
    #: int32 [arcs] each: its input and output labels, which differ only on a back-off arc.
    labels: Array
    outputs: Array
    #: float32 [arcs].
    scores: Array


def own_labels(vocabulary: Vocabulary) -> dict[str, int]:
    """A symbol table for a model, laid out as icefall's words.txt is."""
    words = sorted(filter(is_word, vocabulary))
    symbols = ["<eps>", *words, DISAMBIGUATION, SPECIAL_WORDS[BEGIN], SPECIAL_WORDS[END]]
    return {symbol: label for label, symbol in enumerate(symbols)}


def build_grammar(table: BackoffTable, labels: Mapping[str, int], disambiguate: bool) -> Grammar:
    """A state for each context that has n-grams, an arc for each n-gram, and back-off arcs.

    The input label of a back-off arc is ``#0`` with ``disambiguate``, and otherwise epsilon.
    """
    if disambiguate and DISAMBIGUATION not in labels:
        cure = "add it, or ask for epsilon back-off arcs"
        raise LmPluginError(f"the symbol table has no {DISAMBIGUATION}; {cure}")
    word_labels = _word_labels(table, labels)
    arcs, state_count, start = _arcs(table, word_labels)

    # The start state changes numbers with state 0, and the final state comes last.
    numbers = np.arange(state_count)
    numbers[[0, start]] = start, 0
    sources = numbers[arcs.sources]
    targets = np.where(arcs.labels == FINAL, state_count, numbers[arcs.targets])
    backoff_label = labels[DISAMBIGUATION] if disambiguate else EPSILON
    inputs = np.where(arcs.labels == EPSILON, backoff_label, arcs.labels)
    # The source is in the key's high half. As an unsigned label, FINAL sorts last, as k2 wants.
    order = np.argsort((sources << 32) | inputs.astype(np.uint32))
    return Grammar(
        sources[order].astype(np.int32),
        targets[order].astype(np.int32),
        inputs[order].astype(np.int32),
        arcs.labels[order].astype(np.int32),
        arcs.scores[order].astype(np.float32),
    )


class _Arcs(NamedTuple):
    """[arcs] each, in no order. State 0 is the empty context, and EPSILON labels a back-off."""

    sources: Array
    targets: Array
    labels: Array
    scores: Array


def _arcs(table: BackoffTable, word_labels: Array) -> tuple[_Arcs, int, int]:
    """The arcs, the number of states, and the state after ``<s>``."""
    usable = _usable(table, word_labels)
    # For each n-gram of the level: the state that it leads to, which is that of its longest suffix
    # that has one, and the log back-off weights of the longer suffixes that have none.
    states, skipped_backoffs = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.float32)
    state_count, start = 1, 0
    arcs = []
    for depth, level in enumerate(table.ngram_set.levels):
        sources = states[level.contexts]
        states, skipped_backoffs = states[level.suffixes], skipped_backoffs[level.suffixes]
        if depth + 1 < table.order:
            skipped_backoffs += table.log_backoffs[depth]
            is_state = table.ngram_set.levels[depth + 1].sum_by_context(usable[depth + 1]) > 0
            if depth == 0:
                is_state[BEGIN] = True
            new = state_count + np.arange(is_state.sum())
            epsilons = np.full(len(new), EPSILON)
            arcs.append(_Arcs(new, states[is_state], epsilons, skipped_backoffs[is_state]))
            states[is_state], skipped_backoffs[is_state] = new, 0
            state_count += len(new)
            start = start or states[BEGIN]
        kept = np.flatnonzero(usable[depth] & (level.words != BEGIN))
        labels = word_labels[level.words[kept]]
        scores = table.log_probs[depth][kept] + skipped_backoffs[kept] * (labels != FINAL)
        arcs.append(_Arcs(sources[kept], states[kept], labels, scores))
    return _Arcs(*map(np.concatenate, zip(*arcs))), state_count, start


def write_fst_text(grammar: Grammar, path: PathLike) -> None:
    compress = compressor(path)
    with writing(path) as stream:
        for text in _text(grammar):
            stream.write(compress(text.encode()))


def write_fst(grammar: Grammar, path: PathLike) -> None:
    kaldifst = require("kaldifst", "writing a binary FST", "fst")
    fst = kaldifst.compile("".join(_text(grammar)), keep_state_numbering=True)
    with replacing(path) as temporary:
        if not fst.write(str(temporary)):
            raise OSError("OpenFst failed; is the disk full?")


def _text(grammar: Grammar) -> Iterator[str]:
    """OpenFst's lines, whose weights are costs."""
    for first in progress("Writing G", range(0, len(grammar.labels), _LINES_PER_WRITE)):
        rows = zip(*(column[first : first + _LINES_PER_WRITE].tolist() for column in grammar))
        yield "".join(
            f"{source}\t{-score:.6f}\n"
            if label == FINAL
            else f"{source}\t{target}\t{label}\t{output}\t{-score:.6f}\n"
            for source, target, label, output, score in rows
        )


def _usable(table: BackoffTable, word_labels: Array) -> list[Array]:
    """For each level, the n-grams that have labels and can lie inside one sentence."""
    usable = [word_labels != _NO_LABEL]
    for below, level in zip(table.ngram_set.levels, table.ngram_set.levels[1:]):
        can_continue = usable[-1] & (below.words != END)
        usable.append(
            can_continue[level.contexts] & usable[0][level.words] & (level.words != BEGIN)
        )
    return usable


def _word_labels(table: BackoffTable, labels: Mapping[str, int]) -> Array:
    """Each word's label. Warns of the words that only one side has, and refuses if all are so."""
    words = list(table.vocabulary)
    labelled = {symbol: label for symbol, label in labels.items() if label and is_word(symbol)}
    found = np.array([labelled.get(word, _NO_LABEL) for word in words], dtype=np.int64)
    first = len(SPECIAL_WORDS)
    lacking = [words[first + index] for index in np.flatnonzero(found[first:] == _NO_LABEL)]
    if len(lacking) == len(words) - first:
        cause = f"the symbol table has none of the model's words ({', '.join(lacking[:3])}, ...)"
        cure = "check the letter case, and that a word model gets words and a token model tokens"
        raise LmPluginError(f"{cause}, so G would be empty; {cure}")
    known = set(words)
    unmodelled = [symbol for symbol in labelled if symbol not in known and symbol[0] != "<"]
    reports = [
        f"{what}: {len(some):,} of {total:,} ({', '.join(some[:5])}{', ...' * (len(some) > 5)})"
        for what, some, total in (
            ("words that the symbol table lacks", lacking, len(words) - first),
            ("symbols that the model lacks", unmodelled, len(labelled)),
        )
        if some
    ]
    if reports:
        warn(f"G has no arcs for {', nor for '.join(reports)}")
    has_unknown = table.log_probs[0][UNKNOWN] > LOG_ZERO / 2
    found[UNKNOWN] = (
        labelled.get("<unk>", labelled.get("<UNK>", _NO_LABEL)) if has_unknown else _NO_LABEL
    )
    found[BEGIN], found[END] = EPSILON, FINAL
    return found
