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

_LACKING = -2
_LINES_PER_WRITE = 1 << 16


class Grammar(NamedTuple):
    """Arcs by source and then by label, with natural-log scores. State 0 is the start.

    A back-off arc has the output ``EPSILON``. As in k2, a sentence ends by an arc labelled
    ``FINAL`` to the last state.
    """

    sources: Array
    targets: Array
    labels: Array
    outputs: Array
    scores: Array


def own_labels(vocabulary: Vocabulary) -> dict[str, int]:
    """A symbol table for a model, laid out as icefall's words.txt is."""
    words = sorted(filter(is_word, vocabulary))
    symbols = ["<eps>", *words, DISAMBIGUATION, SPECIAL_WORDS[BEGIN], SPECIAL_WORDS[END]]
    return {symbol: label for label, symbol in enumerate(symbols)}


def build_grammar(table: BackoffTable, labels: Mapping[str, int], disambiguate: bool) -> Grammar:
    """A state for each context that has n-grams, an arc for each n-gram, and back-off arcs."""
    if disambiguate and DISAMBIGUATION not in labels:
        cure = "add it, or ask for epsilon back-off arcs"
        raise LmPluginError(f"the symbol table has no {DISAMBIGUATION}; {cure}")
    word_labels = _word_labels(table, labels)
    usable = _usable(table, word_labels)

    # For each n-gram below: the state that it leads to, and the back-offs paid on the way there.
    states, tolls = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.float32)
    state_count, start = 1, 0
    arcs = []
    for depth, level in enumerate(table.ngram_set.levels):
        sources, states, tolls = (
            states[level.contexts],
            states[level.suffixes],
            tolls[level.suffixes],
        )
        if depth + 1 < table.order:
            tolls += table.log_backoffs[depth]
            is_state = table.ngram_set.levels[depth + 1].sum_by_context(usable[depth + 1]) > 0
            if depth == 0:
                is_state[BEGIN] = True
            new = state_count + np.arange(is_state.sum())
            arcs.append((new, states[is_state], np.full(len(new), EPSILON), tolls[is_state]))
            states[is_state], tolls[is_state] = new, 0
            state_count += len(new)
            start = start or states[BEGIN]
        kept = np.flatnonzero(usable[depth] & (level.words != BEGIN))
        kept_labels = word_labels[level.words[kept]]
        scores = table.log_probs[depth][kept] + tolls[kept] * (kept_labels != FINAL)
        arcs.append((sources[kept], states[kept], kept_labels, scores))

    sources, targets, outputs, scores = map(np.concatenate, zip(*arcs))
    numbers = np.arange(state_count)
    numbers[[0, start]] = start, 0
    sources, targets = numbers[sources], np.where(outputs == FINAL, state_count, numbers[targets])
    inputs = np.where(outputs == EPSILON, labels[DISAMBIGUATION] if disambiguate else 0, outputs)
    ranked = np.argsort(sources << 32 | inputs.astype(np.uint32))
    columns = (column[ranked].astype(np.int32) for column in (sources, targets, inputs, outputs))
    return Grammar(*columns, scores[ranked].astype(np.float32))  # type: ignore[call-arg]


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
    usable = [word_labels != _LACKING]
    for below, level in zip(table.ngram_set.levels, table.ngram_set.levels[1:]):
        goes_on = usable[-1] & (below.words != END)
        usable.append(goes_on[level.contexts] & usable[0][level.words] & (level.words != BEGIN))
    return usable


def _word_labels(table: BackoffTable, labels: Mapping[str, int]) -> Array:
    """Each word's label. Says which words the two do not share, and refuses if that is all."""
    words = list(table.vocabulary)
    labelled = {symbol: label for symbol, label in labels.items() if label and is_word(symbol)}
    found = np.array([labelled.get(word, _LACKING) for word in words], dtype=np.int64)
    first = len(SPECIAL_WORDS)
    lacking = [words[first + index] for index in np.flatnonzero(found[first:] == _LACKING)]
    if len(lacking) == len(words) - first:
        cause = f"the symbol table has none of the model's words ({', '.join(lacking[:3])}, ...)"
        cure = "check the letter case, and that a word model gets words and a token model tokens"
        raise LmPluginError(f"{cause}, so G would be empty; {cure}")
    known = set(words)
    unsayable = [symbol for symbol in labelled if symbol not in known and symbol[0] != "<"]
    reports = [
        f"{what}: {len(some):,} of {total:,} ({', '.join(some[:5])}{', ...' * (len(some) > 5)})"
        for what, some, total in (
            ("words that the symbol table lacks", lacking, len(words) - first),
            ("symbols that the model lacks", unsayable, len(labelled)),
        )
        if some
    ]
    if reports:
        warn(f"G has no arcs for {', nor for '.join(reports)}")
    is_open = table.log_probs[0][UNKNOWN] > LOG_ZERO / 2
    found[UNKNOWN] = labelled.get("<unk>", labelled.get("<UNK>", _LACKING)) if is_open else _LACKING
    found[BEGIN], found[END] = EPSILON, FINAL
    return found
