"""Our ``ngram_lm`` against icefall's ``NgramLm`` on the same token models: steps, loading, memory.

The data has no bpe.model, so the text is cut into the longest tokens that match. icefall's side
is kaldilm's G of our ARPA file, in OpenFst's binary form, which it loads fastest.
"""

from __future__ import annotations

import importlib
import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import lm_plugin
from lm_plugin.base.sizes import format_size
from lm_plugin.evaluate.sweep.memory import resident_now
from lm_plugin.integrations.icefall import ngram_lm
from lm_plugin.models.loading import load_table
from lm_plugin.ngram.arpa import write_arpa
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.lines import read_lines
from lm_plugin.text.tokens.markers import WORD_START
from lm_plugin.text.tokens.table import token_symbols
from lm_plugin.text.transcripts import read_transcripts
from recipes.benchmarks.harness import Bench, Row, Usage, timed
from recipes.benchmarks.under_k2 import under_k2

# icefall's recipes use a bigram for LODR, and up to a 5-gram for fusion.
ORDERS = (2, 5)
TRAINING_SENTENCES = 50_000
TEST_SENTENCES = 200


def run(bench: Bench) -> Iterator[Row]:
    return under_k2(bench, compare, prepare=lambda: [_model(bench, order) for order in ORDERS])


def compare(bench: Bench, searches: Any) -> Iterator[Row]:
    symbols, cut = _tokens(bench)
    references = read_transcripts(bench.data / "transcripts/test-clean.txt").values()
    sentences = [
        [symbols.index(token) for token in cut(sentence)]
        for sentence in itertools.islice(references, TEST_SENTENCES)
    ]

    def walk(lm: Any) -> None:
        """As the searches step, through icefall's own wrapper."""
        for sentence in sentences:
            state = searches.NgramLmStateCost(lm)
            for token in sentence:
                state = state.forward_one_step(token)

    def stepping(load: Callable[[], Any]) -> Usage:
        return Usage(timed(partial(walk, load())), 0)

    def memory(load: Callable[[], Any]) -> str:
        stepping(load)
        before = resident_now()
        walk(lm := load())
        growth = resident_now() - before
        del lm
        return format_size(max(growth, 0))

    for order in ORDERS:
        model = _model(bench, order)
        fst = bench.built(f"tokens{order}.fst", partial(_write_fst, model, symbols))
        ours = partial(_load, model, symbols)
        theirs = partial(searches.NgramLm, str(fst), backoff_id=len(symbols), is_binary=True)
        sizes = f"resident after stepping: {memory(ours)} against {memory(theirs)}"
        peer, what = "icefall's NgramLm", f"a token {order}-gram"
        note = (
            f"{sum(map(len, sentences)):,} tokens of test-clean; our memory of steps starts empty"
        )
        steps = partial(stepping, ours), partial(stepping, theirs)
        yield bench.compare(f"Steps through {what}", peer, *steps, limit=0.1, note=note)
        yield bench.compare(f"Loading {what}", peer, ours, theirs, note=sizes)


def _tokens(bench: Bench) -> tuple[list[str], Callable[[str], list[str]]]:
    symbols = token_symbols(bench.data / "zipformer/tokens.txt")
    pattern = re.compile("|".join(map(re.escape, sorted(symbols, key=len, reverse=True))))
    return symbols, lambda text: pattern.findall(f" {text}".replace(" ", WORD_START))


def _model(bench: Bench, order: int) -> Path:
    def train(path: Path) -> None:
        cut, lines = (
            _tokens(bench)[1],
            itertools.islice(read_lines(bench.text()), TRAINING_SENTENCES),
        )
        lm_plugin.train(Corpus.of(" ".join(cut(line)) for _, line in lines), order=order).save(path)

    return bench.built(f"tokens{order}.lmp", train)


def _load(model: Path, symbols: list[str]) -> Any:
    return ngram_lm(lm_plugin.Scorer(lm_plugin.load(model)), symbols)


def _write_fst(model: Path, symbols: list[str], path: Path) -> None:
    arpa, table = model.with_suffix(".arpa"), model.with_suffix(".txt")
    write_arpa(load_table(model), arpa)
    lines = (f"{symbol} {index}\n" for index, symbol in enumerate([*symbols, "#0"]))
    table.write_text("".join(lines), encoding="utf-8")
    kaldilm, kaldifst = map(importlib.import_module, ("kaldilm", "kaldifst"))
    text = kaldilm.arpa2fst(str(arpa), disambig_symbol="#0", read_symbol_table=str(table))
    # Compiling the text makes the start state 0, which icefall asserts.
    fst = kaldifst.compile(text, acceptor=False)
    kaldifst.arcsort(fst, sort_type="ilabel")
    fst.write(str(path))
